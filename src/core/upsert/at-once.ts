import { isTransaction, type Transaction } from '../../drizzle/database.js';
import type { CreateSteps } from '../concern/steps.js';
import { ConfigError, ConflictError, ValidationError } from '../errors.js';
import { restartable } from '../transaction/restart.js';
import type { Values } from '../types.js';
import { isExpression } from '../values/values.js';
import { hooksOf } from '../write/hooks.js';
import { keysAmong, pick } from '../write/own-values.js';
import { planInsert } from '../write/plan-create.js';
import { runWrite } from '../write/runner.js';
import { validate } from '../write/validate.js';
import { keysOfRule } from './match.js';
import { drawDefaults, type Incoming, refuseRepeats } from './merge.js';
import { propose } from './proposal.js';
import { runUpsertStatement, type Settled, type UpsertStatement, wasOvertaken } from './upsert-statement.js';

const MAX_PASSES = 100;
/** After so many statements that were overtaken, the call opens a transaction. */
const PASSES_ALONE = 5;

type Wanted = Omit<UpsertStatement, 'proposal' | 'insert' | 'allOrNone'>;

/** The concerns' steps for an insert of the rows. It sends nothing. */
export function createStepsOf({ db, model, given, rows, writeOptions }: Incoming): CreateSteps[] {
  // Nothing fills the rows of a plan that does not run.
  const { parts } = planInsert(db, model, given, () => [...rows], writeOptions, true);
  return parts.map(({ steps }) => steps as CreateSteps);
}

/** The columns of the insert, where a select can give them: it has no DEFAULT, and no room for SQL row by row. */
function columnsOf(rows: readonly Values[]): UpsertStatement['insert'] {
  const keys: string[] = [];
  const shared: Values = {};
  for (const key of keysAmong(rows)) {
    const first = rows[0]![key];
    const fits = (value: unknown): boolean =>
      isExpression(first) ? value === first : value !== undefined && !isExpression(value);
    if (!rows.every((row) => fits(row[key]))) return undefined;
    if (isExpression(first)) shared[key] = first;
    else keys.push(key);
  }
  return { keys, shared };
}

/** Which checks apply to a row depends on whether it exists. That does not matter where all rows pass them all. */
async function passesEitherWay({ model, rows, given }: Incoming, { update }: Wanted): Promise<boolean> {
  if (!model.concerns.some(({ definition }) => definition.validate)) return true;
  try {
    await validate(model, 'create', rows, given);
    const changes = rows.map((row) => pick(row, update.keys));
    await validate(model, 'update', changes, given);
    return true;
  } catch (error) {
    if (error instanceof ValidationError) return false;
    throw error;
  }
}

async function settle(tx: Transaction, incoming: Incoming, wanted: Wanted): Promise<Settled[] | undefined> {
  const { model, rows, implied } = incoming;
  drawDefaults(incoming, Object.keys(model.columns));
  const insert = columnsOf(rows);
  const matched = keysOfRule(tx, model, wanted.rule);
  if (!insert || matched.some((key) => key in insert.shared)) return undefined;
  const keys = [...matched, ...wanted.update.keys, ...insert.keys];
  const settled: Settled[] = [];
  let open = [...rows.keys()];
  // A statement cannot see a row that another connection has written while it ran. The next one can.
  for (let pass = 1; open.length > 0; pass++) {
    if (pass > MAX_PASSES) throw new ConflictError(`${model.name}: the rows kept changing under this call. Try again.`);
    // Outside a transaction each statement commits, so it must not write only some rows. Inside one, the last pass
    // fails in the same way, or a caller who caught the error could commit the passes before it.
    const allOrNone = rows.length > 1 && (!isTransaction(tx) || pass === MAX_PASSES);
    const proposal = await propose(
      tx,
      model,
      open.map((index) => rows[index]!),
      keys,
      implied,
    );
    const statement = { ...wanted, proposal, insert, allOrNone };
    const found = await runUpsertStatement(tx, model, statement, open.length).catch((error): undefined[] => {
      if (wasOvertaken(error)) return [];
      throw error;
    });
    refuseRepeats(wanted.rule, found);
    if (found.some((each) => each?.outcome === 'uncovered')) return undefined;
    for (const [at, each] of found.entries()) if (each) settled[open[at]!] = each;
    open = open.filter((_, at) => !found[at]);
    // A large call may lose to a stream of small ones every time. In a transaction each pass keeps what it has written.
    if (open.length > 0 && allOrNone && pass === PASSES_ALONE) {
      try {
        return await restartable(tx, model, (inner) => settle(inner, incoming, wanted));
      } catch (error) {
        // A driver without transactions can only go on as before.
        if (!(error instanceof ConfigError)) throw error;
      }
    }
  }
  return settled;
}

/** The upsert as one statement with no transaction. It gives `undefined`, with nothing written, where that will not do. */
export async function upsertAtOnce(
  incoming: Incoming,
  steps: readonly CreateSteps[],
  wanted: Wanted,
): Promise<Settled[] | undefined> {
  const { db, model, given, rows } = incoming;
  const hooks = (['validate', 'before', 'after'] as const).flatMap((moment) => hooksOf(model.table, moment, 'create'));
  const needsMore = steps.some((own) => own.lock ?? own.lockRelated ?? own.fill ?? own.collision ?? own.followUp);
  if (needsMore || hooks.length > 0 || !columnsOf(rows) || !(await passesEitherWay(incoming, wanted))) return undefined;

  let settled: Settled[] | undefined;
  async function write(tx: Transaction, filled: readonly Values[]): Promise<Values[]> {
    settled = await settle(tx, { ...incoming, rows: filled }, wanted);
    return [];
  }
  const copy = (): Values[] => rows.map((row) => ({ ...row }));
  const options = { ...incoming.writeOptions, write };
  await runWrite(db, () => Object.assign(planInsert(db, model, given, copy, options), { single: true }), true);
  return settled;
}
