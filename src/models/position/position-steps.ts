import { sql } from 'drizzle-orm';
import type {
  CreateSteps,
  CreateWrite,
  RowChange,
  Shortcut,
  Statement,
  TargetedWrite,
  Transaction,
  UpdateSteps,
  Values,
} from '../../toolkit/index.js';
import { amongTexts, isBlank, sendTogether, uncached } from '../../toolkit/index.js';
import { appendInInsert } from './append.js';
import { arrange } from './arrange.js';
import { textsOf } from './fragments.js';
import type { Wanted } from './layout.js';
import { type List, type Listing, numberOf, primaryKeyOf } from './list.js';
import type { Held } from './lock.js';
import { guardFirstRows } from './snapshot.js';
import { arrivalSteps, type Passage, passageSteps } from './steps.js';
import type { Placement } from './survey.js';

/** Where a row that names no position goes. In a descending list n + 1 is the top as well. */
function endFor({ addsAtTop, descending }: Listing): Wanted {
  return addsAtTop && !descending ? 'low' : 'high';
}

export function placeNewRows(listing: Listing, { values }: CreateWrite): CreateSteps {
  const { model, key } = listing;
  const { collision, guard } = guardFirstRows(listing);
  const shifts = (): boolean => endFor(listing) === 'low' || values.some((row) => !isBlank(row[key]));
  // An old snapshot needs `guard`, and so goes the long way.
  const shortcut = ({ stale }: Held, list: List): Shortcut | undefined =>
    stale || shifts() || !model.isLive(values[0]!) ? undefined : appendInInsert(listing, list);
  const steps = arrivalSteps(
    listing,
    values,
    async (tx, held, lists) => {
      const placements = values.map((row, index): Placement & { row: Values } => {
        const wanted = model.isLive(row) ? (numberOf(row[key]) ?? endFor(listing)) : 'aside';
        return { row, to: { list: lists[index]!, wanted } };
      });
      // Of two rows for one place the later gets it, as it would if they came one by one.
      const appended = placements.filter(({ to }) => to?.wanted === 'high');
      const inserted = placements.filter(({ to }) => to?.wanted !== 'high').reverse();
      const { started, makeRoom } = await arrange(tx, listing, held, () => [...inserted, ...appended]);
      await guard(tx, held, started);
      await makeRoom();
      for (const { row, position } of placements) row[key] = position;
    },
    { shifts, shortcut },
  );
  return { ...steps, collision, reads: [key, ...model.liveKeys] };
}

/** Keeps lists whole through a delete, or an update of the scope, the position or what makes a row live. */
export function placeChangedRows(listing: Listing, write: TargetedWrite): UpdateSteps {
  const { model, key } = listing;
  const { collision, guard } = guardFirstRows(listing);

  function placementOf({ change, from, to }: Passage, position: number | null): Placement {
    const named = change.touches(key);
    const wasLive = model.isLive(change.before);
    const leaves = wasLive ? { list: from, position } : undefined;
    if (!to) return { from: leaves };
    const stays = from === to && wasLive === model.isLive(change.next);
    if (!model.isLive(change.next)) return stays ? {} : { from: leaves, to: { list: to, wanted: 'aside' } };
    const wanted = named ? numberOf(change.next[key]) : null;
    return stays && !named ? {} : { from: leaves, to: { list: to, wanted: wanted ?? endFor(listing) } };
  }

  let later: Statement[] = [];
  const steps = passageSteps(listing, write, async (tx, held, passages) => {
    primaryKeyOf(listing);
    const changes = passages.map(({ change }) => change);
    const { placements, started, makeRoom, closeUp } = await arrange(tx, listing, held, async (renumbered) => {
      // A before-hook may have shifted the rows since they were read.
      const positions = write.hooked || renumbered ? await readPositions(tx, listing, changes) : undefined;
      return passages
        .map((passage) => {
          const { change } = passage;
          const old = numberOf(positions ? positions.get(JSON.stringify(change.key)) : change.before[key]);
          return { change, old, ...placementOf(passage, old) };
        })
        .sort((a, b) => Math.abs(a.old ?? Number.MAX_VALUE) - Math.abs(b.old ?? Number.MAX_VALUE));
    });
    await guard(tx, held, started);
    // Rows that are only set aside need no room, so their gaps can close with the other follow-ups.
    if (!held.unique && placements.every(({ to }) => to?.wanted === 'aside')) later = closeUp();
    else await makeRoom();
    for (const { change, old, to, position } of placements) {
      // A row that stays may be shifted by the others. A soft-deleted one keeps its number, whatever the caller gives.
      if (to || change.touches(key)) change.set({ [key]: position ?? old });
    }
  });
  return { ...steps, collision, followUp: sendTogether(() => later) };
}

async function readPositions(
  tx: Transaction,
  listing: Listing,
  changes: readonly RowChange[],
): Promise<Map<string, unknown>> {
  const query = tx
    .select({ key: textsOf(primaryKeyOf(listing)), position: sql`${listing.column}` })
    .from(listing.table);
  const keys = changes.map(({ key }) => key);
  const rows = await uncached(query.where(amongTexts(primaryKeyOf(listing), keys)));
  return new Map(rows.map(({ key, position }) => [JSON.stringify(JSON.parse(key)), position]));
}
