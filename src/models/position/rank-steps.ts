import { sql } from 'drizzle-orm';
import type { CreateSteps, CreateWrite, Transaction, UpdateSteps, UpdateWrite } from '../../toolkit/index.js';
import { isBlank, uncached } from '../../toolkit/index.js';
import { groupBy, hasBlanks, type List, type Listing } from './list.js';
import { listTables } from './list-table.js';
import type { Held } from './lock.js';
import { isRank, keyBetween, saltedKeyBetween } from './rank-keys.js';
import { inByteOrder, repairRanks } from './rank-spread.js';
import { arrivalSteps, passageSteps } from './steps.js';

/** A row that joins a list. One that brings a key keeps it. */
interface Arrival {
  list: List;
  given?: unknown;
  set(rank: string): void;
}

export function rankNewRows(listing: Listing, { values }: CreateWrite): CreateSteps {
  const { key } = listing;
  return arrivalSteps(listing, values, (tx, held, lists) => {
    const arrivals = values.map(
      (row, index): Arrival => ({
        list: lists[index]!,
        given: row[key],
        set: (rank) => Object.assign(row, { [key]: rank }),
      }),
    );
    return addAtEnds(tx, listing, held, arrivals);
  });
}

/** Rows that change lists, or whose rank is cleared, are placed like new ones and keep their order among themselves. */
export function rankChangedRows(listing: Listing, write: UpdateWrite): UpdateSteps {
  const { key } = listing;
  return passageSteps(listing, write, (tx, held, passages) => {
    const arrivals = passages
      .filter(({ change, from, to }) => from !== to || change.touches(key))
      .sort((a, b) => (String(a.change.before[key]) < String(b.change.before[key]) ? -1 : 1))
      .map(
        ({ change, to }): Arrival => ({
          list: to!,
          given: change.touches(key) ? change.next[key] : undefined,
          set: (rank) => change.set({ [key]: rank }),
        }),
      );
    return addAtEnds(tx, listing, held, listing.addsAtTop ? arrivals.reverse() : arrivals);
  });
}

async function addAtEnds(tx: Transaction, listing: Listing, held: Held, arrivals: readonly Arrival[]): Promise<void> {
  const { addsAtTop } = listing;
  const groups = groupBy(arrivals, ({ list }) => list);
  let ends = await readEnds(tx, listing, [...groups.keys()]);
  const broken = ends.flatMap(({ list, end, blanks }) => (blanks || (end !== null && !isRank(end)) ? [list] : []));
  if (broken.length > 0) {
    await repairRanks(tx, listing, held, broken);
    ends = await readEnds(tx, listing, [...groups.keys()]);
  }
  const between = held.stale ? saltedKeyBetween : keyBetween;
  for (const { list, end: stored } of ends) {
    const group = groups.get(list)!;
    const taken = [stored, ...group.map(({ given }) => given)].filter(isRank).sort();
    let end = taken.at(addsAtTop ? 0 : -1) ?? null;
    for (const arrival of group.filter(({ given }) => isBlank(given))) {
      end = addsAtTop ? between(null, end) : between(end, null);
      arrival.set(end);
    }
  }
}

interface End {
  list: List;
  end: string | null;
  blanks: boolean;
}

async function readEnds(tx: Transaction, listing: Listing, lists: readonly List[]): Promise<End[]> {
  const { table, column, addsAtTop } = listing;
  const ends: End[] = [];
  for (const { items, from, member, field } of listTables(
    listing,
    lists.map((list) => ({ list })),
  )) {
    const fields = {
      index: sql`${field.index}`.mapWith(Number),
      end: sql<
        string | null
      >`(select ${addsAtTop ? sql`min` : sql`max`}(${inByteOrder(column)}) from ${table} where ${member})`,
      blanks: hasBlanks(listing, member),
    };
    for (const { index, ...end } of await uncached(tx.select(fields).from(from)))
      ends.push({ ...items[index]!, ...end });
  }
  return ends;
}
