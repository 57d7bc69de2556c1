import { type SQL, sql } from 'drizzle-orm';
import { integer, type PgColumn } from 'drizzle-orm/pg-core';
import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  DefaultedBuilder,
  IntegerBuilder,
  NotNullBuilder,
  Tag,
} from '../../toolkit/index.js';
import { adjustColumn, defineConcern, describeColumn } from '../../toolkit/index.js';
import { freshness, type VersionOptions } from './freshness.js';

function nextVersion(column: PgColumn): SQL {
  return column.notNull ? sql`${column} + 1` : sql`coalesce(${column}, 0) + 1`;
}

export const versioning = /* @__PURE__ */ defineConcern({
  name: 'version',
  label: 'versionColumn',
  copy: 'reset',
  options: { required: false },
  columns: () => ({ version: integer().notNull().default(1) }),
  accepts: { version: ['integer'] },
  prepare(builder) {
    const { default: first, setsOnInsert } = describeColumn(builder);
    // Where a column's default is missing or 0, Drizzle inserts its `$onUpdate` value.
    const onInsert = first || setsOnInsert ? undefined : () => first ?? 1;
    return adjustColumn(builder, { onInsert, onUpdate: nextVersion });
  },
  // `$onUpdate` alone would not raise it under `touch: false`, or where the caller's changes hold a version.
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
