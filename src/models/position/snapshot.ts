import type { Collision } from '../../core/concern/steps.js';
import type { Transaction } from '../../drizzle/database.js';
import { keysOf, type Uniqueness } from '../../drizzle/tables.js';
import { requireCurrentSnapshot } from '../../toolkit/snapshots.js';
import type { List, Listing } from './list.js';
import type { Held } from './lock.js';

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
