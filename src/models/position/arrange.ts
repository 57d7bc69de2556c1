import { type SQL, sql } from 'drizzle-orm';
import { allOf, type Statement, type Transaction } from '../../toolkit/index.js';
import { runsFor, slotsFor } from './layout.js';
import type { List, Listing } from './list.js';
import { type ListTable, listTables } from './list-table.js';
import type { Held } from './lock.js';
import { displace, mirror, parked, unpark } from './parking.js';
import { renumber } from './renumber.js';
import { type Placement, type Survey, survey, wishesOf } from './survey.js';

export interface Arrangement<TPlacement> {
  placements: TPlacement[];
  /** The empty lists that get rows. */
  started: List[];
  /** Shifts the other rows, so that the placed ones can be written. */
  makeRoom(): Promise<void>;
  /**
   * The same shifts for after the write, where they can share a statement with other follow-ups. That needs lists without
   * a unique index. `others` must keep out the written rows that are in a list by then.
   */
  closeUp(others?: SQL): Statement[];
}

/**
 * Finds positions for rows in locked lists. Where it meets a gap, a duplicate or a NULL, it renumbers that list and
 * calls `read` again. Neither the number of rows nor that of lists adds statements.
 */
export async function arrange<TPlacement extends Placement>(
  tx: Transaction,
  listing: Listing,
  held: Held,
  read: (renumbered: boolean) => TPlacement[] | Promise<TPlacement[]>,
): Promise<Arrangement<TPlacement>> {
  let placements = await read(false);
  let surveys = await survey(tx, listing, held, placements);
  const { first } = listing;
  const broken = surveys.flatMap(({ list, sound, left }) => (sound && left.every((at) => at >= first) ? [] : [list]));
  if (broken.length > 0) {
    await renumber(tx, listing, held, broken);
    placements = await read(true);
    surveys = await survey(tx, listing, held, placements);
  }
  const started = surveys.flatMap(({ list, last, arriving }) => (last < first && arriving.length > 0 ? [list] : []));
  const shifts = surveys.flatMap((list) => place(list, first, held));
  const tables = listTables(listing, shifts, SHIFT_TYPES);
  return {
    placements,
    started,
    async makeRoom() {
      for (const lists of tables) {
        await shift(tx, listing, held, lists);
        await unpark(tx, listing, held, lists);
      }
    },
    closeUp: (others) =>
      tables.map((lists) => ({ table: listing.table, query: shift(tx, listing, held, lists, others) })),
  };
}

interface Shift {
  list: List;
  low: number;
  high: number;
  starts: number[];
  /** For each start, how far its rows shift: `null` where the row leaves. */
  amounts: (number | null)[];
}

const SHIFT_TYPES = { low: 'bigint', high: 'bigint', starts: 'bigint[]', amounts: 'bigint[]' } as const;

/** Gives the list's placements their positions, and says how its other rows shift. */
function place(edit: Survey, first: number, { unique }: Held): Shift[] {
  const { list, left, arriving, aside, last, floor } = edit;
  const slots = slotsFor(wishesOf(edit), first, last - left.length + arriving.length);
  for (const [index, placement] of arriving.entries()) placement.position = slots[index]!;
  for (const [index, placement] of aside.entries()) placement.position = floor - 1 - index;
  const runs = runsFor(first, last, left, slots);
  const changed = runs.filter(({ by }) => by !== 0);
  // Rows that only leave need no statement, unless a unique index keeps others out of their places.
  if (!changed.some(({ by }) => by !== null || (unique && slots.length > 0))) return [];
  const [starts, amounts] = [runs.map(({ start }) => start), runs.map(({ by }) => by)];
  return [{ list, low: changed[0]!.start, high: changed.at(-1)!.end, starts, amounts }];
}

function shift(
  tx: Transaction,
  listing: Listing,
  held: Held,
  lists: ListTable<Shift, keyof typeof SHIFT_TYPES>,
  others?: SQL,
): ReturnType<typeof displace> {
  const { column } = listing;
  const { low, high, starts, amounts } = lists.field;
  const amount = sql`(${amounts})[width_bucket(${column}::bigint, ${starts})]`;
  // Under a unique index a leaving row steps aside too, to the near side of the mirror, until its own write.
  const position = sql`coalesce(${parked(listing, held, sql`${column} + ${amount}`)}, ${mirror(listing)} + ${column})`;
  const moves = held.unique ? sql`${amount} is distinct from 0` : sql`${amount} <> 0`;
  const where = sql`${lists.member} and ${column} between ${low} and ${high} and ${moves}`;
  return displace(tx, listing, position, others ? allOf(where, others)! : where, lists.from);
}
