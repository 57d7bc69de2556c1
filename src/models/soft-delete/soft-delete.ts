import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { type Change, changeRows, changeValues } from '../../core/change.js';
import { defineConcern } from '../../core/concern.js';
import { type Condition, defineCondition } from '../../core/condition.js';
import type { Applied } from '../../core/definition.js';
import { addSpan, type Duration, negate, spanOf } from '../../core/duration.js';
import type { Changed, VerbOptions } from '../../core/pipeline.js';
import type { Target } from '../../core/target.js';
import { clock, instant, requireTime, shifted, stamp, timeColumn, timeOf } from '../../core/time.js';
import type { ColumnOptions, ColumnSet, ConcernRow, Having, Subject, Tag } from '../../core/types.js';
import type { ChangeValues } from '../../core/values.js';
import type { Builder, TimestampBuilder } from '../../drizzle/builders.js';
import { kindOf } from '../../drizzle/columns.js';
import type { Database } from '../../drizzle/database.js';

export interface SoftDeleteOptions {
  /** `false` leaves `updatedAt` alone on delete and restore. */
  touch?: boolean;
  /** `false` lets a scoped database show deleted rows. */
  defaultScope?: boolean;
}

type Deletable<T> = Subject<T, 'softDelete'>;
type DeleteCondition<T> = Condition<ConcernRow<T, 'softDelete'>>;

const SHOWS_DELETED = { lifts: 'softDelete' };

function live<TRow>({ columns: { deletedAt }, keys }: Applied<{ deletedAt: Builder }>): Condition<TRow> {
  const test = sql.raw(kindOf(deletedAt) === 'boolean' ? 'is not true' : 'is null');
  return defineCondition(sql`${deletedAt} ${test}`, (row) => !row[keys.deletedAt]);
}

const softDeletion = /* @__PURE__ */ defineConcern({
  name: 'softDelete',
  label: 'softDeleteColumns',
  options: { touch: true, defaultScope: true },
  events: ['softDelete', 'restore'],
  columns: () => ({ deletedAt: timeColumn() }),
  accepts: { deletedAt: ['timestamp', 'boolean'] },
  indexes: ({ columns: { deletedAt }, keys }, kit) => [
    kit.index(deletedAt.name, [keys.deletedAt], sql`${deletedAt} is not null`),
  ],
  live,
  defaultScope: (self): SQL | undefined => (self.options.defaultScope ? live(self) : undefined),
});

/** `deletedAt`: NULL for a live row. A boolean `column` records no time. */
export function softDeleteColumns<TKey extends string = 'deletedAt', TColumn extends Builder = TimestampBuilder>(
  options?: SoftDeleteOptions & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, TColumn, Tag<'softDelete', 'softDelete' | 'restore'>> {
  return softDeletion.columnsAs(options);
}

function deleted<TRow>(source: object): Condition<TRow> {
  const { columns, keys } = softDeletion.on(source);
  const test = sql.raw(kindOf(columns.deletedAt) === 'boolean' ? 'is true' : 'is not null');
  return defineCondition(sql`${columns.deletedAt} ${test}`, (row) => Boolean(row[keys.deletedAt]), SHOWS_DELETED);
}

/**
 * Not soft-deleted.
 *
 * @example db.select().from(posts).where(notDeleted(posts));
 */
export function notDeleted<T extends object>(t: Deletable<T>): DeleteCondition<T> {
  return live(softDeletion.on(t));
}

/** Soft-deleted. A query that holds it is free of the table's soft-delete scope. */
export function isDeleted<T extends object>(t: Deletable<T>): DeleteCondition<T> {
  return deleted(t);
}

/** True for every row. A query that holds it is free of the table's soft-delete scope. */
export function withDeleted<T extends object>(t: Deletable<T>): DeleteCondition<T> {
  return defineCondition(sql`true or ${softDeletion.on(t).columns.deletedAt} is null`, () => true, SHOWS_DELETED);
}

/** Soft-deleted no longer than `duration` ago. A query that holds it is free of the table's soft-delete scope. */
export function deletedWithin<T extends object>(t: Deletable<T>, duration: Duration): DeleteCondition<T> {
  const { columns, keys } = softDeletion.on(t);
  const column = requireTime(columns.deletedAt, 'deletedWithin');
  const ago = negate(spanOf(duration));
  const expression = sql`${column} is not null and ${column} >= ${shifted(column, instant(column), ago)}`;
  return defineCondition(expression, (row) => timeOf(row[keys.deletedAt]) >= addSpan(clock(), ago), SHOWS_DELETED);
}

function deletion(table: PgTable): Change {
  const self = softDeletion.onTable(table);
  const column = self.columns.deletedAt;
  const value = kindOf(column) === 'boolean' ? true : sql`coalesce(${column}, ${stamp(column)})`;
  return { event: 'softDelete', withDeleted: false, touch: self.options.touch, set: { [self.keys.deletedAt]: value } };
}

function restoration(table: PgTable): Change {
  const { columns, keys, options } = softDeletion.onTable(table);
  const set = { [keys.deletedAt]: kindOf(columns.deletedAt) === 'boolean' ? false : null };
  return { event: 'restore', withDeleted: true, touch: options.touch, set, where: deleted(table) };
}

/** Marks the targeted rows as deleted. A row that is deleted already keeps its date. */
export async function softDelete<T extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: Having<T, 'softDelete'>,
  target: Target<NoInfer<T>>,
  options?: VerbOptions<TReturning>,
): Promise<Changed<T, TReturning>> {
  return changeRows<T, TReturning>(db, table, target, deletion(table), options);
}

softDelete.values = <T extends PgTable>(table: Having<T, 'softDelete'>): ChangeValues<T> =>
  changeValues<T>(table, deletion(table));

/** Brings soft-deleted rows back. */
export async function restore<T extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: Having<T, 'softDelete'>,
  target: Target<NoInfer<T>>,
  options?: VerbOptions<TReturning>,
): Promise<Changed<T, TReturning>> {
  return changeRows<T, TReturning>(db, table, target, restoration(table), options);
}

restore.values = <T extends PgTable>(table: Having<T, 'softDelete'>): ChangeValues<T> =>
  changeValues<T>(table, restoration(table));
