import type { PgTable } from 'drizzle-orm/pg-core';
import { type Database, type Having, type PurgeOptions, purgeRows } from '../../toolkit/index.js';
import { deleted, softDeletion } from './concern.js';

/**
 * Deletes soft-deleted rows for good, in batches, and resolves to their number. Each batch is a `hardDelete`.
 *
 * @example await purgeDeleted(db, posts, { olderThan: { days: 30 } });
 */
export async function purgeDeleted<T extends PgTable>(
  db: Database,
  table: Having<T, 'softDelete'>,
  options?: PurgeOptions,
): Promise<number> {
  const self = softDeletion.onTable(table);
  return purgeRows(db, self, self.columns.deletedAt, deleted(table), options);
}
