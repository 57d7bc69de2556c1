import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database } from '../../drizzle/database.js';
import { type Model, modelOf } from '../concern/model.js';
import type { Plan, RowChange, TargetedWrite } from '../concern/steps.js';
import { restart } from '../transaction/restart.js';
import { bindValues, type ChangeValues, normalizeValues } from '../values/values.js';
import type { Changed, VerbOptions } from './describe.js';
import { askForUpdate, type Change, planUpdate } from './plan-update.js';
import { asPlan, runWrite, type Stages } from './runner.js';
import type { Target } from './target.js';
import { readsRows } from './targeted.js';

function normalized(model: Model, change: Change): Change {
  return { ...change, set: normalizeValues(model, change.set) };
}

/**
 * The body of a verb: applies a change to the targeted rows, atomically, with hooks and every concern's steps.
 *
 * @example changeRows(db, posts, target, { event: 'pin', set: { pinned: true }, where: eq(posts.pinned, false) });
 */
export async function changeRows<TTable extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: TTable,
  target: Target<NoInfer<TTable>>,
  change: Change,
  options?: VerbOptions<TReturning>,
): Promise<Changed<TTable, TReturning>> {
  const model = modelOf(table);
  const ready = normalized(model, change);
  const plan = (): Stages<RowChange> => planUpdate(db, model, target, ready, options);
  const result = await runWrite(db, plan, options?.returning !== false, options?.required);
  return result as Changed<TTable, TReturning>;
}

/**
 * `changeRows` as one write of a larger call: planned now, with the scope of `db`, and sent when the plan runs.
 * `required` is left to that call.
 */
export function planChange<TTable extends PgTable>(
  db: Database,
  table: TTable,
  target: Target<NoInfer<TTable>>,
  change: Change,
  options?: VerbOptions,
): Plan<TargetedWrite> {
  const model = modelOf(table);
  const ready = normalized(model, change);
  return asPlan(() => planUpdate(db, model, target, ready, options));
}

/**
 * The body of a verb's `.values`: the change for an ordinary update. That has no `where`, so `set` must suit rows that
 * need no change too. It throws `ConfigError` where a concern needs more than a column set.
 */
export function changeValues<TTable extends PgTable>(table: TTable, change: Change): ChangeValues<TTable> {
  const model = modelOf(table);
  const { event } = change;
  const none = { targets: undefined, reach: undefined, where: undefined, hooked: false };
  const write: TargetedWrite = { event, scoped: false, context: {}, asCaller: (tx) => tx, retry: restart, ...none };
  const { set, parts } = askForUpdate(model, write, normalized(model, change));
  for (const { concern, steps } of parts) {
    if (concern?.definition.observes || !(steps.guard ?? steps.lock ?? readsRows(steps))) continue;
    concern?.refuse(`would be left untrue by ${event}.values(). Call ${event}() instead.`);
  }
  return bindValues(model, set) as ChangeValues<TTable>;
}
