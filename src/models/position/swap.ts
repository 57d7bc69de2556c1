import { type SQL, sql } from 'drizzle-orm';
import { allOf, type Values } from '../../toolkit/index.js';
import { literal } from './fragments.js';
import type { Move, Side } from './keeper.js';
import { hasBlanks, inList, startsTooLow } from './list.js';
import { displace, mirror, parked } from './parking.js';

/** The one step that a move looked like before the lock. `provided` is what the row meets if it still is that step. */
function stepOf({ listing, row, list, destination }: Move): { side: Side; provided?: SQL } | undefined {
  if (destination.kind === 'step') return destination;
  if (destination.kind === 'end' || list !== row.list) return undefined;
  const { table, column } = listing;
  const beside = destination.kind === 'beside';
  const side = Number(beside ? destination.anchor.seen : destination.position) - Number(row.seen);
  if ((side !== 1 && side !== -1) || (beside && side !== destination.side)) return undefined;
  const goal = beside ? sql`(select ${column} from ${table} where ${destination.anchor.where})` : destination.position;
  // A list that starts too low is renumbered first, which puts another row at a given position.
  const startsRight = sql`not ${startsTooLow(listing, inList(listing, list))}`;
  return { side, provided: sql`${column} = ${goal}::bigint - ${side} and ${startsRight}` };
}

/** Trades places with a neighbour in two statements, with no read. It gives `[]` where the move is more or less than that. */
export async function swap(move: Move): Promise<Values[]> {
  const { side, provided } = stepOf(move) ?? {};
  if (!side) return [];
  const { listing, held, row, apply } = move;
  const { table, column, key, live } = listing;
  const member = inList(listing, row.list);
  const own = sql`(select ${column}::bigint from ${table} where ${row.is})`;
  const step = literal(side);
  const pair = sql`${member} and ${column} in (${own}, ${own} + ${step})`;
  const adjacent = sql`(select count(*) = 2 and count(distinct ${column}) filter (where ${live} and ${column} >= ${literal(listing.first)}) = 2
    from ${table} where ${pair})`;
  return apply(sql`${column} + ${step}`, {
    where: allOf(row.where, provided, adjacent, sql`not ${hasBlanks(listing, member)}`),
    async write(tx, { where, set }) {
      const allowed = sql`exists (select from ${table} where ${where} for no key update)`;
      const traded = parked(listing, held, sql`2 * ${own} + ${step} - ${column}`);
      // Under a unique index both rows are parked first. Without one, each is written once.
      const leaving = held.unique ? pair : sql`${pair} and not ${row.is}`;
      const moved = await displace(tx, listing, traded, sql`${leaving} and ${allowed}`).returning({ one: sql`1` });
      if (moved.length === 0) return [];
      if (!held.unique) return tx.update(table).set(set).where(row.is).returning();
      const arrived = parked(listing, held, sql`${column}`);
      const waiting = sql`${member} and ${column} < ${mirror(listing)} and not ${row.is}`;
      const neighbour = tx.$with('~neighbour', {}).as(displace(tx, listing, arrived, waiting).getSQL());
      const update = tx.with(neighbour).update(table);
      return update
        .set({ ...set, [key]: arrived })
        .where(row.is)
        .returning();
    },
  });
}
