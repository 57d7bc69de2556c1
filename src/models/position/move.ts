import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Target, Transaction, Values, VerbOptions } from '../../toolkit/index.js';
import {
  allOf,
  codecOf,
  contextOf,
  NotFoundError,
  planChange,
  resolveTarget,
  runCall,
  TargetError,
  visibleRows,
} from '../../toolkit/index.js';
import { cells, commas, textsOf } from './fragments.js';
import { type Destination, keptLists, type Move, type Side, type Spot } from './keeper.js';
import { holdsTexts, inList, type List, type Listing, primaryKeyOf } from './list.js';
import { type Held, lockLists, stillHeld } from './lock.js';
import { scopeAfter } from './scope.js';
import type { ListEvent } from './steps.js';

/** Where a verb sends its row. `side` follows `byPosition` here: -1 is towards the top. */
export type MoveRequest =
  (Exclude<Destination, { kind: 'beside' }> & { scope?: unknown }) | { kind: 'beside'; side: Side; anchor: unknown };

type Role = 'row' | 'anchor' | 'goal';

/** A query for the lock statement. Two rows are enough to tell that a target is not one. */
function listOfRow(
  listing: Listing,
  role: Role,
  where: SQL | undefined,
  scope: readonly SQLWrapper[] = listing.scope,
): SQL {
  const note = textsOf([sql.raw(`'${role}'`), listing.column, ...primaryKeyOf(listing)]);
  return sql`(select ${commas([note, ...scope])} from ${listing.table} where ${where ?? sql`true`} limit 2)`;
}

function spotOf(listing: Listing, { found }: Held, role: Role, reach: SQL | undefined): Spot | undefined {
  const spots = found.flatMap(({ list, note }) => {
    const [own, seen, ...key]: [Role, string | null, ...string[]] = JSON.parse(note!);
    const is = holdsTexts(primaryKeyOf(listing), key);
    return own === role ? { list, is, seen, where: allOf(is, inList(listing, list), reach)! } : [];
  });
  if (spots.length > 1)
    throw new TargetError(`${listing.model.name}: a move takes one ${role}, and more than one match.`);
  return spots[0];
}

/** The row is in the same partition as one that meets `where`. A move never takes a row to another tenant. */
function inPartitionOf({ model, table, scope }: Listing, where: SQL | undefined): SQL | undefined {
  const partition = scope.slice(0, model.partitionKeys.length);
  if (partition.length === 0) return undefined;
  const [columns, names] = [commas(partition), commas(cells(partition))];
  const moving = sql`(select ${columns} from ${table} where ${where ?? sql`true`} limit 2) as "~moving"(${names})`;
  return sql`exists (select from ${moving} where (${names}) is not distinct from (${columns}))`;
}

/** The body of the move verbs: locks the lists, and lets the table's keeper move the row. */
export async function moveRow(
  db: Database,
  table: PgTable,
  target: Target<PgTable>,
  event: ListEvent,
  request: MoveRequest,
  options: VerbOptions | undefined,
): Promise<Values[] | number> {
  const { listing, keeper } = keptLists(table);
  const { model, key } = listing;
  // A soft-deleted row is in no list, so it has nowhere to move.
  const verb = { event, withDeleted: false, set: {} };
  const staying = planChange(db, table, target, verb, options);
  const { reach, targets, hooked } = staying.write;
  const beside = request.kind === 'beside' && { reach: visibleRows(db, model, resolveTarget(model, request.anchor)) };
  const own = listOfRow(listing, 'row', reach);
  const goal =
    request.kind === 'position' && request.scope !== undefined && scopeAfter(listing, request.scope, contextOf(db));
  const source = beside
    ? sql`${own} union all ${listOfRow(listing, 'anchor', allOf(beside.reach, inPartitionOf(listing, reach)))}`
    : goal
      ? sql`${own} union all ${listOfRow(listing, 'goal', reach, goal)}`
      : own;
  const stored = 'side' in request && listing.descending ? { ...request, side: -request.side } : request;

  let attempts = 0;

  async function lock(tx: Transaction, retry: () => never): Promise<Held> {
    const held = await lockLists(tx, listing, source);
    if (attempts++ === 0 || targets) return held;
    // Under contention a condition, such as "the first row", names another row after every wait. So it is read again.
    return (await stillHeld(tx, listing, held, source)) ? lockLists(tx, listing, source) : retry();
  }

  const rows = await runCall(db, table, async (tx, retry) => {
    const held = await lock(tx, retry);
    const row = spotOf(listing, held, 'row', reach);
    const anchor = beside ? spotOf(listing, held, 'anchor', beside.reach) : undefined;
    if (!row || (beside && !anchor)) {
      if (options?.required) throw new NotFoundError();
      return [];
    }
    const { list } = anchor ?? spotOf(listing, held, 'goal', reach) ?? row;
    // Keepers lock the row as they read it, and the locks on its new parent have to come before that.
    if (list !== row.list && model.concerns.some(({ definition }) => definition.provides?.parentLink))
      await planChange(db, table, row.is, { ...verb, set: scopeChange(listing, row.list, list) }).lock(tx);
    // A condition may stop holding once the list has shifted. A row stays the target, for the version that it holds.
    const steady = targets ? target : row.is;
    const apply: Move['apply'] = (value, change) => {
      const set = { ...scopeChange(listing, row.list, list), [key]: value };
      const whole = { ...verb, ...change, set, where: allOf(row.is, change?.where) };
      return planChange(db, table, steady, whole, { ...options, where: undefined }).run(tx);
    };
    const destination = { ...stored, anchor } as Destination;
    const moved = await keeper.move({ tx, listing, held, row, list, destination, hooked, retry, apply });
    if (moved.length === 0) await staying.checkGuards(tx);
    return moved;
  });
  return options?.returning === false ? rows.length : rows;
}

/** What a row sets to get from one list to another. */
function scopeChange({ scope, scopeKeys }: Listing, from: List, to: List): Values {
  const entries = scope.map((column, index) => [scopeKeys[index], codecOf(column).fromText(to[index] ?? null)]);
  return Object.fromEntries(entries.filter((_, index) => from[index] !== to[index]));
}
