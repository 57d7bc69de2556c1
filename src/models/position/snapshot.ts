import { type Collision, keysOf, type Transaction, type Uniqueness } from '../../toolkit/index.js';
import { type List, type Listing, listLocks } from './list.js';
import type { Held } from './lock.js';

/**
 * Keeps a transaction with an old snapshot from adding a first row to a list that has gained one since. It cannot see
 * that row, or conflict with it by locking it. A unique index on the position finds the clash, as `collision`. Without
 * such an index, `guard` fails if any transaction has committed since the snapshot.
 */
export function guardFirstRows(listing: Listing): {
  collision: Collision<unknown>;
  /** For `fill`, with the lists that look empty and are about to get a row. */
  guard(tx: Transaction, held: Held, started: readonly List[]): Promise<void>;
} {
  const keys = [...listing.scopeKeys, listing.key];
  const covers = (rule: Uniqueness): boolean => !rule.partial && `${[...rule.keys].sort()}` === `${[...keys].sort()}`;
  let leftToIndex = false;
  return {
    collision: {
      keys,
      applies: () => leftToIndex,
      async resolve(db) {
        await listLocks(listing).requireCurrentSnapshot(db);
        return false;
      },
    },
    async guard(tx, { stale }, started) {
      const atRisk = stale && started.length > 0;
      leftToIndex = atRisk && keysOf(listing.table).unique.some(covers) && !started.flat().includes(null);
      if (atRisk && !leftToIndex) await listLocks(listing).requireCurrentSnapshot(tx);
    },
  };
}
