import { sql } from 'drizzle-orm';
import { sendTogether, uncached, type Values } from '../../toolkit/index.js';
import { type Arrangement, arrange } from './arrange.js';
import { literal } from './fragments.js';
import { type Move, pinned } from './keeper.js';
import type { Wanted } from './layout.js';
import { numberOf } from './list.js';
import type { Placement } from './survey.js';
import { swap } from './swap.js';

export async function movePosition(move: Move): Promise<Values[]> {
  const { hooked, listing, row, list } = move;
  const swapped = hooked ? [] : await swap(move);
  if (swapped.length > 0) return swapped;

  const plan = (start: Move): Promise<Arrangement<Placement>> =>
    arrange(move.tx, listing, move.held, (renumbered) => locate(renumbered ? pinned(move) : start));
  const planned = await plan(move);
  const { from, position } = planned.placements[0] ?? move.retry();
  if (list === row.list && position === from?.position) return [];
  if (list === row.list && !hooked && !move.held.unique) {
    const followUp = sendTogether(() => planned.closeUp(sql`not (${row.is})`));
    return move.apply(position, { steps: () => ({ followUp }) });
  }
  return move.apply(position, {
    async write(tx, { where, set }) {
      const { placements, makeRoom } = hooked ? await plan(pinned(move)) : planned;
      // The other row has gone while the hook ran.
      if (placements.length === 0) return [];
      await makeRoom();
      const values = { ...set, [listing.key]: placements[0]!.position };
      return tx.update(listing.table).set(values).where(where).returning();
    },
  });
}

/** The row's way, or none where it or the other row has left its list. */
async function locate({ tx, listing, row, list, destination }: Move): Promise<Placement[]> {
  const { table, column, first } = listing;
  const anchor = destination.kind === 'beside' ? destination.anchor : row;
  const fields = {
    own: sql`${column}`,
    // A number below the first tells an anchor with no position from one that is gone.
    anchor: sql`(select coalesce(${column}, ${literal(first - 1)}) from ${table} where ${anchor.where})`,
  };
  const [found] = await uncached(tx.select(fields).from(table).where(row.where).for('no key update'));
  const position = numberOf(found?.own);
  const pivot = numberOf(found?.anchor) ?? Number.NaN;
  if (Number.isNaN(pivot)) return [];

  function wanted(): Wanted {
    if (destination.kind === 'position') return destination.position;
    if (destination.kind === 'end') return destination.side < 0 ? 'low' : 'high';
    if (destination.kind === 'step') return pivot + destination.side;
    const own = list === row.list ? (position ?? first - 1) : Number.POSITIVE_INFINITY;
    // The row's old place closes up first, which brings a later anchor one nearer. Beside itself, the row stays.
    return own === pivot ? own : pivot - (own < pivot ? 1 : 0) + (destination.side > 0 ? 1 : 0);
  }
  const to = { list, wanted: wanted(), beside: destination.kind === 'beside' ? pivot : undefined };
  return [{ from: { list: row.list, position }, to }];
}
