import type { PgTable } from 'drizzle-orm/pg-core';
import type { RowOf, Values } from './core/types.js';
import { findOrCreate, type MatchOptions, type Upserted, type UpsertOptions, upsert } from './core/upsert/upsert.js';
import type { Checked, FirstCount, WithColumns } from './core/values/checked.js';
import type { NewValues } from './core/values/values.js';
import type { Database } from './drizzle/database.js';
import { replacer } from './replacer.js';

/**
 * Inserts the rows that are new and updates those that differ, all or none, with every concern and hook. A row that
 * already holds its values is not written.
 *
 * @example const { created, updated } = await upsertRows(db, products, feed, { on: 'sku' });
 */
export async function upsertRows<TTable extends PgTable, TReturning extends boolean = true, TColumns = unknown>(
  db: Database,
  table: WithColumns<TTable, TColumns>,
  values: readonly NoInfer<Checked<NewValues<TTable>, TColumns, FirstCount>>[],
  options: UpsertOptions<NoInfer<TTable>, TReturning>,
): Promise<Upserted<TTable, TReturning>> {
  const result = await upsert<TTable>(db, table, values as readonly Values[], options, replacer);
  return result as Upserted<TTable, TReturning>;
}

/**
 * The row that has the same values under `on`, or else a new one. Of any number of callers, exactly one creates it.
 * A match that is out of reach, as a soft-deleted one is without `withDeleted`, is a `ConflictError`.
 *
 * @example const { row, created } = await findOrCreateRow(db, tags, { name: 'sql' }, { on: 'name' });
 */
export async function findOrCreateRow<TTable extends PgTable, TColumns = unknown>(
  db: Database,
  table: WithColumns<TTable, TColumns>,
  values: NoInfer<Checked<NewValues<TTable>, TColumns, FirstCount>>,
  options: MatchOptions<NoInfer<TTable>>,
): Promise<{ row: RowOf<TTable>; created: boolean }> {
  const { row, created } = await findOrCreate<TTable>(db, table, values as Values, options, replacer);
  return { row: row as RowOf<TTable>, created };
}
