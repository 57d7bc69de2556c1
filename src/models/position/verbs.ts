import type { PgTable } from 'drizzle-orm/pg-core';
import type { Changed, Database, Having, RowKey, Target, VerbOptions } from '../../toolkit/index.js';
import { invalid } from '../../toolkit/index.js';
import { type MoveRequest, moveRow } from './move.js';
import type { ListScope } from './scope.js';
import type { ListEvent } from './steps.js';

/** Where `moveTo` puts a row: at a position of its own list or of the one that `scope` picks, or next to another row. */
export type ListPlace<TTable extends PgTable> =
  | { position: number; scope?: ListScope<TTable>; before?: never; after?: never }
  | { before: RowKey<TTable>; position?: never; scope?: never; after?: never }
  | { after: RowKey<TTable>; position?: never; scope?: never; before?: never };

/** Takes one row, and resolves to `[row]`, or to `[]` where it did not move. More than one is a `TargetError`. */
type MoveVerb = <T extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: Having<T, 'position' | 'rank'>,
  target: Target<NoInfer<T>>,
  options?: VerbOptions<TReturning>,
) => Promise<Changed<T, TReturning>>;

function moveVerb(event: ListEvent, request: MoveRequest): MoveVerb {
  return (db, table, target, options) => moveRow(db, table, target, event, request, options) as never;
}

/** Swaps a row with the one before it in `byPosition`. The first row stays, and gives `[]`. */
export const moveHigher: MoveVerb = /* @__PURE__ */ moveVerb('moveHigher', { kind: 'step', side: -1 });

/** Swaps a row with the one after it in `byPosition`. The last row stays, and gives `[]`. */
export const moveLower: MoveVerb = /* @__PURE__ */ moveVerb('moveLower', { kind: 'step', side: 1 });

/** Makes a row the first of its list in `byPosition`. */
export const moveToTop: MoveVerb = /* @__PURE__ */ moveVerb('moveToTop', { kind: 'end', side: -1 });

/** Makes a row the last of its list in `byPosition`. */
export const moveToBottom: MoveVerb = /* @__PURE__ */ moveVerb('moveToBottom', { kind: 'end', side: 1 });

function requestFor(place: ListPlace<PgTable> | undefined): MoveRequest {
  const { position, scope, before, after } = place ?? {};
  if ([position, before, after].filter((part) => part !== undefined).length !== 1) {
    throw invalid('place', 'must have exactly one of position, before and after');
  }
  if (position === undefined && scope !== undefined) throw invalid('scope', 'goes with position alone');
  if (position === undefined) return { kind: 'beside', side: after === undefined ? -1 : 1, anchor: before ?? after };
  const number =
    typeof position !== 'object' && /^\s*[+-]?\d+\s*$/.test(String(position)) ? Number(position) : Number.NaN;
  if (!Number.isSafeInteger(number)) throw invalid('position', 'must be a whole number');
  return { kind: 'position', position: number, scope };
}

/**
 * Moves one row to a position, in another list with `scope`, or next to another row, whose list it joins. A position past either end means that end.
 * It resolves to `[]` where the row is there already, or either row is gone.
 *
 * @example await moveTo(db, tasks, task, { before: other });
 */
export async function moveTo<T extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: Having<T, 'position' | 'rank'>,
  target: Target<NoInfer<T>>,
  place: ListPlace<NoInfer<T>>,
  options?: VerbOptions<TReturning>,
): Promise<Changed<T, TReturning>> {
  return (await moveRow(db, table, target, 'moveTo', requestFor(place), options)) as Changed<T, TReturning>;
}
