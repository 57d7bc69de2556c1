import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { TargetError } from '../../core/errors.js';
import { restartable, retry } from '../../core/transaction/restart.js';
import { runHelper } from '../../core/transaction/transaction.js';
import type { Values } from '../../core/types.js';
import { allOf } from '../../core/values/condition.js';
import { commas } from '../../core/values/fragments.js';
import { applyChange } from '../../core/write/change.js';
import { enforceUnchanged } from '../../core/write/guards.js';
import { hooksOf } from '../../core/write/hooks.js';
import { describeTargeted, type VerbOptions } from '../../core/write/pipeline.js';
import type { Database, Transaction } from '../../drizzle/database.js';
import { type Destination, keptLists, type Move, type Side, type Spot } from './keeper.js';
import { fromText, holdsTexts, inList, type List, type Listing, primaryKeyOf, textsOf } from './list.js';
import { type Held, lockLists, stillHeld } from './lock.js';
import type { ListEvent } from './steps.js';

/** Where a verb sends its row. `side` follows `byPosition` here: -1 is towards the top. */
export type MoveRequest = Exclude<Destination, { kind: 'beside' }> | { kind: 'beside'; side: Side; anchor: unknown };

type Role = 'row' | 'anchor';

/** A query for the lock statement. Two rows are enough to tell that a target is not one. */
function listOfRow(listing: Listing, role: Role, where: SQL | undefined): SQL {
  const note = textsOf([sql.raw(`'${role}'`), listing.column, ...primaryKeyOf(listing)]);
  return sql`(select ${commas([note, ...listing.scope])} from ${listing.table} where ${where ?? sql`true`} limit 2)`;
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

/** The body of the move verbs: locks the lists, and lets the table's keeper move the row through the pipeline. */
export async function moveRow(
  db: Database,
  table: PgTable,
  target: unknown,
  event: ListEvent,
  request: MoveRequest,
  options: VerbOptions | undefined,
): Promise<Values[] | number> {
  const { listing, keeper } = keptLists(table);
  const { model, key } = listing;
  // A soft-deleted row is in no list, so it has nowhere to move.
  const verb = { event, withDeleted: false };
  const write = describeTargeted(db, model, target, verb, options);
  const beside = request.kind === 'beside' && describeTargeted(db, model, request.anchor, verb, options);
  const own = listOfRow(listing, 'row', write.reach);
  const source = beside ? sql`${own} union all ${listOfRow(listing, 'anchor', beside.reach)}` : own;
  const stored = 'side' in request && listing.descending ? { ...request, side: -request.side } : request;

  let attempts = 0;

  async function lock(tx: Transaction): Promise<Held> {
    const held = await lockLists(tx, listing, source);
    if (attempts++ === 0 || write.targets) return held;
    // Under contention a condition, such as "the first row", names another row after every wait. So it is read again.
    return (await stillHeld(tx, listing, held, source)) ? lockLists(tx, listing, source) : retry();
  }

  async function inTransaction(tx: Transaction): Promise<Values[]> {
    const held = await lock(tx);
    const row = spotOf(listing, held, 'row', write.reach);
    const anchor = beside ? spotOf(listing, held, 'anchor', beside.reach) : undefined;
    if (!row || (beside && !anchor)) return [];
    const { list } = anchor ?? row;
    // A condition may stop holding once the list has shifted. A row stays the target, for the version that it holds.
    const steady = write.targets ? target : row.is;
    const apply: Move['apply'] = async (value, change) => {
      const set = { ...scopeChange(listing, row.list, list), [key]: value };
      const whole = { ...verb, ...change, set, where: allOf(row.is, change?.where) };
      return (await applyChange(write.asCaller(tx), model, steady, whole, { ...options, returning: true })) as Values[];
    };
    const hooked = hooksOf(table, 'before', event).length > 0;
    const destination = { ...stored, anchor } as Destination;
    const moved = await keeper.move({ tx, listing, held, row, list, destination, hooked, apply });
    if (moved.length === 0) await enforceUnchanged(tx, model, write);
    return moved;
  }

  const rows = await runHelper(db, model, (primary) => restartable(primary, model, inTransaction));
  return options?.returning === false ? rows.length : rows;
}

/** What a row sets to get from one list to another. */
function scopeChange({ scope, scopeKeys }: Listing, from: List, to: List): Values {
  const entries = scope.map((column, index) => [scopeKeys[index], fromText(column, to[index] ?? null)]);
  return Object.fromEntries(entries.filter((_, index) => from[index] !== to[index]));
}
