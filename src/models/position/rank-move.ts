import { type SQL, sql } from 'drizzle-orm';
import { uncached, type Values } from '../../toolkit/index.js';
import { type Move, pinned, type Side } from './keeper.js';
import { hasBlanks, inList } from './list.js';
import { isGap, keyBetween, MAX_KEY_LENGTH, saltedKeyBetween } from './rank-keys.js';
import { inByteOrder, repairRanks, spreadAround } from './rank-spread.js';

export async function moveRank(move: Move): Promise<Values[]> {
  const { table, key } = move.listing;
  const rank = await newRank(move);
  if (rank === undefined) return move.retry();
  if (rank === null) return [];
  return move.apply(rank, {
    async write(tx, { where, set }) {
      const current = move.hooked ? await newRank(pinned(move)) : rank;
      // The other row has gone while the hook ran.
      if (current === undefined) return [];
      const values = { ...set, [key]: current ?? sql`${move.listing.column}` };
      return tx.update(table).set(values).where(where).returning();
    },
  });
}

/** The row's new key, `null` where it is in its place already, or `undefined` where it or the other row has gone. */
async function newRank(move: Move): Promise<string | null | undefined> {
  const { tx, listing, held, list } = move;
  let gap = await findGap(move);
  if (gap && !gap.sound) {
    await repairRanks(tx, listing, held, [list]);
    gap = await findGap(pinned(move));
  }
  if (!gap) return undefined;
  if (gap.stays) return null;
  const between = held.stale ? saltedKeyBetween : keyBetween;
  const key = between(gap.low, gap.high);
  if (key.length <= MAX_KEY_LENGTH) return key;
  await spreadAround(tx, listing, held, list, key);
  const wider = await findGap(pinned(move));
  return wider && between(wider.low, wider.high);
}

interface Gap {
  low: string | null;
  high: string | null;
  stays: boolean;
  sound: boolean;
}

/** Finds the live row that the moving one goes next to, and the key beyond it, which may be a soft-deleted row's. */
async function findGap(move: Move): Promise<Gap | undefined> {
  const { tx, listing, held, row, list, destination } = move;
  const { table, column, live } = listing;
  const rank = inByteOrder(column);
  const member = inList(listing, list);
  const rows = sql`from ${table} where ${member}`;
  const { query, side } = pivotOf(move, sql`${rows} and ${live} and not ${row.is}`);
  const beyond = sql`${rows} and ${rank} ${past(side)} "~pivot"`;
  const anchor = destination.kind === 'beside' ? destination.anchor : row;
  const fields = {
    pivot: sql<string | null>`"~pivot"`,
    far: sql<string | null>`(select ${column} ${beyond} order by ${rank} ${towards(side)} limit 1)`,
    next: sql<boolean | null>`(select ${row.is} ${beyond} and ${live} order by ${rank} ${towards(side)} limit 1)`,
    tied: sql<boolean>`(select count(*) > count(distinct ${column}) ${rows} and ${rank} in ("~own", "~pivot"))`,
    // A list without live rows may still hold the keys of soft-deleted ones.
    last: list === row.list ? sql<null>`null` : sql<string | null>`(select max(${rank}) ${rows})`,
    blanks: hasBlanks(listing, member),
    anchored: sql<boolean>`exists (select from ${table} where ${anchor.where})`,
  };
  // Under an older snapshot the lock fails if the pivot has moved since.
  const pivot = sql`select ${column} as "~pivot" ${query} ${held.stale ? sql`for share` : undefined}`;
  const own = sql`select ${column} as "~own" from ${table} where ${row.where} for no key update`;
  const [found] = await uncached(
    tx.select(fields).from(sql`(${own}) as own left join lateral (${pivot}) as pivot on true`),
  );
  if (!found?.anchored) return undefined;
  const [low, high] =
    found.pivot === null ? [found.last, null] : side < 0 ? [found.far, found.pivot] : [found.pivot, found.far];
  return {
    low,
    high,
    stays: (found.pivot === null && list === row.list) || found.next === true,
    sound: !found.tied && !found.blanks && isGap(low, high),
  };
}

function past(side: number): SQL {
  return side < 0 ? sql`<` : sql`>`;
}

function towards(side: number): SQL {
  return side < 0 ? sql`desc` : sql`asc`;
}

/** The pivot's query from its `from` on, and the side of it that the row goes to. */
function pivotOf({ listing, destination }: Move, others: SQL): { query: SQL; side: Side } {
  const rank = inByteOrder(listing.column);
  const first = (where: SQL, side: number): SQL =>
    sql`${others} and ${where} order by ${rank} ${towards(side)} limit 1`;
  if (destination.kind === 'position') {
    if (destination.position <= 1) return { query: first(sql`true`, 1), side: -1 };
    const ahead = sql`select ${rank} as ahead ${others} order by ${rank} limit ${destination.position - 1}`;
    return { query: first(sql`${rank} = (select max(ahead) from (${ahead}) as "~ahead")`, 1), side: 1 };
  }
  const { side } = destination;
  if (destination.kind === 'beside') return { query: sql`${others} and ${destination.anchor.is}`, side };
  if (destination.kind === 'step') return { query: first(sql`${rank} ${past(side)} "~own"`, side), side };
  return { query: first(sql`true`, -side), side };
}
