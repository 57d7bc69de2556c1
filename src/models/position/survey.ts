import { type SQL, type SQLWrapper, sql, type WithSubquery } from 'drizzle-orm';
import { type Transaction, uncached } from '../../toolkit/index.js';
import { literal } from './fragments.js';
import type { Wanted } from './layout.js';
import { hasBlanks, inList, type List, type Listing, listLocks, startsTooLow } from './list.js';
import { type ListTable, listTables } from './list-table.js';
import type { Held } from './lock.js';
import { displace } from './parking.js';

/** One row's way out of a list, into one, or both. A soft-deleted row goes `'aside'`, to a negative number. */
export interface Placement {
  from?: { list: List; position: number | null } | undefined;
  /** `beside` is the position of another row that `wanted` was worked out from, and so has to be sound too. */
  to?: { list: List; wanted: Wanted | 'aside'; beside?: number | undefined } | undefined;
  /** What `arrange` has found for `to`. */
  position?: number;
}

/** All that happens to one list. */
interface Edit {
  list: List;
  left: number[];
  arriving: Placement[];
  aside: Placement[];
}

/** A list's ends, and whether the stretch that an edit shifts is numbered as it should be. */
export interface Survey extends Edit {
  /** The highest position, or the one before the first in an empty list. */
  last: number;
  floor: number;
  sound: boolean;
}

function editsOf(placements: readonly Placement[], first: number): Edit[] {
  const edits = new Map<List, Edit>();
  const editOf = (list: List): Edit =>
    edits.get(list) ?? edits.set(list, { list, left: [], arriving: [], aside: [] }).get(list)!;
  for (const placement of placements) {
    const { from, to } = placement;
    if (from) editOf(from.list).left.push(from.position ?? first - 1);
    if (to) editOf(to.list)[to.wanted === 'aside' ? 'aside' : 'arriving'].push(placement);
  }
  return [...edits.values()];
}

export function wishesOf({ arriving }: Edit): Wanted[] {
  return arriving.map(({ to }) => to!.wanted as Wanted);
}

/** The positions that an edit can reach. `null` stands for the list's end. */
function stretchOf(edit: Edit, first: number): { low: number | null; high: number | null; grows: boolean } {
  const { left, arriving } = edit;
  const wishes = wishesOf(edit);
  const anchors = arriving.flatMap(({ to }) => to?.beside ?? []);
  const named = [
    ...left,
    ...anchors,
    ...wishes.flatMap((wanted) => (wanted === 'high' ? [] : wanted === 'low' ? first : wanted)),
  ];
  const bounded = left.length > 0 && left.length === arriving.length && !wishes.includes('high');
  return {
    low: named.length > 0 ? named.reduce((a, b) => Math.min(a, b)) : null,
    high: bounded ? named.reduce((a, b) => Math.max(a, b)) + arriving.length - 1 : null,
    grows: arriving.length > left.length,
  };
}

/** Reads, for each list that the placements touch, what shifting it depends on. It never counts a whole list. */
export async function survey(
  tx: Transaction,
  listing: Listing,
  held: Held,
  placements: readonly Placement[],
): Promise<Survey[]> {
  const { table, column, first } = listing;
  const surveys: Survey[] = [];
  const edits = editsOf(placements, first);
  const appends = placements.every(({ from, to }) => !from && to?.wanted === 'high' && to.beside === undefined);
  if (appends && edits.length === 1) return [await surveyEnd(tx, listing, held, edits[0]!)];
  const stretches = edits.map((edit) => ({ ...edit, ...stretchOf(edit, first) }));
  for (const lists of listTables(listing, stretches, { low: 'bigint', high: 'bigint', grows: 'boolean' })) {
    const { field, member } = lists;
    const rows = sql`from ${table} where ${member}`;
    // A list that grows rewrites its last row, so that a write on an older snapshot, which always goes there, fails.
    const isLast = sql`${member} and ${column} >= ${literal(first)} and ${column} = (select max(${column}) ${rows})`;
    const touched = held.stale ? isLast : sql`${field.grows} and ${isLast}`;
    const touch = displace(tx, listing, sql`${column}`, touched, lists.from);
    const fields = {
      index: sql`${field.index}`.mapWith(Number),
      last: sql`"~last"`.mapWith(Number),
      floor: sql`"~floor"`.mapWith(Number),
      sound: sql<boolean>`${isSound(listing, lists)}`,
      rewritten: rewrittenRows(held),
    };
    const ends = sql`${lists.from}, lateral (
      select greatest(max(${column}), ${literal(first - 1)}) as "~last", least(min(${column}), 0) as "~floor" ${rows}
    ) as "~ends"`;
    const query = tx.with(touching(tx, touch)).select(fields).from(ends);
    const rowsFound = await uncached(query);
    await requireRewrites(tx, listing, held, rowsFound);
    for (const { index, last, floor, sound } of rowsFound) surveys.push({ ...lists.items[index]!, last, floor, sound });
  }
  return surveys;
}

/** `survey` for appends to one list. They need only its last two rows, and a busy list waits while this is planned. */
async function surveyEnd(tx: Transaction, listing: Listing, held: Held, edit: Edit): Promise<Survey> {
  const { table, column, live, first } = listing;
  const member = inList(listing, edit.list);
  const top = sql`select ${column} as "~at", (${live}) is true as "~live" from ${table}
    where ${member} and ${column} >= ${literal(first)} order by ${column} desc limit 2`;
  const touch = displace(tx, listing, sql`${column}`, sql`${member} and ${column} = (select max("~at") from "~top")`);
  const lastIsSound = sql`count(*) = count(distinct "~at") and (array_agg("~live" order by "~at" desc))[1] is not false`;
  const fields = {
    last: sql`greatest(max("~at"), ${literal(first - 1)})`.mapWith(Number),
    sound: sql<boolean>`${lastIsSound} and not ${startsTooLow(listing, member)} and not ${hasBlanks(listing, member)}`,
    rewritten: rewrittenRows(held),
  };
  const query = tx.with(tx.$with('~top', {}).as(top), touching(tx, touch)).select(fields);
  const found = await uncached(query.from(sql`"~top"`));
  await requireRewrites(tx, listing, held, found);
  return { ...edit, last: found[0]!.last, sound: found[0]!.sound, floor: 0 };
}

function touching(tx: Transaction, touch: SQLWrapper): WithSubquery {
  return tx.$with('~touched', {}).as(sql`${touch.getSQL()} returning 1`);
}

function rewrittenRows({ stale }: Held): SQL<number> {
  return sql.raw(stale ? '(select count(*) from "~touched")' : '0').mapWith(Number);
}

/** Where a trigger or a policy skips the rewrite of a last row, an old snapshot would miss the rows that came after it. */
async function requireRewrites(
  tx: Transaction,
  listing: Listing,
  { stale }: Held,
  lists: readonly { last: number; rewritten: number }[],
): Promise<void> {
  const filled = lists.filter(({ last }) => last >= listing.first);
  if (stale && filled.some(({ rewritten }) => rewritten < filled.length))
    await listLocks(listing).requireCurrentSnapshot(tx);
}

function isSound(listing: Listing, { member, field }: ListTable<unknown, 'low' | 'high'>): SQL {
  const { table, column, live } = listing;
  const first = literal(listing.first);
  const rows = sql`from ${table} where ${member}`;
  const low = sql`greatest(least(${field.low}, "~last"), ${first})`;
  const high = sql`least(greatest(${field.high}, case when ${field.high} is null then "~last" else ${first} end), "~last")`;
  return sql`(
      select count(*) = ${high} - ${low} + 1 and count(*) = count(distinct ${column}) filter (where ${live})
      ${rows} and ${column} between ${low} and ${high}
    )
    and not ${startsTooLow(listing, member)} and not ${hasBlanks(listing, member)}`;
}
