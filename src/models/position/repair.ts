import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { BatchOptions, Database, Finding, Having, Transaction } from '../../toolkit/index.js';
import { allOf, readRows, runBatches, runCall, uncached } from '../../toolkit/index.js';
import { commas, textsOf } from './fragments.js';
import { keptLists } from './keeper.js';
import { type List, listLocks } from './list.js';
import { givenLists, lockLists } from './lock.js';

/** How many broken lists one pass over the table keeps in memory. */
const LISTS_PER_SCAN = 50_000;

/** The table `broken(list, size)`. */
function brokenLists(table: PgTable, where?: SQL): SQL {
  const { listing, keeper } = keptLists(table);
  const { scope, live } = listing;
  return sql`(
    select ${textsOf(scope)} as list, count(*)::int as size from ${table} where ${allOf(live, where)}
    group by (${commas(scope)}) having ${keeper.isBroken(listing)}
  ) as broken`;
}

export async function diagnoseLists(db: Transaction, table: PgTable): Promise<Finding[]> {
  const [found] = await uncached(db.select({ count: sql<number>`count(*)::int` }).from(brokenLists(table)));
  if (!found?.count) return [];
  const lists = found.count === 1 ? '1 list has' : `${found.count} lists have`;
  const problem = `${lists} a missing, repeated or stray value in ${keptLists(table).listing.key}.`;
  return [{ code: 'broken_list', problem, fix: 'Run repairPositions(db, table).' }];
}

/**
 * Makes every list whole: positions become 1..n or 0..n - 1, and ranks valid and distinct. Rows keep their order; ties go by
 * primary key, and NULLs follow the highest value. A batch takes whole lists, under their locks, so the job is safe
 * beside live writes. It runs no hooks, and resolves to the number of live rows in the lists that it has repaired.
 */
export async function repairPositions<T extends PgTable>(
  db: Database,
  table: Having<T, 'position' | 'rank'>,
  options?: BatchOptions,
): Promise<number> {
  const { listing, keeper } = keptLists(table);
  const { perCall } = listLocks(listing).budget;
  const scan = (tx: Transaction, visible: SQL | undefined): PromiseLike<typeof pending> =>
    tx
      .select({ list: sql<string>`list`, size: sql<number>`size` })
      .from(brokenLists(table, visible))
      .limit(LISTS_PER_SCAN);
  let pending: { list: string; size: number }[] = [];
  let scansLeft = true;
  return runBatches(options, async (batchSize) => {
    if (pending.length === 0 && scansLeft) {
      pending = await readRows(db, listing.model, {}, scan, { lifts: 'all', fresh: true, shared: false });
      scansLeft = pending.length === LISTS_PER_SCAN;
    }
    const lists: List[] = [];
    let rows = 0;
    while (pending.length > 0 && lists.length < perCall) {
      if (rows > 0 && rows + pending.at(-1)!.size > batchSize) break;
      const { list, size } = pending.pop()!;
      lists.push(JSON.parse(list));
      rows += size;
    }
    if (lists.length === 0) return undefined;
    await runCall(db, table, async (tx) => {
      await keeper.repair(tx, listing, await lockLists(tx, listing, givenLists(listing, lists)), lists);
    });
    return rows;
  });
}
