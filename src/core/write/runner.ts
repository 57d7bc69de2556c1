import type { SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { type Database, isTransaction, type Transaction } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import { type Model, modelOf } from '../concern/model.js';
import type { Collision, Plan, TargetedWrite, Write } from '../concern/steps.js';
import { hookHasRun, restart, restartable, restartableStatement } from '../transaction/restart.js';
import { runHelper } from '../transaction/transaction.js';
import type { Values } from '../types.js';
import { type HookedWrite, hookRunnerOf, hooksOf } from './hooks.js';
import { lockTogether, placeOf } from './lock-order.js';
import { feeds, type Part } from './parts.js';
import { runPhase } from './phase.js';
import { requireRow } from './required.js';

const UNIQUE_VIOLATION = '23505';

/** The steps that creates, updates and deletes have in common. A row is new values, or a `RowChange`. */
export interface Steps<TRow> {
  alongside?(tx: Transaction): Promise<readonly Plan[]>;
  lock?(tx: Transaction): unknown;
  queue?: { lock(tx: Transaction): unknown };
  lockRelated?(tx: Transaction): unknown;
  assign?: unknown;
  fill?: unknown;
  collision?: Collision<TRow> | undefined;
  followUp?(tx: Transaction, rows: readonly TRow[]): unknown;
  finish?(tx: Transaction, rows: readonly TRow[]): unknown;
}

/** What the planner makes of one write. A create, an update and a delete differ in these stages alone. */
export interface Stages<TRow = unknown, TWrite extends Write = Write> extends HookedWrite {
  readonly model: Model;
  readonly write: TWrite;
  /** Writers come before readers. */
  readonly parts: readonly Part<Steps<TRow>>[];
  /** It has no rows, and sends nothing. */
  readonly empty?: boolean;
  /** It is the first attempt of a call that makes no other write. */
  isFirst?: boolean;
  /** It needs no transaction. */
  readonly single: boolean;
  /** Inside a transaction it gets a savepoint all the same. */
  readonly savepoint?: boolean | undefined;
  /** The rows to lock, where it has any. */
  readonly existing?: { readonly where: SQL | undefined };
  /** What has to happen before the locks. It gives the parts that can name theirs by then. */
  prepare?(tx: Transaction): Promise<readonly Part<Steps<TRow>>[]>;
  checkGuards?(tx: Transaction): Promise<unknown>;
  /** The whole write, where nothing has to see the rows first. */
  readonly direct?: ((tx: Transaction, returning: boolean) => Promise<Values[] | number>) | undefined;
  /** Where the steps can take the rows in batches: runs `write` on each batch's condition, and adds up what it gives. */
  readonly divide?:
    | ((tx: Transaction, write: (batch: SQL | undefined) => Promise<number>) => Promise<number>)
    | undefined;
  /** Gives the rows, checked, and filled by each part. */
  fill(tx: Transaction, batch?: SQL): Promise<readonly TRow[]>;
  /** The write itself. It gives the rows that it has written, or where nobody needs them it may give their number. */
  store(
    tx: Transaction,
    rows: readonly TRow[],
    collisions: Collision<TRow>[],
    returning: boolean,
  ): Promise<TRow[] | number>;
  /** A written row as the caller gets it. */
  result(row: TRow): Values;
  /** A written row as it was. A create has none. */
  previous?(row: TRow): Values;
}

/** Takes the locks of several writes: first each concern's own, such as a list's, then rows, parents before children. */
async function lock(tx: Transaction, given: readonly Stages[], withRows: boolean): Promise<void> {
  const all = [...given];
  const parts: (Part<Steps<unknown>> & { place: string })[] = [];
  for (const stages of all) {
    const { model, empty, prepare } = stages;
    for (const part of empty ? [] : ((await prepare?.(tx)) ?? stages.parts)) {
      const { concern } = part;
      const steps: Steps<unknown> = part.steps.queue ? { ...part.steps, lock: part.steps.queue.lock } : part.steps;
      for (const plan of (await steps.alongside?.(tx)) ?? []) all.push(stagesOf(Object.assign(plan, { locked: tx })));
      // The order of the parts depends on the call. That of their locks must not.
      const turn = String(model.concerns.indexOf(concern!) + 1).padStart(4);
      if (steps.lock ?? steps.lockRelated) parts.push({ ...part, steps, place: `${placeOf(model)} ${turn}` });
    }
  }
  for (const { model, existing, empty } of withRows || all.length > 1 ? all : []) {
    const steps = { lockRelated: lockTogether(() => [{ table: model.table, wanted: existing?.where }]) };
    if (existing && !empty) parts.push({ steps, place: `${placeOf(model)} ~` } as (typeof parts)[number]);
  }
  parts.sort((a, b) => Number(a.place > b.place) - Number(a.place < b.place));
  await runPhase(tx, 'lock', parts);
  await runPhase(tx, 'lockRelated', parts);
}

function collisionsOf<TRow>(parts: Stages<TRow>['parts']): Collision<TRow>[] {
  return parts.flatMap((part) => {
    const { collision } = part.steps;
    if (!collision || collision.applies?.() === false) return [];
    // One that only follows up sees the values as they are stored.
    if (!parts.some((reader) => (reader.steps.assign ?? reader.steps.fill ?? reader.steps.lock) && feeds(part, reader)))
      return collision;
    // Other concerns have gone by the values that collided, so all of them have to start again.
    return { keys: collision.keys, resolve: async (...args) => (await collision.resolve(...args)) && restart() };
  });
}

async function writeRows<TRow>(
  tx: Transaction,
  stages: Stages<TRow>,
  returning: boolean,
  batch?: SQL,
): Promise<TRow[] | number> {
  const rows = await stages.fill(tx, batch);
  if (rows.length === 0) return [];
  const { parts } = stages;
  const needed = returning || parts.some(({ steps }) => steps.followUp);
  const collisions = collisionsOf(parts);
  // One row seldom collides, so its first attempt spares the savepoint, and a collision starts the call again.
  const hopeful = stages.isFirst && stages.existing && rows.length === 1 && collisions.length > 0 && !hookHasRun(tx);
  const written = await stages.store(tx, rows, hopeful ? [] : collisions, needed).catch((error) => {
    if (hopeful && failureOf(error)?.code === UNIQUE_VIOLATION) restart();
    throw error;
  });
  if (typeof written === 'number') return written;
  if (written.length > 0)
    for (const phase of ['followUp', 'finish'] as const) await runPhase(tx, phase, parts, written);
  return written;
}

function countOf(written: unknown[] | number): number {
  return typeof written === 'number' ? written : written.length;
}

/** The life of every write: lock, read and fill, write, follow up, after-hook. Each only where something needs it. */
async function run<TRow>(
  tx: Transaction,
  stages: Stages<TRow>,
  returning: boolean,
  locked = false,
): Promise<Values[] | number> {
  const { model, write, direct, result, previous } = stages;
  if (stages.empty) return returning ? [] : 0;
  if (stages.single && direct) return direct(tx, returning);
  if (!locked) await lock(tx, [stages as Stages], false);
  const needed = returning || hooksOf(model.table, 'after', write.event).length > 0;
  if (stages.divide && !needed)
    return stages.divide(tx, async (batch) => countOf(await writeRows(tx, stages, false, batch)));
  const written = await (direct ? direct(tx, needed) : writeRows(tx, stages, needed));
  if (typeof written === 'number') return written;
  const rows = direct ? (written as Values[]) : (written as TRow[]).map(result);
  await hookRunnerOf(model.table)?.after(
    tx,
    stages,
    rows,
    previous && !direct ? (written as TRow[]).map(previous) : rows,
  );
  return returning ? rows : rows.length;
}

/** `run` for a call with `required`. Only one that has changed nothing pays for a look at why. */
async function runRequired<TRow>(
  tx: Transaction,
  stages: Stages<TRow>,
  returning: boolean,
): Promise<Values[] | number> {
  const result = await run(tx, stages, returning);
  if (countOf(result) > 0) return result;
  const write = stages.write as TargetedWrite;
  // A row that is waiting for the change has come within reach since the write.
  return (await requireRow(tx, stages.model, write)) && !write.hooked ? restart() : result;
}

/** Runs a call that is one write. Each attempt has a plan of its own, since a failed one has left values in its plan. */
export function runWrite<TRow>(
  db: Database,
  plan: () => Stages<TRow>,
  returning: boolean,
  required?: boolean,
): Promise<Values[] | number> {
  const first = plan();
  const { model } = first;
  first.isFirst = true;
  let attempts = 0;
  const attempt = (tx: Transaction): Promise<Values[] | number> =>
    (required ? runRequired : run)(tx, attempts++ ? plan() : first, returning);
  return runHelper(db, model, (primary) =>
    first.empty || (first.single && !(first.savepoint && isTransaction(primary)))
      ? restartableStatement(primary, model, () => attempt(primary))
      : restartable(primary, model, attempt),
  );
}

/**
 * Runs a call of several writes, on the primary and in one transaction or savepoint. `tx` has no scope: plans carry
 * their caller's. `work` starts again when it calls `retry` or loses a deadlock, as long as no hook has run.
 */
export function runCall<T>(
  db: Database,
  table: PgTable,
  work: (tx: Transaction, retry: () => never) => Promise<T>,
): Promise<T> {
  const model = modelOf(table);
  return runHelper(db, model, (primary) => restartable(primary, model, (tx) => work(tx, restart)));
}

function stagesOf(plan: Plan): Stages {
  return (plan as Plan & { stages: Stages }).stages;
}

/** A write as part of a larger call, whose transaction it shares. */
export function asPlan<TRow, TWrite extends Write>(plan: () => Stages<TRow, TWrite>): Plan<TWrite> {
  const stages = plan();
  function runIn<T>(tx: Transaction, returning: boolean): Promise<T> {
    const locked = result.locked === tx;
    if (stages.single || !hookHasRun(tx)) return run(tx, stages, returning, locked) as Promise<T>;
    // The whole call can no longer start again, so this write gets a savepoint to go back to.
    return restartable(tx, stages.model, (inner) => run(inner, plan(), returning)) as Promise<T>;
  }
  const result: Plan<TWrite> & { stages: unknown; locked?: Transaction } = {
    stages,
    write: stages.write,
    async lock(tx, ...others) {
      await lock(tx, [result, ...others].map(stagesOf), true);
      for (const each of [result, ...others]) Object.assign(each, { locked: tx });
    },
    run: (tx) => runIn(tx, true),
    count: (tx) => runIn(tx, false),
    async checkGuards(tx) {
      await stages.checkGuards?.(tx);
    },
  };
  return result;
}
