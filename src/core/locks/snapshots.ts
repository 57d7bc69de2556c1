import { sql } from 'drizzle-orm';
import type { Transaction } from '../../drizzle/database.js';

/**
 * Fails with SQLSTATE 40001 if the transaction keeps one snapshot, as above READ COMMITTED, and another has committed
 * since it was taken. No lock renews such a snapshot, so only a rerun can show the transaction what it has missed.
 */
export async function requireCurrentSnapshot(tx: Transaction): Promise<void> {
  // The loop walks the transactions that began after the snapshot, until PostgreSQL says that an id is in the future.
  await tx.execute(sql`do $$
    declare
      id xid8 := pg_snapshot_xmax(pg_current_snapshot());
      missed boolean;
    begin
      if current_setting('transaction_isolation') not in ('repeatable read', 'serializable') then return; end if;
      missed := exists (select from pg_snapshot_xip(pg_current_snapshot()) as open where pg_xact_status(open) = 'committed');
      while not missed loop
        missed := pg_xact_status(id) = 'committed';
        id := (id::text::bigint + 1)::text::xid8;
      end loop;
      raise serialization_failure using message = 'could not serialize access: there may be rows that this transaction cannot see';
    exception when invalid_parameter_value then
    end $$`);
}
