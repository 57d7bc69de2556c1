import { sql } from 'drizzle-orm';
import type { Transaction } from '../../drizzle/database.js';

/**
 * Fails with SQLSTATE 40001 if any transaction has committed since this one took its snapshot.
 *
 * A list that looks empty has no row whose change would give a newer first row away, and a snapshot cannot see that
 * row. So this walks the transactions that the snapshot misses, until PostgreSQL says that an id is in the future.
 */
export async function requireCurrentSnapshot(tx: Transaction): Promise<void> {
  await tx.execute(sql`do $$
    declare
      id xid8 := pg_snapshot_xmax(pg_current_snapshot());
      missed boolean := exists (select from pg_snapshot_xip(pg_current_snapshot()) as open where pg_xact_status(open) = 'committed');
    begin
      while not missed loop
        missed := pg_xact_status(id) = 'committed';
        id := (id::text::bigint + 1)::text::xid8;
      end loop;
      raise serialization_failure using message = 'could not serialize access: the list may have got its first row meanwhile';
    exception when invalid_parameter_value then
    end $$`);
}
