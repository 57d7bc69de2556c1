import type { SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { asMutation, type Database, type Transaction } from '../../drizzle/database.js';
import { type Model, type ModelConcern, modelOf } from '../concern/model.js';
import type { DeleteWrite, UpdateSteps } from '../concern/steps.js';
import type { Visibility } from '../scope/scope.js';
import { retry } from '../transaction/restart.js';
import type { Values } from '../types.js';
import { bindValues, type ChangeValues, normalizeValues, untouched } from '../values/values.js';
import { pastCollisions } from './collisions.js';
import { amongChanges, updateLocked } from './locked-rows.js';
import {
  type Changed,
  describeTargeted,
  type Operation,
  readsRows,
  runMutation,
  runPipeline,
  type VerbOptions,
} from './pipeline.js';
import type { Target } from './target.js';

/** What a verb does to its rows. */
export interface Change extends Visibility {
  /** The verb's name. Its hooks are `before<Event>` and `after<Event>`. */
  event: string;
  /** What to set, by key: values or SQL. */
  set: Values;
  /** The targeted rows that would really change. The others are left alone, and hooks do not see them. */
  where?: SQL | undefined;
  /** `false` leaves `updatedAt`, and any other column with `$onUpdate`, alone. */
  touch?: boolean;
  /** The verb's own steps, which run before the concerns'. */
  steps?(write: DeleteWrite): UpdateSteps;
  /**
   * Takes the place of the UPDATE, for a verb that changes one row at most. It gets the row's condition and the values
   * for `.set()`, and gives back the row if it changed.
   */
  write?(tx: Transaction, update: { where: SQL | undefined; set: Values }): Promise<Values[]>;
}

interface Plan {
  set: Values;
  steps: [UpdateSteps, ModelConcern?][];
}

/** Asks each concern for its part. `set` has been normalised. */
function plan(model: Model, write: DeleteWrite, change: Change, given: Values): Plan {
  const set = { ...given };
  const steps: Plan['steps'] = [];
  const add = (part: UpdateSteps | undefined, concern?: ModelConcern): void => {
    if (part?.set) Object.assign(set, normalizeValues(model, part.set));
    if (part) steps.push([part, concern]);
  };
  add(change.steps?.(write));
  const update = Object.assign({ set, given }, write);
  for (const concern of model.concerns) add(concern.definition.update?.(concern, update), concern);
  return { steps, set: change.touch === false ? { ...untouched(model), ...set } : set };
}

/** `changeRows` for a change whose `set` has been normalised. */
export function applyChange(
  db: Database,
  model: Model,
  target: unknown,
  change: Change,
  options: VerbOptions | undefined,
): Promise<Values[] | number> {
  const write = describeTargeted(db, model, target, change, options);
  const { set, steps: parts } = plan(model, write, change, change.set);
  const steps = parts.map(([part]) => part);
  const operation: Operation = {
    steps,
    set,
    async direct(tx, where, returning) {
      const values = bindValues(model, set);
      if (!change.write) return runMutation(tx, asMutation(tx.update(model.table).set(values).where(where)), returning);
      const rows = await change.write(tx, { where, set: values });
      return returning ? rows : rows.length;
    },
    async locked(tx, changes) {
      const collisions = steps.flatMap((step) => step.collision ?? []);
      await pastCollisions(tx, model, collisions, changes, async (attempt) => {
        if (!change.write) return updateLocked(attempt, model, set, changes);
        const values = bindValues(model, { ...set, ...changes[0]!.own });
        [changes[0]!.after] = await change.write(attempt, { where: amongChanges(model, changes), set: values });
      });
      return changes.filter(({ after }) => after);
    },
  };
  return runPipeline(db, model, write, operation, options?.returning !== false);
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
  const result = await applyChange(db, model, target, { ...change, set: normalizeValues(model, change.set) }, options);
  return result as Changed<TTable, TReturning>;
}

/**
 * The body of a verb's `.values`: the change for an ordinary update. That has no `where`, so `set` must suit rows that
 * need no change too. It throws `ConfigError` where a concern needs more than a column set.
 */
export function changeValues<TTable extends PgTable>(table: TTable, change: Change): ChangeValues<TTable> {
  const model = modelOf(table);
  const { event } = change;
  const none = { targets: undefined, reach: undefined, where: undefined };
  const write: DeleteWrite = { event, scoped: false, context: {}, asCaller: (tx) => tx, retry, ...none };
  const { set, steps } = plan(model, write, change, normalizeValues(model, change.set));
  for (const [part, concern] of steps) {
    if (concern?.definition.observes || !(part.lock ?? readsRows(part))) continue;
    concern?.refuse(`would be left untrue by ${event}.values(). Call ${event}() instead.`);
  }
  return bindValues(model, set) as ChangeValues<TTable>;
}
