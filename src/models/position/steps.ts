import { getTableName, type SQL, sql } from 'drizzle-orm';
import type {
  CreateSteps,
  DeleteSteps,
  RowChange,
  Shortcut,
  TargetedWrite,
  Transaction,
  UpdateWrite,
  Values,
} from '../../toolkit/index.js';
import { allOf, codecOf, lockTogether } from '../../toolkit/index.js';
import { commas } from './fragments.js';
import { type List, type Listing, listLocks, listOf } from './list.js';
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

/** Whether the concern has to place the rows of a write that may set these keys. A move places its own. */
export function needsPlacing({ refuse }: Listing, write: UpdateWrite, keys: readonly string[]): boolean {
  if (!LIST_EVENTS.includes(write.event as ListEvent)) return write.touches(...keys);
  const foreign = keys.find((key) => write.touches(key) && !(key in write.given));
  return foreign !== undefined && refuse(`cannot keep its lists where another concern sets ${foreign} in a move.`);
}

/** A step that locks the lists that a query names, together with those of the call's other writes. */
function lockStep(
  listing: Listing,
  source: () => SQL,
  held: (held: Held, tx: Transaction) => unknown,
  shifts?: () => boolean,
): (tx: Transaction) => Promise<void> {
  const take = (tx: Transaction, sources: readonly SQL[]): Promise<Held> =>
    lockLists(
      tx,
      listing,
      sources.length > 1 ? sql.join([...sources], sql` union `) : sources[0]!,
      sources.length > 1 || shifts?.(),
    );
  return lockTogether(() => [{ table: listing.table, name: 'lists', wanted: source(), take, held }]);
}

/**
 * For a write that leaves its rows where they are. A shift locks rows in an order of its own, so a write to several of
 * them could deadlock with it, and waits for their lists first. A write to one row cannot.
 */
export function queueSteps(listing: Listing, { event, targets, where }: TargetedWrite): DeleteSteps | undefined {
  if (targets?.length === 1 || LIST_EVENTS.includes(event as ListEvent)) return undefined;
  // A subquery cannot name an alias as its table.
  if (getTableName(listing.table) !== listing.model.name) return undefined;
  const second = sql`select from ${listing.table} where ${where ?? sql`true`} offset 1`;
  const source = (): SQL => sql`select * from (${listsOfRows(listing, where)}) as "~lists" where exists (${second})`;
  return {
    queue: {
      condition: () =>
        sql`(select case when exists (${second}) then ${listLocks(listing).condition(listsOfRows(listing, where))} else true end)`,
      lock: lockStep(listing, source, () => {}),
    },
  };
}

interface ArrivalOptions {
  /** Whether other rows may have to make room. */
  shifts?(): boolean;
  /** `CreateSteps.shortcut`, which gets the one row's list. */
  shortcut?(held: Held, list: List): Shortcut | undefined;
}

/** Locks the lists of rows that are about to be inserted, and then lets `fill` place them. It gets each row's list. */
export function arrivalSteps(
  listing: Listing,
  rows: readonly Values[],
  fill: (tx: Transaction, held: Held, lists: List[]) => Promise<void>,
  { shifts, shortcut }: ArrivalOptions = {},
): CreateSteps {
  let held: Held;
  let lists: List[];
  function source(): SQL {
    lists = rows.map((row) => listOf(listing, row));
    return givenLists(listing, lists);
  }
  return {
    lock: lockStep(listing, source, (taken) => (held = taken), shifts),
    fill: async (tx) => fill(tx, held, (await held.identify(lists))!),
    shortcut: () => shortcut?.(held, lists[0]!),
  };
}

/** Locks the lists that the targeted rows leave and enter, before any row, and then lets `fill` place them. */
export function passageSteps(
  listing: Listing,
  write: TargetedWrite & Partial<UpdateWrite>,
  fill: (tx: Transaction, held: Held, passages: Passage[]) => Promise<void>,
): DeleteSteps {
  const { model, scope, scopeKeys, live } = listing;
  const { set } = write;
  const varies = write.varies?.(...scopeKeys);
  const next = scope.map((column, index) =>
    set && scopeKeys[index]! in set ? codecOf(column).toSql(set[scopeKeys[index]!]) : sql`${column}`,
  );
  const source = set
    ? listsOfRows(listing, write.where, [commas(scope), commas(next)])
    : listsOfRows(listing, allOf(write.where, live));
  let held: Held;
  let passages: Passage[] | undefined;

  async function confirm(taken: Held, tx: Transaction): Promise<void> {
    held = taken;
    // Rows may have changed lists during the wait. Locking several of those could deadlock with their lists' holders.
    const several = scope.length > 0 && write.targets?.length !== 1;
    if (several && !(await stillHeld(tx, listing, held, source))) write.retry();
  }

  /** It gives `undefined` where one of the lists is not locked. */
  async function passagesOf(all: readonly RowChange[]): Promise<Passage[] | undefined> {
    const changes = set ? all : all.filter(({ before }) => model.isLive(before));
    const from = await held.identify(changes.map(({ before }) => listOf(listing, before)));
    const to = set ? await held.identify(changes.map(({ next }) => listOf(listing, next))) : [];
    return from && to && changes.map((change, index) => ({ change, from: from[index]!, to: to[index] }));
  }

  return {
    lock: lockStep(listing, () => source, confirm),
    async check(_, changes) {
      passages = (await passagesOf(changes)) ?? write.retry();
    },
    async fill(tx, changes) {
      if (varies) passages = await passagesOf(changes);
      if (!passages) {
        // An earlier step has sent a row to a list that nobody could name before. That lock has to come out of order.
        const lists = changes.flatMap(({ before, next }) => [listOf(listing, before), listOf(listing, next)]);
        held = await lockLists(tx, listing, givenLists(listing, lists));
        passages = await passagesOf(changes);
      }
      await fill(tx, held, passages!);
    },
  };
}
