import { or, type SQL, sql } from 'drizzle-orm';
import { integer, type PgColumn } from 'drizzle-orm/pg-core';
import {
  type AppliedToTable,
  adjustColumn,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  ConcernError,
  codecOf,
  type DefaultedBuilder,
  type DeleteSteps,
  type DeleteWrite,
  defineConcern,
  describeColumn,
  type IntegerBuilder,
  invalid,
  type NotNullBuilder,
  resolveTarget,
  type Tag,
  type Values,
} from '../toolkit/index.js';

export interface VersionOptions {
  /** A target that is a row must hold its version, or the call is a `ValidationError`. The default is false. */
  required?: boolean;
}

/** A targeted row has changed since the caller read it. */
export class StaleRowError extends ConcernError {
  protected static override readonly concernError: string = 'stale_row';
  override name = 'StaleRowError';
  override readonly code = 'stale_row_error';
  override readonly status = 409;
}

function nextVersion(column: PgColumn): SQL {
  return column.notNull ? sql`${column} + 1` : sql`coalesce(${column}, 0) + 1`;
}

/** Guards the targets that hold a version. Rows of one version share a condition, so the SQL stays short. */
function freshness(
  { model, columns: { version }, keys, options }: AppliedToTable<{ version: Builder }, VersionOptions>,
  { targets = [] }: DeleteWrite,
): DeleteSteps | undefined {
  const byVersion = new Map<unknown, Values[]>();
  for (const row of targets) {
    const given = row[keys.version];
    if (given === undefined && options.required) throw invalid(keys.version, 'is required');
    if (given === undefined) continue;
    const held = given === null ? null : codecOf(version).toKey(given);
    if (held === undefined) throw invalid(keys.version, 'must be a whole number');
    if (!byVersion.has(held)) byVersion.set(held, []);
    byVersion.get(held)!.push(row);
  }
  const stale = [...byVersion].map(([held, rows]) => {
    const differs = sql`${version} is distinct from ${held}`;
    return rows.length === targets.length ? differs : sql`(${differs} and ${resolveTarget(model, rows).where})`;
  });
  if (stale.length === 0) return undefined;
  const error = (): Error => new StaleRowError('The row has changed since it was read. Read it again.');
  return { guard: { where: sql`not (${or(...stale)})`, error } };
}

const versioning = /* @__PURE__ */ defineConcern({
  name: 'version',
  label: 'versionColumn',
  options: { required: false },
  columns: () => ({ version: integer().notNull().default(1) }),
  accepts: { version: ['integer'] },
  prepare(builder) {
    const { default: first, setsOnInsert } = describeColumn(builder);
    // Where a column's default is missing or 0, Drizzle inserts its `$onUpdate` value.
    const onInsert = first || setsOnInsert ? undefined : () => first ?? 1;
    return adjustColumn(builder, { onInsert, onUpdate: nextVersion });
  },
  // Set here as well, so that neither `touch: false` nor a version among the caller's changes holds it back.
  update: (self, write) => ({
    ...freshness(self, write),
    set: { [self.keys.version]: nextVersion(self.columns.version) },
  }),
  delete: freshness,
});

/**
 * `version`: 1 in a new row, and one more after each update, an ordinary `db.update` too. A verb whose target holds
 * another version than the stored one throws `StaleRowError` and writes nothing. A target without one is not checked,
 * unless it is `required`.
 *
 * @example await updateRows(db, pages, { id, version }, { body });
 */
export function versionColumn<
  TKey extends string = 'version',
  TColumn extends Builder = NotNullBuilder<IntegerBuilder>,
>(options?: VersionOptions & ColumnOptions<TKey, TColumn>): ColumnSet<TKey, DefaultedBuilder<TColumn>, Tag<'version'>> {
  return versioning.columnsAs(options);
}
