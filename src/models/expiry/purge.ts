import type { PgTable } from 'drizzle-orm/pg-core';
import { type Database, type Having, type PurgeOptions, purgeRows } from '../../toolkit/index.js';
import { expiring, isExpired } from './expiry.js';

/**
 * Deletes expired rows for good, in batches, and resolves to their number. Each batch is a `hardDelete`.
 * A row whose expiry is NULL stays.
 *
 * @example await purgeExpired(db, sessions, { olderThan: { days: 1 } });
 */
export async function purgeExpired<T extends PgTable>(
  db: Database,
  table: Having<T, 'expiry'>,
  options?: PurgeOptions,
): Promise<number> {
  const self = expiring.onTable(table);
  return purgeRows(db, self, self.columns.expiresAt, isExpired(self.columns.expiresAt), options);
}
