import { sql } from 'drizzle-orm';
import type { Collision } from '../../core/concern/steps.js';
import type { Transaction } from '../../drizzle/database.js';
import { keysOf, type Uniqueness } from '../../drizzle/tables.js';
import type { List, Listing } from './list.js';
import type { Held } from './lock.js';

/**
 * Fails with SQLSTATE 40001 if any transaction has committed since this one took its snapshot. It walks the
 * transactions that the snapshot misses, until PostgreSQL says that an id is in the future.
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
      raise serialization_failure using message = 'could not serialize access: the list may have rows that this transaction cannot see';
    exception when invalid_parameter_value then
    end $$`);
}

/**
 * Keeps a transaction with an old snapshot from giving a list a second first row. A list that looks empty has no row
 * whose change would give the other one away. A unique index sees it all the same; without one, any commit is suspect.
 */
export async function guardFirstRows(
  tx: Transaction,
  { table, scopeKeys, key }: Listing,
  { stale }: Held,
  started: readonly List[],
): Promise<Collision<unknown> | undefined> {
  if (!stale || started.length === 0) return undefined;
  const keys = [...scopeKeys, key];
  const covers = (rule: Uniqueness): boolean => !rule.partial && `${[...rule.keys].sort()}` === `${[...keys].sort()}`;
  const resolve = (db: Transaction): Promise<boolean> => requireCurrentSnapshot(db).then(() => false);
  if (keysOf(table).unique.some(covers) && !started.flat().includes(null)) return { keys, resolve };
  await requireCurrentSnapshot(tx);
  return undefined;
}
