import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Finding } from '../../core/concern/definition.js';
import { visibleRows } from '../../core/scope/scope.js';
import { atomically, runHelper } from '../../core/transaction/transaction.js';
import type { Having } from '../../core/types.js';
import { allOf } from '../../core/values/condition.js';
import { commas } from '../../core/values/fragments.js';
import { type Database, type Transaction, uncached } from '../../drizzle/database.js';
import { type BatchOptions, runBatches } from '../../toolkit/batches.js';
import { PARTS_PER_CALL } from '../../toolkit/locks.js';
import { keptLists } from './keeper.js';
import { type List, textsOf } from './list.js';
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
 * Makes every list whole: positions become 1..n, and ranks valid and distinct. Rows keep their order; ties go by
 * primary key, and NULLs follow the highest value. A batch takes whole lists, under their locks, so the job is safe
 * beside live writes. It runs no hooks, and resolves to the number of live rows in the lists that it has repaired.
 */
export async function repairPositions<T extends PgTable>(
  db: Database,
  table: Having<T, 'position' | 'rank'>,
  options?: BatchOptions,
): Promise<number> {
  const { listing, keeper } = keptLists(table);
  const { model } = listing;
  const tenant = visibleRows(db, model, { lifts: model.concerns.map(({ name }) => name) });
  let pending: { list: string; size: number }[] = [];
  let scansLeft = true;
  return runBatches(options, (batchSize) =>
    runHelper(db, model, async (primary) => {
      if (pending.length === 0 && scansLeft) {
        const query = primary
          .select({ list: sql<string>`list`, size: sql<number>`size` })
          .from(brokenLists(table, tenant));
        pending = await uncached(query.limit(LISTS_PER_SCAN));
        scansLeft = pending.length === LISTS_PER_SCAN;
      }
      const lists: List[] = [];
      let rows = 0;
      while (pending.length > 0 && lists.length < PARTS_PER_CALL) {
        if (rows > 0 && rows + pending.at(-1)!.size > batchSize) break;
        const { list, size } = pending.pop()!;
        lists.push(JSON.parse(list));
        rows += size;
      }
      if (lists.length === 0) return undefined;
      await atomically(primary, model, async (tx) => {
        await keeper.repair(tx, listing, await lockLists(tx, listing, givenLists(listing, lists)), lists);
      });
      return rows;
    }),
  );
}
