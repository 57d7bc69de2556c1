import { sql } from 'drizzle-orm';
import type { CreateSteps, DeleteSteps, DeleteWrite, RowChange } from '../../core/concern/steps.js';
import { isLive } from '../../core/scope/scope.js';
import type { Values } from '../../core/types.js';
import { allOf } from '../../core/values/condition.js';
import { commas } from '../../core/values/fragments.js';
import { typedValue } from '../../core/values/values.js';
import type { Transaction } from '../../drizzle/database.js';
import { type List, type Listing, listOf } from './list.js';
import { givenLists, type Held, listsOfRows, lockLists, stillHeld } from './lock.js';

/** The events of the verbs that move rows. Those verbs keep their lists themselves. */
export const LIST_EVENTS = ['moveHigher', 'moveLower', 'moveToTop', 'moveToBottom', 'moveTo', 'reorder'] as const;

export type ListEvent = (typeof LIST_EVENTS)[number];

/** A locked row, with the list that it is in and, unless it is deleted for good, the one that it will be in. */
export interface Passage {
  readonly change: RowChange;
  readonly from: List;
  readonly to: List | undefined;
}

/** Whether a write that is not a move sets any of these keys. */
export function setsAny({ event, set }: DeleteWrite & { set: Readonly<Values> }, keys: readonly string[]): boolean {
  return !LIST_EVENTS.includes(event as ListEvent) && keys.some((key) => key in set);
}

/** Locks the lists of rows that are about to be inserted, and then lets `fill` place them. It gets each row's list. */
export function arrivalSteps(
  listing: Listing,
  rows: readonly Values[],
  fill: (tx: Transaction, held: Held, lists: List[]) => Promise<void>,
): CreateSteps {
  let held: Held;
  let lists: List[];
  return {
    async lock(tx) {
      lists = rows.map((row) => listOf(listing, row));
      held = await lockLists(tx, listing, givenLists(listing, lists));
    },
    fill: async (tx) => fill(tx, held, (await held.identify(lists))!),
  };
}

/** Locks the lists that the targeted rows leave and enter, before any row, and then lets `fill` place them. */
export function passageSteps(
  listing: Listing,
  write: DeleteWrite & { set?: Readonly<Values> },
  fill: (tx: Transaction, held: Held, passages: Passage[]) => Promise<void>,
): DeleteSteps {
  const { model, scope, scopeKeys, live } = listing;
  const { set } = write;
  let held: Held;
  let passages: Passage[];
  return {
    async lock(tx) {
      const next = scope.map((column, index) =>
        set && scopeKeys[index]! in set ? typedValue(column, set[scopeKeys[index]!]) : sql`${column}`,
      );
      const source = set
        ? listsOfRows(listing, write.where, [commas(scope), commas(next)])
        : listsOfRows(listing, allOf(write.where, live));
      held = await lockLists(tx, listing, source);
      // Rows may have changed lists during the wait. Locking several of those could deadlock with their lists' holders.
      const several = scope.length > 0 && write.targets?.length !== 1;
      if (several && !(await stillHeld(tx, listing, held, source))) write.retry();
    },
    async check(_, all) {
      const changes = set ? all : all.filter(({ before }) => isLive(model, before));
      const identify = async (side: 'before' | 'next'): Promise<List[]> =>
        (await held.identify(changes.map((change) => listOf(listing, change[side])))) ?? write.retry();
      const from = await identify('before');
      const to = set && (await identify('next'));
      passages = changes.map((change, index) => ({ change, from: from[index]!, to: to?.[index] }));
    },
    fill: (tx) => fill(tx, held, passages),
  };
}
