import type { SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { countChanged, type Database, type Mutation, type Transaction } from '../../drizzle/database.js';
import { returningRows } from '../../drizzle/returning.js';
import type { Model } from '../concern/model.js';
import type { DeleteWrite, RowChange, UpdateSteps } from '../concern/steps.js';
import { ConfigError } from '../errors.js';
import { type Visibility, visibleRows, withinScope } from '../scope/scope.js';
import { isRetry, noteHook, restartable, restartableStatement, retry } from '../transaction/restart.js';
import { runHelper } from '../transaction/transaction.js';
import type { RowOf, Values } from '../types.js';
import { allOf } from '../values/condition.js';
import { describeWrite, type WriteOptions } from './describe.js';
import { enforce, passing } from './guards.js';
import { hooksOf, runAfterHooks } from './hooks.js';
import { amongChanges, lockRows } from './locked-rows.js';
import { resolveTarget } from './target.js';

/** The last argument of every verb. */
export interface VerbOptions<TReturning extends boolean = boolean> extends WriteOptions {
  /** `false` gives the number of rows instead of the rows. */
  returning?: TReturning;
  /** Soft-deleted rows are reached too. */
  withDeleted?: boolean;
}

/** What a verb resolves to: the rows that it changed, or their number. */
export type Changed<TTable extends PgTable, TReturning extends boolean> = TReturning extends false
  ? number
  : RowOf<TTable>[];

/** What an update and a delete do differently. */
export interface Operation {
  steps: readonly UpdateSteps[];
  /** What an update sets. */
  set?: Values;
  /** The whole write, where nothing has to see the rows first. */
  direct(db: Transaction, where: SQL | undefined, returning: boolean): Promise<Values[] | number>;
  /** Writes rows that are locked, and gives the changes that took place. */
  locked(tx: Transaction, changes: RowChange[]): Promise<RowChange[]>;
}

export function describeTargeted(
  db: Database,
  model: Model,
  target: unknown,
  verb: Visibility & { event: string; where?: SQL | undefined },
  options: VerbOptions | undefined,
): DeleteWrite {
  const { where: wanted, rows } = resolveTarget(model, target);
  const where = rows ? wanted : withinScope(db, wanted);
  const withDeleted = verb.withDeleted ?? options?.withDeleted;
  const visible = visibleRows(db, model, { withDeleted, lifts: verb.lifts });
  const reach = allOf(where, visible);
  const own = { targets: rows, reach, where: verb.where ? allOf(where, visible, verb.where) : reach, retry };
  // Not a spread: one that adds keys takes V8 longer than all the rest of this function.
  return Object.assign(describeWrite(db, verb.event, options), own);
}

export function readsRows({ lockRelated, check, fill, followUp, finish, collision }: UpdateSteps): boolean {
  return Boolean(lockRelated ?? check ?? fill ?? followUp ?? finish ?? collision);
}

export async function runMutation(db: Transaction, mutation: Mutation, returning: boolean): Promise<Values[] | number> {
  return returning ? returningRows(mutation) : countChanged(db, mutation);
}

/** Lock, read, check, before-hook, fill, write, follow-up, after-hook: each only where something needs it. */
export function runPipeline(
  db: Database,
  model: Model,
  write: DeleteWrite,
  operation: Operation,
  returning: boolean,
): Promise<Values[] | number> {
  const { steps } = operation;
  const before = hooksOf(model.table, 'before', write.event);
  const after = hooksOf(model.table, 'after', write.event);
  const guards = steps.flatMap((step) => step.guard ?? []);
  const reads = before.length > 0 || steps.some(readsRows);

  async function read(tx: Transaction, where: SQL | undefined): Promise<RowChange[]> {
    const locked = await lockRows(tx, model, where, operation.set);
    for (const step of steps) await step.check?.(tx, locked);
    return locked;
  }

  /** A hook may have changed or deleted its own rows, and the concerns go by what they were. A retry would rerun it. */
  function readAgain(tx: Transaction, locked: readonly RowChange[]): Promise<RowChange[]> {
    return read(tx, amongChanges(model, locked)).catch((error) => {
      const problem = `a hook before ${write.event} gave its own rows another scope or parent. Do that before the call.`;
      throw isRetry(error) ? new ConfigError(`${model.name}: ${problem}`) : error;
    });
  }

  async function writeLocked(tx: Transaction): Promise<Values[]> {
    let locked = await read(tx, write.where);
    if (locked.length === 0) return [];
    if (before.length > 0) noteHook(tx);
    for (const hook of before)
      await hook({ rows: locked.map((change) => ({ ...change.before })), tx: write.asCaller(tx) });
    if (before.length > 0 && steps.some(readsRows)) locked = await readAgain(tx, locked);
    if (locked.length === 0) return [];
    for (const step of steps) await step.fill?.(tx, locked);
    const changes = await operation.locked(tx, locked);
    if (changes.length === 0) return [];
    for (const step of steps) await step.followUp?.(tx, changes);
    for (const step of steps) await step.finish?.(tx, changes);
    return changes.map((change) => change.after ?? change.before);
  }

  async function inTransaction(tx: Transaction): Promise<Values[] | number> {
    for (const step of steps) await step.lock?.(tx);
    for (const step of steps) await step.lockRelated?.(tx);
    if (guards.length > 0) {
      await lockRows(tx, model, write.reach, operation.set);
      await enforce(tx, model, write, guards);
    }
    const rows = await (reads ? writeLocked(tx) : operation.direct(tx, write.where, returning || after.length > 0));
    if (typeof rows === 'number') return rows;
    await runAfterHooks(after, rows, write.asCaller(tx));
    return returning ? rows : rows.length;
  }

  async function alone(primary: Transaction): Promise<Values[] | number> {
    if (guards.length === 0) return operation.direct(primary, write.where, returning);
    const result = await operation.direct(primary, allOf(write.where, passing(guards)), returning);
    const missed = (typeof result === 'number' ? result : result.length) === 0;
    // A row that passes by now has changed again since the statement.
    return missed && (await enforce(primary, model, write, guards)) ? retry() : result;
  }

  const simple =
    !reads &&
    after.length === 0 &&
    !steps.some((step) => step.lock) &&
    (guards.length === 0 || write.targets?.length === 1);

  return runHelper(db, model, async (primary) => {
    if (write.targets?.length === 0) return returning ? [] : 0;
    return simple
      ? restartableStatement(primary, model, () => alone(primary))
      : restartable(primary, model, inTransaction);
  });
}
