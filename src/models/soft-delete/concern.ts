import { type SQL, sql } from 'drizzle-orm';
import type { AnyPgColumn, PgTable } from 'drizzle-orm/pg-core';
import type { Applied, Builder, Change, Condition } from '../../toolkit/index.js';
import { defineConcern, defineCondition, describeColumn, modelOf, stamp, timeColumn } from '../../toolkit/index.js';

export interface SoftDeleteOptions {
  /** `false` leaves `updatedAt` alone on delete and restore. */
  touch?: boolean;
  /** `false` lets a scoped database show deleted rows. */
  defaultScope?: boolean;
  /**
   * The columns by which children refer to this table. They are deleted and restored with their parent.
   *
   * @example cascade: (): AnyPgColumn[] => [comments.postId]
   */
  cascade?: (() => readonly AnyPgColumn[]) | undefined;
}

/**
 * The same condition, in a form that the planner cannot estimate, so that it looks up a list of keys beside it first.
 * The core has this line too. To share it through `flatSql` would add all the fragments to a soft delete bundle.
 */
export function unestimated(condition: SQL): SQL {
  return sql`coalesce(${condition}, false)`;
}

export const SHOWS_DELETED = { lifts: 'softDelete' };

export const softDeletion = /* @__PURE__ */ defineConcern({
  name: 'softDelete',
  label: 'softDeleteColumns',
  options: { touch: true, defaultScope: true, cascade: undefined as SoftDeleteOptions['cascade'] },
  check({ cascade }, refuse) {
    if (cascade !== undefined && typeof cascade !== 'function') refuse('cascade must be a function.');
  },
  events: ['softDelete', 'restore'],
  columns: () => ({ deletedAt: timeColumn() }),
  accepts: { deletedAt: ['timestamp', 'boolean'] },
  indexes: ({ columns: { deletedAt }, keys }, kit) => [
    kit.index(deletedAt.name, [keys.deletedAt], sql`${deletedAt} is not null`),
  ],
  tables: ({ options }): PgTable[] => options.cascade?.().map((column) => modelOf(column).table) ?? [],
  live,
  defaultScope: (self): SQL | undefined => (self.options.defaultScope ? live(self) : undefined),
});

/** As in SQL, a bare column's 0 or empty text is a mark too. */
function isMark(value: unknown): boolean {
  return (value ?? false) !== false;
}

export function live<TRow>({ columns: { deletedAt }, keys }: Applied<{ deletedAt: Builder }>): Condition<TRow> {
  const test = sql.raw(describeColumn(deletedAt).kind === 'boolean' ? 'is not true' : 'is null');
  return defineCondition(sql`${deletedAt} ${test}`, (row) => !isMark(row[keys.deletedAt]));
}

export function deleted<TRow>(source: object): Condition<TRow> {
  const { columns, keys } = softDeletion.on(source);
  const test = sql.raw(describeColumn(columns.deletedAt).kind === 'boolean' ? 'is true' : 'is not null');
  return defineCondition(sql`${columns.deletedAt} ${test}`, (row) => isMark(row[keys.deletedAt]), SHOWS_DELETED);
}

/** The change to one table that deletes its rows at `at`, which defaults to now. */
export function deletion(table: PgTable, at?: Date): Change {
  const { columns, keys, options } = softDeletion.onTable(table);
  const column = columns.deletedAt;
  const value = describeColumn(column).kind === 'boolean' ? true : sql`coalesce(${column}, ${stamp(column, at)})`;
  return {
    event: 'softDelete',
    withDeleted: false,
    touch: options.touch,
    set: { [keys.deletedAt]: value },
    divisible: Boolean(at),
  };
}

/** The change to one table that brings its rows back. */
export function restoration(table: PgTable): Change {
  const { columns, keys, options } = softDeletion.onTable(table);
  const set = { [keys.deletedAt]: describeColumn(columns.deletedAt).kind === 'boolean' ? false : null };
  return { event: 'restore', withDeleted: true, touch: options.touch, set, where: deleted(table), divisible: true };
}

/** The change for rows that are given by key, which have to be looked up by key. */
export function byKeys(change: Change): Change {
  return { ...change, where: change.where && unestimated(change.where) };
}
