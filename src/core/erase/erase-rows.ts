import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Transaction } from '../../drizzle/database.js';
import { type Model, modelOf } from '../concern/model.js';
import type { RowChange, TargetedWrite, UpdateSteps } from '../concern/steps.js';
import { invalid, ValidationError } from '../errors.js';
import type { RowOf, Values } from '../types.js';
import type { Checked, WithColumns } from '../values/checked.js';
import type { ChangeValues } from '../values/values.js';
import type { Changed, VerbOptions } from '../write/describe.js';
import { divide, type OffersBatches } from '../write/divide.js';
import type { Part } from '../write/parts.js';
import { type Change, planUpdate } from '../write/plan-update.js';
import { runWrite, type Stages } from '../write/runner.js';
import type { Target } from '../write/target.js';
import { readsRows } from '../write/targeted.js';
import { acceptValues, writableColumn } from '../write/validate.js';
import { type Copies, declaresCopies, findCopies } from './copies.js';
import { forget, keepsValues } from './forget.js';
import { erasedKeys, madeFrom } from './keys.js';

/** What takes the place of each erased field: a value, SQL, or a function that gives a row its own value. */
export type ErasedValues<TTable extends PgTable> = {
  [K in keyof ChangeValues<TTable>]?:
    | Exclude<ChangeValues<TTable>[K], undefined>
    | ((row: RowOf<TTable>) => Exclude<ChangeValues<TTable>[K], undefined>);
};

type Maker = [key: string, make: (row: Values) => unknown];

/** The values, read and checked by the concerns. A field that `undefined` left as it is would pass for erased. */
function accept(db: Database, model: Model, given: Values): Values {
  const missing = Object.keys(given).find((key) => given[key] === undefined);
  if (missing !== undefined) throw invalid(missing, 'needs a value to take its place, such as null');
  const values = acceptValues(db, model, given);
  const issues = model.concerns.flatMap((concern) => concern.definition.validate?.(concern, values, 'update') ?? []);
  if (issues.length > 0) throw new ValidationError(issues);
  return values;
}

function fieldsOf(model: Model, values: unknown): string[] {
  const fields = typeof values === 'object' && values !== null && !Array.isArray(values) ? Object.keys(values) : [];
  if (fields.length === 0) throw invalid('values', 'must be an object with the fields to erase');
  for (const key of fields) {
    writableColumn(model, key);
    if (model.partitionKeys.includes(key)) throw invalid(key, 'says whose the row is, and cannot be erased');
  }
  return fields;
}

function erasing(db: Database, model: Model, values: Values): Change {
  const { keys, remade } = madeFrom(model, fieldsOf(model, values));
  const entries = Object.entries(values);
  const makers = entries.filter(([, value]) => typeof value === 'function') as Maker[];
  const common = Object.fromEntries(entries.filter(([, value]) => typeof value !== 'function'));
  const reachesOut = keepsValues(model) || declaresCopies(db, model, keys);

  function fill(_: Transaction, changes: readonly RowChange[]): void {
    for (const change of changes) {
      const own = Object.fromEntries(makers.map(([key, make]) => [key, make({ ...change.before })]));
      change.set(accept(db, model, own));
    }
  }

  function steps(write: TargetedWrite): UpdateSteps {
    let erased: string[] | undefined;
    let copies: Copies | undefined;
    async function check(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
      if (changes.length === 0) return;
      erased ??= await erasedKeys(tx, model, keys);
      copies ??= await findCopies(tx, model, erased);
      await copies.lock(tx, changes);
    }
    async function finish(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
      await forget(tx, model, { write, keys: erased!, deletes: false, changes });
      await copies!.erase(tx, write);
    }
    // The concerns are asked after the verb, and each gets a copy of this object.
    Object.assign(write, { erases: true });
    return { ...(makers.length > 0 && { fill }), ...(reachesOut && { check, finish }) };
  }

  const set = { ...remade, ...accept(db, model, common) };
  return {
    event: 'update',
    details: { erase: true },
    withDeleted: true,
    set,
    writes: makers.map(([key]) => key),
    steps,
  };
}

/** Whether the steps give the same result when they see the rows a batch at a time. */
function takesBatches({ concern, steps }: Part<UpdateSteps>): boolean {
  if (steps.guard) return false;
  if (!concern || !readsRows(steps) || concern.definition.erasure?.remake) return true;
  return !(steps.fill ?? steps.finish) && Boolean((steps.followUp as OffersBatches | undefined)?.divide);
}

/** Lets the runner write a batch at a time. It does so where neither the caller nor a hook needs the rows. */
function inBatches(stages: Stages<RowChange, TargetedWrite>): Stages<RowChange, TargetedWrite> {
  const { model, write, direct, parts } = stages;
  if (direct || write.hooked || write.targets?.length === 1 || !(parts as Part<UpdateSteps>[]).every(takesBatches))
    return stages;
  return { ...stages, divide: (tx, each) => divide(tx, model, write.where, false, each) };
}

/**
 * Overwrites fields of the targeted rows, soft-deleted ones too, and in the same transaction removes their old values
 * from wherever the table's concerns have put them, such as the audit log, the slug and its history.
 *
 * @example await eraseRows(db, users, { id }, { name: 'Deleted user', email: (user) => `${user.id}@erased.invalid` });
 */
export async function eraseRows<TTable extends PgTable, TReturning extends boolean = true, TColumns = unknown>(
  db: Database,
  table: WithColumns<TTable, TColumns>,
  target: Target<NoInfer<TTable>>,
  values: NoInfer<Checked<ErasedValues<TTable>, TColumns>>,
  options?: Omit<VerbOptions<TReturning>, 'withDeleted'>,
): Promise<Changed<TTable, TReturning>> {
  const model = modelOf(table);
  const change = erasing(db, model, values as Values);
  const plan = (): Stages<RowChange> => inBatches(planUpdate(db, model, target, change, options));
  return (await runWrite(db, plan, options?.returning !== false, options?.required)) as Changed<TTable, TReturning>;
}
