import { asc, desc, type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { allOf, describeColumn, type Transaction, uncached } from '../../toolkit/index.js';
import { textsOf } from './fragments.js';
import { inList, keyTable, type List, type Listing, listLocks, primaryKeyOf } from './list.js';
import type { Held } from './lock.js';
import { displace, displaceEach } from './parking.js';
import { isGap, isRank, keysBetween, MAX_KEY_LENGTH } from './rank-keys.js';

export const RANK_TYPE = 'text collate "C"';

/** Keys sort by their bytes, whatever collation an adopted column has. */
export function inByteOrder(column: PgColumn): PgColumn | SQL {
  return describeColumn(column).customType === RANK_TYPE ? column : sql`${column} collate "C"`;
}

/** No key starts with a tilde. */
export function asideRank({ column }: Listing): SQL {
  return sql`'~' || ${column}`;
}

interface Ranked {
  key: string;
  rank: string | null;
}

/** Soft-deleted rows are read too: they keep their keys, and so their places. */
function readRanks(
  tx: Transaction,
  listing: Listing,
  where: SQL | undefined,
  order = asc,
  limit?: number,
): PromiseLike<Ranked[]> {
  const { table, column } = listing;
  const primary = primaryKeyOf(listing);
  const fields = { key: textsOf(primary), rank: sql<string | null>`${column}` };
  const query = tx
    .select(fields)
    .from(table)
    .where(where)
    .orderBy(...[inByteOrder(column), ...primary].map(order));
  return uncached(limit === undefined ? query : query.limit(limit));
}

async function rewrite(
  tx: Transaction,
  listing: Listing,
  held: Held,
  rows: readonly Ranked[],
  ranks: string[],
): Promise<void> {
  // A row that the snapshot misses would keep its key while those around it change.
  if (held.stale) await listLocks(listing).requireCurrentSnapshot(tx);
  const keyed = rows.map(({ key }, index) => ({ key: JSON.parse(key), value: ranks[index]! }));
  const { from, match } = keyTable(listing, keyed);
  if (held.unique) await displace(tx, listing, asideRank(listing), match, from);
  await displaceEach(tx, listing, keyed);
}

/** Gives new keys to all rows of each list in which one is missing, repeated or not in the format. */
export async function repairRanks(
  tx: Transaction,
  listing: Listing,
  held: Held,
  lists: readonly List[],
): Promise<void> {
  for (const list of lists) {
    const rows = await readRanks(tx, listing, inList(listing, list));
    if (rows.every(({ rank }, index) => isRank(rank) && rank !== rows[index - 1]?.rank)) continue;
    await rewrite(tx, listing, held, rows, keysBetween(null, null, rows.length));
  }
}

/** Spreads out the rows around a key that has grown long, as few of them as give short keys again. */
export async function spreadAround(
  tx: Transaction,
  listing: Listing,
  held: Held,
  list: List,
  key: string,
): Promise<void> {
  const member = inList(listing, list);
  const rank = inByteOrder(listing.column);
  for (let reach = 16; ; reach *= 4) {
    const below = await readRanks(tx, listing, allOf(member, sql`${rank} < ${key}`), desc, reach + 1);
    const above = await readRanks(tx, listing, allOf(member, sql`${rank} >= ${key}`), asc, reach + 1);
    const [low, high] = [below[reach]?.rank ?? null, above[reach]?.rank ?? null];
    if (!isGap(low, high)) continue;
    const rows = [...below.slice(0, reach).reverse(), ...above.slice(0, reach)];
    const ranks = keysBetween(low, high, rows.length);
    if (ranks.every(({ length }) => length <= MAX_KEY_LENGTH / 2)) return rewrite(tx, listing, held, rows, ranks);
  }
}
