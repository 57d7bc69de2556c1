import type { PgTable, SelectedFields } from 'drizzle-orm/pg-core';
import type { RowOf } from '../core/types.js';
import { type Database, uncached } from '../drizzle/database.js';
import type { SelectedRow } from '../drizzle/select.js';
import { columnsOf } from '../drizzle/tables.js';
import { checkBatchSize } from '../toolkit/batches.js';
import type { FindOptions } from '../toolkit/find.js';
import { keysetOf } from './pages/keyset.js';
import type { Position } from './pages/ranges.js';
import { plainTerm, rowKeyOf, termSql } from './sort/order.js';
import { requireRowKey, selectVisible } from './table-select.js';

export interface InBatchesOptions<TColumns extends SelectedFields | undefined = undefined> extends FindOptions {
  /** The most rows in a batch. The default is 1,000. */
  size?: number;
  /** A selection, as `db.select` takes. */
  columns?: TColumns;
}

/**
 * A table's rows in the order of its key, one batch at a time, in constant memory. Each batch is one statement, so the
 * loop's body may change or delete rows.
 *
 * @example for await (const rows of inBatches(db, posts, { where: isPublished(posts) })) await reindex(rows);
 */
export async function* inBatches<TTable extends PgTable, TColumns extends SelectedFields | undefined = undefined>(
  db: Database,
  table: TTable,
  options: InBatchesOptions<TColumns> = {},
): AsyncGenerator<SelectedRow<TColumns, RowOf<TTable>>[], void> {
  const size = checkBatchSize(options.size, 'size');
  requireRowKey(table, 'inBatches');
  const orderBy = rowKeyOf(table).map((column) => termSql(plainTerm(column, false)));
  const fields = options.columns ?? columnsOf(table);
  const keyset = keysetOf<SelectedRow<TColumns, RowOf<TTable>>>({
    select: uncached(selectVisible<SelectedRow<TColumns, RowOf<TTable>>>(db, table, fields, orderBy, options)),
  });
  for (let position: Position | undefined = []; position; ) {
    const { rows, last, hasMore } = await keyset.read(position, size);
    if (rows.length > 0) yield rows;
    position = hasMore ? last : undefined;
  }
}
