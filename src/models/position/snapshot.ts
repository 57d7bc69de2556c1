import { type Collision, keysOf, type Transaction, type Uniqueness } from '../../toolkit/index.js';
import { type List, type Listing, listLocks } from './list.js';
import type { Held } from './lock.js';

/**
 * Keeps a transaction with an old snapshot from giving a list a second first row. A list that looks empty has no row
 * whose change would give the other one away. A unique index sees it all the same; without one, any commit is suspect.
 */
export async function guardFirstRows(
  tx: Transaction,
  listing: Listing,
  { stale }: Held,
  started: readonly List[],
): Promise<Collision<unknown> | undefined> {
  if (!stale || started.length === 0) return undefined;
  const { table, scopeKeys, key } = listing;
  const keys = [...scopeKeys, key];
  const covers = (rule: Uniqueness): boolean => !rule.partial && `${[...rule.keys].sort()}` === `${[...keys].sort()}`;
  const resolve = (db: Transaction): Promise<boolean> =>
    listLocks(listing)
      .requireCurrentSnapshot(db)
      .then(() => false);
  if (keysOf(table).unique.some(covers) && !started.flat().includes(null)) return { keys, resolve };
  await listLocks(listing).requireCurrentSnapshot(tx);
  return undefined;
}
