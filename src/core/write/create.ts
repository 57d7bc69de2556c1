import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Transaction } from '../../drizzle/database.js';
import { dependsOn, type ModelConcern, modelOf } from '../concern/model.js';
import type { CreateSteps, CreateWrite } from '../concern/steps.js';
import { invalid } from '../errors.js';
import { noteHook, restartable } from '../transaction/restart.js';
import { runHelper } from '../transaction/transaction.js';
import type { RowOf, Values } from '../types.js';
import type { NewValues } from '../values/values.js';
import { describeWrite, type WriteOptions } from './describe.js';
import { hooksOf, runAfterHooks } from './hooks.js';
import { insertRows, takesOneStatement } from './insert.js';
import { renormalizer, settle } from './new-rows.js';
import type { Changed } from './pipeline.js';
import { acceptValues, validate } from './validate.js';

interface Part {
  concern: ModelConcern;
  steps: CreateSteps;
}

/**
 * The parts that act before the insert. Those of one round take all their locks before any of them fills, which is the
 * order that updates keep too. A concern that needs what another one fills starts a new round.
 */
function roundsOf(parts: readonly Part[]): Part[][] {
  const rounds: Part[][] = [[]];
  for (const part of parts.filter(({ steps }) => steps.assign ?? steps.lock ?? steps.lockRelated ?? steps.fill)) {
    if (rounds.at(-1)!.some(({ concern, steps }) => steps.fill && dependsOn(part.concern, concern))) rounds.push([]);
    rounds.at(-1)!.push(part);
  }
  return rounds;
}

/**
 * Inserts one row and returns it. Columns that a concern fills are optional.
 *
 * @example const post = await createRow(db, posts, { title: 'Hello' });
 */
export async function createRow<TTable extends PgTable>(
  db: Database,
  table: TTable,
  values: NoInfer<NewValues<TTable>>,
  options?: WriteOptions,
): Promise<RowOf<TTable>> {
  const [row] = await createRows(db, table, [values], { actor: options?.actor });
  return row!;
}

/** Inserts any number of rows, all or none, and returns them in input order. */
export async function createRows<TTable extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: TTable,
  given: readonly NoInfer<NewValues<TTable>>[],
  options?: WriteOptions & { returning?: TReturning },
): Promise<Changed<TTable, TReturning>> {
  const model = modelOf(table);
  if (!Array.isArray(given)) throw invalid('values', 'must be an array of rows');
  const returning = options?.returning !== false;
  const result = (rows: Values[]): Changed<TTable, TReturning> => (returning ? rows : given.length) as never;
  if (given.length === 0) return result([]);

  const values = Array.from(given, (row) => acceptValues(db, model, row));
  let renormalize = renormalizer(model, values);
  await validate(model, 'create', values);

  const write: CreateWrite = Object.assign(describeWrite(db, 'create', options), { values, given });
  const before = hooksOf(table, 'before', 'create');
  const after = hooksOf(table, 'after', 'create');
  const plan = (): Part[] =>
    model.concerns.map((concern) => ({ concern, steps: concern.definition.create?.(concern, write) ?? {} }));

  async function insert(tx: Transaction, parts: Part[]): Promise<Values[]> {
    for (const round of roundsOf(parts)) {
      for (const { concern, steps } of round) {
        const { assign, lock } = steps;
        await settle(tx, model, concern.reads, values, renormalize);
        if (assign) for (const [index, row] of values.entries()) Object.assign(row, assign(row, index));
        await lock?.(tx);
      }
      for (const { steps } of round) await steps.lockRelated?.(tx);
      for (const { steps } of round) await steps.fill?.(tx);
    }
    const collisions = parts.flatMap(({ steps }) => steps.collision ?? []);
    const needsRows = returning || after.length > 0 || parts.some(({ steps }) => steps.followUp);
    const rows = await insertRows(tx, model, values, { collisions, returning: needsRows, prepare: renormalize });
    for (const { steps } of parts) await steps.followUp?.(tx, rows);
    await runAfterHooks(after, rows, write.asCaller(tx));
    return rows;
  }

  // A failed attempt has filled the rows, and the next would take those values for the caller's.
  function planAfresh(): Part[] {
    for (const [index, row] of given.entries()) values[index] = acceptValues(db, model, row);
    renormalize = renormalizer(model, values);
    return plan();
  }

  // Concerns plan after the before-hooks, which may change the values.
  async function afterHooks(tx: Transaction): Promise<Values[]> {
    noteHook(tx);
    for (const hook of before) await hook({ values: [...values], tx: write.asCaller(tx) });
    renormalize();
    return insert(tx, plan());
  }

  const rows = await runHelper(db, model, (primary) => {
    if (before.length > 0) return restartable(primary, model, afterHooks);
    const parts = plan();
    const simple =
      after.length === 0 && !parts.some(({ steps }) => steps.lock ?? steps.lockRelated ?? steps.fill ?? steps.followUp);
    if (simple && takesOneStatement(model, values)) return insert(primary, parts);
    let attempts = 0;
    return restartable(primary, model, (tx) => insert(tx, attempts++ === 0 ? parts : planAfresh()));
  });
  return result(rows);
}
