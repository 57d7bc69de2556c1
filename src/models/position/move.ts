import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { applyChange } from '../../core/change.js';
import { allOf } from '../../core/condition.js';
import { TargetError } from '../../core/errors.js';
import { hooksOf } from '../../core/hooks.js';
import { describeTargeted, restartable, type VerbOptions } from '../../core/pipeline.js';
import { runHelper } from '../../core/transaction.js';
import type { Values } from '../../core/types.js';
import type { Database } from '../../drizzle/database.js';
import { type Destination, keptLists, type Side, type Spot } from './keeper.js';
import { commas, fromText, holdsTexts, inList, type Listing, primaryKeyOf, textsOf } from './list.js';
import { type Held, lockLists } from './lock.js';
import type { ListEvent } from './steps.js';

/** Where a verb sends its row. `side` follows `byPosition` here: -1 is towards the top. */
export type Request = Exclude<Destination, { kind: 'beside' }> | { kind: 'beside'; side: Side; anchor: unknown };

type Role = 'row' | 'anchor';

/** A query for the lock statement. Two rows are enough to tell that a target is not one. */
function listOfRow(listing: Listing, role: Role, where: SQL | undefined): SQL {
  const note = textsOf([sql.raw(`'${role}'`), ...primaryKeyOf(listing)]);
  return sql`(select ${commas([note, ...listing.scope])} from ${listing.table} where ${where ?? sql`true`} limit 2)`;
}

function spotOf(listing: Listing, { found }: Held, role: Role, reach: SQL | undefined): Spot | undefined {
  const spots = found.flatMap(({ list, note }) => {
    const [own, ...key]: string[] = JSON.parse(note!);
    const is = holdsTexts(primaryKeyOf(listing), key);
    return own === role ? { list, is, where: allOf(is, inList(listing, list), reach)! } : [];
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
  request: Request,
  options: VerbOptions | undefined,
): Promise<Values[] | number> {
  const { listing, keeper } = keptLists(table);
  const { model, key, scope, scopeKeys } = listing;
  // A soft-deleted row is in no list, so it has nowhere to move.
  const verb = { event, withDeleted: false };
  const write = describeTargeted(db, model, target, verb, options);
  const beside = request.kind === 'beside' && describeTargeted(db, model, request.anchor, verb, options);
  const own = listOfRow(listing, 'row', write.reach);
  const source = beside ? sql`${own} union all ${listOfRow(listing, 'anchor', beside.reach)}` : own;
  const stored = 'side' in request && listing.descending ? { ...request, side: -request.side } : request;

  const rows = await runHelper(db, model, (primary) =>
    restartable(primary, model, async (tx) => {
      const held = await lockLists(tx, listing, source);
      const row = spotOf(listing, held, 'row', write.reach);
      const anchor = beside ? spotOf(listing, held, 'anchor', beside.reach) : undefined;
      if (!row || (beside && !anchor)) return [];
      const { list } = anchor ?? row;
      const rescoped = scope.flatMap((column, index) =>
        list[index] === row.list[index] ? [] : [[scopeKeys[index], fromText(column, list[index]!)]],
      );
      return keeper.move({
        tx,
        listing,
        held,
        row,
        list,
        destination: { ...stored, anchor } as Destination,
        hooked: hooksOf(table, 'before', event).length > 0,
        apply(value, change) {
          const set = { ...Object.fromEntries(rescoped), [key]: value };
          const where = allOf(row.is, change?.where);
          // A condition may stop holding once the list has shifted. A row stays the target, for the version that it holds.
          const pinned = write.targets ? target : row.is;
          return applyChange(
            write.asCaller(tx),
            model,
            pinned,
            { ...verb, ...change, set, where },
            { ...options, returning: true },
          ) as Promise<Values[]>;
        },
      });
    }),
  );
  return options?.returning === false ? rows.length : rows;
}
