import type { PgTable } from 'drizzle-orm/pg-core';
import type { RowOf } from './core/types.js';
import type { RowKey } from './core/write/target.js';
import { acceptValues, validate } from './core/write/validate.js';
import type { Database } from './drizzle/database.js';
import { type Pipeline, type RevertOptions, revertRow } from './models/audit/revert.js';
import { replacer } from './replacer.js';

const pipeline: Pipeline = {
  verbsOf: replacer,
  async accept(db, model, changes) {
    const set = acceptValues(db, model, changes);
    await validate(model, 'update', [set], [changes]);
    return set;
  },
};

/**
 * Puts a row back as it was after one of its audit entries, and records that as a `revert`. It resolves to the row, or
 * to `[]` where nothing differs. A field whose value the log has not kept is a `ValidationError`.
 *
 * @example const [post] = await revertTo(db, posts, { id }, entry);
 */
export async function revertTo<TTable extends PgTable>(
  db: Database,
  table: TTable,
  row: RowKey<NoInfer<TTable>>,
  entry: { readonly id: number } | number | string,
  options?: RevertOptions<NoInfer<keyof RowOf<TTable> & string>>,
): Promise<RowOf<TTable>[]> {
  return (await revertRow(db, table, row, entry, options ?? {}, pipeline)) as RowOf<TTable>[];
}
