import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { verbatim } from '../../drizzle/builders.js';
import { toText } from '../../drizzle/columns.js';
import type { Database, Transaction } from '../../drizzle/database.js';
import { describeColumn } from '../../drizzle/describe.js';
import { keysOf } from '../../drizzle/tables.js';
import { type Model, modelOf } from '../concern/model.js';
import { invalid, TargetError } from '../errors.js';
import { restart, restartableStatement } from '../transaction/restart.js';
import { runHelper } from '../transaction/transaction.js';
import type { Values } from '../types.js';
import type { Checked, WithColumns } from '../values/checked.js';
import { asKey } from '../values/keys.js';
import { type ChangeValues, isExpression, normalizeValue } from '../values/values.js';
import { type Changed, describeTargeted, type VerbOptions } from '../write/describe.js';
import { type Identity, keysAmong, ownValues, pick } from '../write/own-values.js';
import { planUpdate } from '../write/plan-update.js';
import { requireRow } from '../write/required.js';
import { runWrite } from '../write/runner.js';
import { allRows, type RowKey, resolveTarget } from '../write/target.js';
import { acceptValues, validate } from '../write/validate.js';
import { pair } from './match.js';
import { refuseRepeats } from './merge.js';
import { propose } from './proposal.js';
import { type Outline, outline, runSteps, updateStatement } from './update-statement.js';

/** A row's primary key with its changes. */
export type KeyedChanges<TTable extends PgTable> = ChangeValues<TTable> & {
  [K in Exclude<keyof RowKey<TTable>, keyof ChangeValues<TTable>>]?: RowKey<TTable>[K];
};

/** One text for the spellings of a key that the database counts as equal. */
function spelling(column: PgColumn, text: string): string {
  const { kind, customType } = describeColumn(column);
  if (kind === 'uuid') return text.replaceAll('-', '').toLowerCase();
  if (kind === 'integer') return `${BigInt(text)}`;
  if (kind === 'decimal')
    return text.includes('e') ? `${Number(text)}` : text.replace(/(\.\d*?)0+$/, '$1').replace(/\.$/, '');
  return /^citext/i.test(customType ?? '') ? text.toLowerCase() : text;
}

/** The primary key's texts. A part that its column cannot hold is `null`, which no row has. */
function identify(columns: readonly PgColumn[], keys: readonly string[], row: Values): Identity {
  return columns.map((column, index) => toText(column, asKey(column, row[keys[index]!]) ?? null) ?? null);
}

function nameOf(columns: readonly PgColumn[], identity: Identity): string | undefined {
  return identity.includes(null) ? undefined : columns.map((column, at) => spelling(column, identity[at]!)).join('\0');
}

/** The whole call as one UPDATE. Each of `rows` holds its key and its changes. */
async function updateAtOnce(
  tx: Transaction,
  model: Model,
  plan: Outline,
  rows: readonly Values[],
  where: SQL | undefined,
  returning: boolean,
): Promise<Values[] | number> {
  const [rule] = keysOf(model.table).unique;
  const proposal = await propose(tx, model, rows, [...rule!.keys, ...plan.keys], {});
  const pairing = pair(tx, model, rule!, proposal, plan.keys);
  const steps = { '~updated': updateStatement(tx, model, plan, pairing, pairing.relation, where) };
  const fields = returning ? model.columns : { count: sql`count(*)`.mapWith(Number) };
  const result = returning ? sql`select * from "~updated" order by "~n"` : sql`select from "~updated"`;
  const found = await runSteps<Values>(tx, model, steps, result, fields);
  return returning ? found : (found[0]!.count as number);
}

/**
 * Gives each row its own changes, all or none, and returns the changed rows in input order. Each holds its primary key.
 * A `version` in one is checked. A key that reaches no row is passed over, as is a row without changes.
 *
 * @example await updateEach(db, products, [{ id: 1, price: 12 }, { id: 2, price: 9, name: 'Tea' }]);
 */
export async function updateEach<TTable extends PgTable, TReturning extends boolean = true, TColumns = unknown>(
  db: Database,
  table: WithColumns<TTable, TColumns>,
  rows: readonly NoInfer<Checked<KeyedChanges<TTable>, TColumns>>[],
  options?: VerbOptions<TReturning>,
): Promise<Changed<TTable, TReturning>> {
  const model = modelOf(table);
  const given = rows as readonly Values[];
  if (!Array.isArray(given)) throw invalid('values', 'must be an array of rows');
  const { primary, unique } = keysOf(table);
  if (primary.length === 0) throw new TargetError(`${model.name}: updateEach needs a primary key.`);
  const columns = model.columnsAt(primary);
  const named = keysAmong(given).filter((key) => !primary.includes(key));
  const plan = outline(
    db,
    model,
    given,
    named.filter((key) => Object.hasOwn(model.columns, key)),
    options,
  );
  const changing = named.filter((key) => !(key in plan.set));
  const asGiven = given.map((row) => pick(row, changing));
  const changes = asGiven.map((row) => acceptValues(db, model, row));

  const identities = given.map((row) => identify(columns, primary, row));
  const firsts = new Map<string | number, number>();
  const places = identities.map((identity, index) => {
    const name = nameOf(columns, identity) ?? index;
    return { first: firsts.get(name) ?? (firsts.set(name, index) && index) };
  });
  refuseRepeats(unique[0]!, places);

  const active = [...given.keys()].filter((index) => Object.keys(changes[index]!).length > 0);
  const activeOf = <T>(items: readonly T[]): T[] => active.map((index) => items[index]!);
  await validate(model, 'update', activeOf(changes), activeOf(asGiven), given.length > 1 ? active : undefined);
  const returning = options?.returning !== false;
  const keys = keysAmong(changes);

  let result: Values[] | number;
  if (plan.isPlain && !changes.some((row) => Object.values(row).some(isExpression))) {
    const { where } = describeTargeted(db, model, allRows, { event: 'update' }, options);
    const keyed = active
      .filter((index) => !identities[index]!.includes(null))
      .map((index) => {
        const row = changes[index]!;
        for (const [at, key] of primary.entries())
          row[key] = normalizeValue(columns[at]!, asKey(columns[at]!, given[index]![key]));
        return row;
      });
    const none = returning ? [] : 0;
    if (keyed.length === 0 && !options?.required) return none as Changed<TTable, TReturning>;
    const attempt = async (tx: Transaction): Promise<Values[] | number> => {
      const done = keyed.length > 0 ? await updateAtOnce(tx, model, { ...plan, keys }, keyed, where, returning) : none;
      if (!options?.required || (typeof done === 'number' ? done : done.length) > 0) return done;
      const verb = { event: 'update', where: resolveTarget(model, activeOf(given)).where };
      return (await requireRow(tx, model, describeTargeted(db, model, given, verb, options))) ? restart() : done;
    };
    result = await runHelper(db, model, (tx) => restartableStatement(tx, model, () => attempt(tx)));
  } else {
    const where = active.length < given.length ? resolveTarget(model, activeOf(given)).where : undefined;
    const own = ownValues(model, identities, changes, keys);
    result = await runWrite(
      db,
      () => planUpdate(db, model, given, { event: 'update', set: {}, where }, options, own),
      returning,
      options?.required,
    );
    const stored = columns.map(verbatim);
    const placeOf = (row: Values): number =>
      firsts.get(nameOf(columns, identify(stored, primary, row))!) ?? given.length;
    if (typeof result !== 'number')
      result = result
        .map((row) => ({ row, place: placeOf(row) }))
        .sort((a, b) => a.place - b.place)
        .map(({ row }) => row);
  }
  return result as Changed<TTable, TReturning>;
}
