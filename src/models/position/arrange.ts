import { type SQL, sql } from 'drizzle-orm';
import { type Transaction, uncached } from '../../drizzle/database.js';
import { runsFor, slotsFor, type Wanted } from './layout.js';
import { hasBlanks, type List, type Listing } from './list.js';
import { type ListTable, listTables } from './list-table.js';
import type { Held } from './lock.js';
import { displace, mirror, parked, unpark } from './parking.js';
import { renumber } from './renumber.js';

/** One row's way out of a list, into one, or both. A soft-deleted row goes `'aside'`, to a negative number. */
export interface Placement {
  from?: { list: List; position: number | null } | undefined;
  /** `beside` is the position of another row that `wanted` was worked out from, and so has to be sound too. */
  to?: { list: List; wanted: Wanted | 'aside'; beside?: number | undefined } | undefined;
  /** What `arrange` has found for `to`. */
  position?: number;
}

export interface Arrangement<TPlacement> {
  placements: TPlacement[];
  /** The empty lists that get rows. */
  started: List[];
  /** Shifts the other rows, so that the placed ones can be written. */
  makeRoom(): Promise<void>;
}

/** All that happens to one list. */
interface Edit {
  list: List;
  left: number[];
  arriving: Placement[];
  aside: Placement[];
}

/** A list's ends, and whether the stretch that an edit shifts is numbered as it should be. */
interface Survey extends Edit {
  length: number;
  floor: number;
  sound: boolean;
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
  let surveys = await survey(tx, listing, held, editsOf(placements));
  const broken = surveys.flatMap(({ list, sound, left }) => (sound && left.every((at) => at > 0) ? [] : [list]));
  if (broken.length > 0) {
    await renumber(tx, listing, held, broken);
    placements = await read(true);
    surveys = await survey(tx, listing, held, editsOf(placements));
  }
  const started = surveys.flatMap(({ list, length, arriving }) => (length === 0 && arriving.length > 0 ? [list] : []));
  const shifts = surveys.flatMap((list) => place(list, held));
  return { placements, started, makeRoom: () => shift(tx, listing, held, shifts) };
}

function editsOf(placements: readonly Placement[]): Edit[] {
  const edits = new Map<List, Edit>();
  const editOf = (list: List): Edit =>
    edits.get(list) ?? edits.set(list, { list, left: [], arriving: [], aside: [] }).get(list)!;
  for (const placement of placements) {
    const { from, to } = placement;
    if (from) editOf(from.list).left.push(from.position ?? 0);
    if (to) editOf(to.list)[to.wanted === 'aside' ? 'aside' : 'arriving'].push(placement);
  }
  return [...edits.values()];
}

function wishesOf({ arriving }: Edit): Wanted[] {
  return arriving.map(({ to }) => to!.wanted as Wanted);
}

/** The positions that an edit can reach. `null` stands for the list's end. */
function stretchOf(edit: Edit): { low: number | null; high: number | null; grows: boolean } {
  const { left, arriving } = edit;
  const wishes = wishesOf(edit);
  const anchors = arriving.flatMap(({ to }) => to?.beside ?? []);
  const named = [
    ...left,
    ...anchors,
    ...wishes.flatMap((wanted) => (wanted === 'high' ? [] : wanted === 'low' ? 1 : wanted)),
  ];
  const bounded = left.length > 0 && left.length === arriving.length && !wishes.includes('high');
  return {
    low: named.length > 0 ? named.reduce((a, b) => Math.min(a, b)) : null,
    high: bounded ? named.reduce((a, b) => Math.max(a, b)) + arriving.length - 1 : null,
    grows: arriving.length > left.length,
  };
}

async function survey(tx: Transaction, listing: Listing, held: Held, edits: readonly Edit[]): Promise<Survey[]> {
  const { table, column } = listing;
  const surveys: Survey[] = [];
  const stretches = edits.map((edit) => ({ ...edit, ...stretchOf(edit) }));
  for (const lists of listTables(listing, stretches, { low: 'bigint', high: 'bigint', grows: 'boolean' })) {
    const { field, member } = lists;
    const rows = sql`from ${table} where ${member}`;
    // A list that grows rewrites its last row, so that a transaction with an older snapshot fails when it gets there.
    const isLast = sql`${member} and ${column} > 0 and ${column} = (select max(${column}) ${rows})`;
    const touch = displace(
      tx,
      listing,
      sql`${column}`,
      held.stale ? isLast : sql`${field.grows} and ${isLast}`,
      lists.from,
    );
    const fields = {
      index: sql`${field.index}`.mapWith(Number),
      length: sql`"~length"`.mapWith(Number),
      floor: sql`"~floor"`.mapWith(Number),
      sound: sql<boolean>`${isSound(listing, lists)}`,
    };
    const ends = sql`${lists.from}, lateral (
      select greatest(max(${column}), 0) as "~length", least(min(${column}), 0) as "~floor" ${rows}
    ) as "~ends"`;
    const query = tx.with(tx.$with('~touched', {}).as(touch.getSQL())).select(fields).from(ends);
    for (const { index, ...found } of await uncached(query)) surveys.push({ ...lists.items[index]!, ...found });
  }
  return surveys;
}

function isSound(listing: Listing, { member, field }: ListTable<unknown, 'low' | 'high'>): SQL {
  const { table, column, live } = listing;
  const rows = sql`from ${table} where ${member}`;
  const low = sql`greatest(least(${field.low}, "~length"), 1)`;
  const high = sql`least(greatest(${field.high}, case when ${field.high} is null then "~length" else 1 end), "~length")`;
  return sql`(
      select count(*) = ${high} - ${low} + 1 and count(*) = count(distinct ${column}) filter (where ${live})
      ${rows} and ${column} between ${low} and ${high}
    )
    and (select ${live} ${rows} and ${column} < 1 order by ${column} desc limit 1) is not true
    and not ${hasBlanks(listing, member)}`;
}

interface Shift {
  list: List;
  low: number;
  high: number;
  starts: number[];
  /** For each start, how far its rows shift: `null` where the row leaves. */
  amounts: (number | null)[];
}

/** Gives the list's placements their positions, and says how its other rows shift. */
function place(edit: Survey, { unique }: Held): Shift[] {
  const { list, left, arriving, aside, length, floor } = edit;
  const slots = slotsFor(wishesOf(edit), length - left.length + arriving.length);
  for (const [index, placement] of arriving.entries()) placement.position = slots[index]!;
  for (const [index, placement] of aside.entries()) placement.position = floor - 1 - index;
  const runs = runsFor(length, left, slots);
  const changed = runs.filter(({ by }) => by !== 0);
  // Rows that only leave need no statement, unless a unique index keeps others out of their places.
  if (!changed.some(({ by }) => by !== null || (unique && slots.length > 0))) return [];
  const [starts, amounts] = [runs.map(({ start }) => start), runs.map(({ by }) => by)];
  return [{ list, low: changed[0]!.start, high: changed.at(-1)!.end, starts, amounts }];
}

async function shift(tx: Transaction, listing: Listing, held: Held, shifts: readonly Shift[]): Promise<void> {
  const { column } = listing;
  const types = { low: 'bigint', high: 'bigint', starts: 'bigint[]', amounts: 'bigint[]' } as const;
  for (const lists of listTables(listing, shifts, types)) {
    const { low, high, starts, amounts } = lists.field;
    const amount = sql`(${amounts})[width_bucket(${column}::bigint, ${starts})]`;
    // Under a unique index a leaving row steps aside too, to the near side of the mirror, until its own write.
    const position = sql`coalesce(${parked(listing, held, sql`${column} + ${amount}`)}, ${mirror(listing)} + ${column})`;
    const moves = held.unique ? sql`${amount} is distinct from 0` : sql`${amount} <> 0`;
    await displace(
      tx,
      listing,
      position,
      sql`${lists.member} and ${column} between ${low} and ${high} and ${moves}`,
      lists.from,
    );
    await unpark(tx, listing, held, lists);
  }
}
