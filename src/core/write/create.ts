import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Transaction } from '../../drizzle/database.js';
import { modelOf } from '../concern/model.js';
import type { CreateWrite, Plan } from '../concern/steps.js';
import { invalid } from '../errors.js';
import type { RowOf, Values } from '../types.js';
import type { Checked, FirstCount, WithColumns } from '../values/checked.js';
import type { NewValues } from '../values/values.js';
import { carry, insertCopies, type StoredValues } from './copies.js';
import { type Changed, type WriteOptions, writeOptionsOf } from './describe.js';
import { type CreateOptions, planInsert } from './plan-create.js';
import { asPlan, runWrite, type Stages } from './runner.js';
import { acceptValues, validate } from './validate.js';

/** Checks the rows, and gives the function that plans their insert. */
async function planner(
  db: Database,
  table: PgTable,
  given: readonly Values[],
  options: CreateOptions | undefined,
): Promise<() => Stages<Values, CreateWrite>> {
  const model = modelOf(table);
  if (!Array.isArray(given)) throw invalid('values', 'must be an array of rows');
  const copy = (): Values[] => Array.from(given, (row) => acceptValues(db, model, row));
  const unused = [copy()];
  await validate(model, 'create', unused[0]!, given);
  return () => planInsert(db, model, given, () => unused.pop() ?? copy(), options);
}

/**
 * Inserts one row and returns it. Columns that a concern fills are optional.
 *
 * @example const post = await createRow(db, posts, { title: 'Hello' });
 */
export async function createRow<TTable extends PgTable, TColumns = unknown>(
  db: Database,
  table: WithColumns<TTable, TColumns>,
  values: NoInfer<Checked<NewValues<TTable>, TColumns, FirstCount>>,
  options?: WriteOptions,
): Promise<RowOf<TTable>> {
  const [row] = await createRows<TTable>(db, table, [values as NewValues<TTable>], writeOptionsOf(options));
  return row!;
}

/** Inserts any number of rows, all or none, and returns them in input order. */
export async function createRows<TTable extends PgTable, TReturning extends boolean = true, TColumns = unknown>(
  db: Database,
  table: WithColumns<TTable, TColumns>,
  given: readonly NoInfer<Checked<NewValues<TTable>, TColumns, FirstCount>>[],
  options?: WriteOptions & { returning?: TReturning },
): Promise<Changed<TTable, TReturning>> {
  const plan = await planner(db, table, given as readonly Values[], writeOptionsOf(options));
  return (await runWrite(db, plan, options?.returning !== false)) as Changed<TTable, TReturning>;
}

/** What `planCreate` takes, beside the options of a create. */
export interface PlanCreateOptions extends CreateOptions {
  /** For each row, values that come from stored rows. Those that the caller gives come first. */
  stored?: readonly StoredValues[] | undefined;
  /** With `stored`: default scopes do not hide the rows' parents. */
  lifts?: 'all' | undefined;
  /** With `stored`: the plan is for `lock` alone, and never runs. It asks no validator and no hook. */
  rehearsal?: boolean | undefined;
}

/** `createRows` as one write of a larger call: checked now, with the scope of `db`, and sent when the plan runs. */
export async function planCreate<TTable extends PgTable>(
  db: Database,
  table: TTable,
  given: readonly NoInfer<NewValues<TTable>>[],
  options?: PlanCreateOptions,
): Promise<Plan<CreateWrite>> {
  const { stored, lifts, rehearsal } = options ?? {};
  if (!stored) return asPlan(await planner(db, table, given, options));
  const model = modelOf(table);
  const carried = given.map((row, index) => carry(model, stored[index]!, row));
  const accept = (): Values[] =>
    Array.from(given, (row, index) => ({ ...carried[index]!.values, ...acceptValues(db, model, row) }));
  const whole: readonly Values[] = carried.map(({ values }, index) => ({ ...given[index], ...values }));
  const unused = [accept()];
  if (!rehearsal) await validate(model, 'create', unused[0]!, whole);
  const write = (tx: Transaction, rows: readonly Values[]): Promise<Values[]> =>
    insertCopies(
      tx,
      model,
      rows.map((row, index) => carried[index]!.exact(row)),
    );
  return asPlan(() => {
    const stages = planInsert(db, model, whole, () => unused.pop() ?? accept(), { write, ...options }, rehearsal);
    if (lifts) Object.assign(stages.write, { lifts });
    return stages;
  });
}
