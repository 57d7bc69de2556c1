import { sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Transaction } from '../../drizzle/database.js';
import { keysOf, type Uniqueness } from '../../drizzle/tables.js';
import { filledKeys, keyList, type Model, modelOf } from '../concern/model.js';
import { type Replacer, revivalOf } from '../concern/replacing.js';
import { ConfigError, ConflictError, ValidationError } from '../errors.js';
import { plainOf, visibleRows } from '../scope/scope.js';
import { restart } from '../transaction/restart.js';
import { runHelper } from '../transaction/transaction.js';
import type { RowOf, Values } from '../types.js';
import { allOf } from '../values/condition.js';
import type { NewValues } from '../values/values.js';
import type { WriteOptions } from '../write/describe.js';
import { hooksOf } from '../write/hooks.js';
import { keysAmong, ownValues, pick } from '../write/own-values.js';
import type { Change } from '../write/plan-update.js';
import { allRows } from '../write/target.js';
import { validate } from '../write/validate.js';
import { createStepsOf, upsertAtOnce } from './at-once.js';
import { findMatches, keysOfRule, pair } from './match.js';
import {
  accept,
  type Decision,
  drawDefaults,
  type Incoming,
  merge,
  refuseRepeats,
  scopedKeys,
  type Update,
} from './merge.js';
import { differsIn, heldValues, opaqueAmong, prepareMatches } from './opaque.js';
import { type Proposal, propose } from './proposal.js';
import { outline } from './update-statement.js';
import { type Outcome, runUpsertStatement, type Settled } from './upsert-statement.js';

type KeyOf<TTable extends PgTable> = keyof RowOf<TTable> & string;

/** What `findOrCreateRow` takes. */
export interface MatchOptions<TTable extends PgTable> extends WriteOptions {
  /** The key or keys of a unique constraint, without the tenant's. */
  on: KeyOf<TTable> | readonly KeyOf<TTable>[];
  /** A match that is soft-deleted is restored. */
  withDeleted?: boolean | undefined;
}

/** What `upsertRows` takes. */
export interface UpsertOptions<TTable extends PgTable, TReturning extends boolean = boolean>
  extends MatchOptions<TTable> {
  /** What may be overwritten. The default is all that a row gives, apart from its keys. `[]` means insert or ignore. */
  update?: readonly KeyOf<TTable>[] | undefined;
  /** `false` gives numbers instead of the rows. */
  returning?: TReturning;
}

/** What `upsertRows` resolves to. Each list is in input order. */
export type Upserted<TTable extends PgTable, TReturning extends boolean = true> = TReturning extends false
  ? Record<'created' | 'updated' | 'unchanged' | 'skipped', number>
  : Record<'created' | 'updated' | 'unchanged', RowOf<TTable>[]> & {
      /** The inputs whose match is out of reach: soft-deleted, or hidden by the database's scope. */
      skipped: NewValues<TTable>[];
    };

function checkKeys({ name, columns }: Model, option: string, keys: readonly string[]): void {
  if (!Array.isArray(keys)) throw new ConfigError(`${name}: ${option} must be a list of keys.`);
  const at = keys.findIndex((key) => !Object.hasOwn(columns, key));
  if (at >= 0)
    throw new ConfigError(
      `${name}: ${option} has "${keys[at]}", which is no column. Use one of: ${Object.keys(columns).join(', ')}.`,
    );
}

/** The rule on these keys, and the keys that it reads. One within the tenant comes first, and then one over all rows. */
function ruleOn(tx: Transaction, model: Model, on: readonly string[]): [Uniqueness, string[]] {
  checkKeys(model, 'on', on);
  const rules = [...keysOf(model.table).unique]
    .sort((a, b) => Number(a.partial) - Number(b.partial))
    .map((rule): [Uniqueness, string[]] => [rule, keysOfRule(tx, model, { ...rule, where: undefined })]);
  for (const wanted of on.length > 0 ? [model.scopeKeys(on), [...new Set(on)]] : []) {
    const found = rules.find(([, keys]) => keys.length === wanted.length && wanted.every((key) => keys.includes(key)));
    if (found) return found;
  }
  const known = rules.map(([, keys]) => `(${keys.join(', ')})`).join(', ');
  const advice = known ? `Use one of: ${known}.` : 'Declare one in pgTable.';
  throw new ConfigError(
    `${model.name}: on must name the keys of a unique constraint, and (${on.join(', ')}) has none. ${advice}`,
  );
}

/** A row without its key could never be found again, and each call would add it once more. */
function requireKeys({ model, rows, implied }: Incoming, rule: Uniqueness, keys: readonly string[]): void {
  for (const key of keys) {
    const { hasDefault, notNull } = model.columns[key]!;
    const isFilled = filledKeys(model).includes(key);
    if (rule.nullsNotDistinct && !notNull && !isFilled) continue;
    const mayLack = (implied[key] ?? null) !== null || (hasDefault && !isFilled && !model.partitionKeys.includes(key));
    const index = rows.findIndex((row) => row[key] === null || (row[key] === undefined && !mayLack));
    if (index < 0) continue;
    const details = [{ field: key, message: 'is required' }];
    throw new ValidationError(rows.length > 1 ? `The row at index ${index}: ${key} is required` : details, { details });
  }
}

/** An upsert, read and checked. */
interface Call {
  readonly incoming: Incoming;
  readonly rule: Uniqueness;
  /** The keys that pick a row. */
  readonly on: readonly string[];
  /** Those, and the ones that the rule's condition reads. */
  readonly matched: readonly string[];
}

function readCall<TTable extends PgTable>(
  db: Database,
  table: TTable,
  given: readonly Values[],
  options: MatchOptions<TTable> | undefined,
): Call {
  const model = modelOf(table);
  const [rule, on] = ruleOn(plainOf(db), model, keyList(options?.on));
  const incoming = accept(db, model, given, options);
  requireKeys(incoming, rule, on);
  return { incoming, rule, on, matched: keysOfRule(plainOf(db), model, rule) };
}

interface Decided extends Decision {
  readonly settled: readonly Pick<Settled, 'outcome' | 'row'>[];
}

function indexesOf(settled: Decided['settled'], ...outcomes: Outcome[]): number[] {
  return [...settled.keys()].filter((index) => outcomes.includes(settled[index]!.outcome));
}

function refersToItself(table: PgTable): boolean {
  return keysOf(table).foreign.some((key) => key.reference().foreignTable === table);
}

/**
 * The keys that a concern watches and does not own, such as a slug's source. A feed gives them in every row and seldom
 * changes them. While none has changed, the concern's steps can be left out.
 */
function watchedKeys({ db, model, writeOptions }: Incoming, keys: readonly string[]): string[] {
  const owned = model.concerns.flatMap((concern) => (concern.definition.update ? Object.values(concern.keys) : []));
  return keys.filter((key) => !owned.includes(key) && !outline(db, model, allRows, [key], writeOptions).isPlain);
}

async function settleRows<TTable extends PgTable>(
  { incoming, rule, on, matched }: Call,
  { update: allowed, withDeleted, returning = true }: UpsertOptions<TTable>,
  replacer: Replacer,
): Promise<Decided['settled']> {
  const { db, model, rows, given, writeOptions } = incoming;
  const { table } = model;
  if (allowed !== undefined) checkKeys(model, 'update', allowed);
  if (rows.length === 0) return [];
  const fixed = [...on, ...scopedKeys(incoming), ...(allowed ? [] : keysOf(table).primary)];
  const wanted = keysAmong(rows).filter(
    (key) => !fixed.includes(key) && (allowed as string[] | undefined)?.includes(key) !== false,
  );
  const update = outline(db, model, allRows, wanted, writeOptions);
  // A default is for a new row, and must not overwrite a stored value.
  drawDefaults(
    incoming,
    matched.filter((key) => !update.keys.includes(key)),
  );
  await prepareMatches(incoming, on);
  // The program has to compare these, so the rows are read before any is written.
  const opaque = opaqueAmong(model, update.keys);
  const revival = withDeleted ? revivalOf(model, replacer) : undefined;
  const visible = visibleRows(db, model, { withDeleted });
  const watched = update.isPlain ? [] : watchedKeys(incoming, update.keys);
  const others = update.keys.filter((key) => !watched.includes(key));
  const direct = watched.length > 0 ? outline(db, model, allRows, others, writeOptions) : update;
  const statement = { rule, visible, update: direct, watched, returning };

  const isValidated = hooksOf(table, 'validate', 'update').length > 0;
  const isPlain = !revival && opaque.size === 0 && (update.keys.length === 0 || (direct.isPlain && !isValidated));
  const steps = isPlain ? createStepsOf(incoming) : [];
  const atOnce = isPlain && watched.length === 0 && (await upsertAtOnce(incoming, steps, statement));
  if (atOnce) return atOnce;

  let changesWatched = false;

  /** Writes the matches as it finds them. That locks their rows ahead of whatever the new rows need. */
  async function updateFirst(tx: Transaction, proposal: Proposal): Promise<Decided> {
    if (changesWatched) return findFirst(tx, proposal);
    const found = await runUpsertStatement(tx, model, { ...statement, proposal }, rows.length);
    refuseRepeats(rule, found);
    changesWatched = found.some((each) => each?.outcome === 'watched');
    if (changesWatched) return findFirst(tx, proposal);
    const settled = found.map((each) => each ?? restart());
    const updated = indexesOf(settled, 'updated');
    await validateUpdates(updated, update.keys);
    return {
      settled,
      matches: [],
      missing: indexesOf(settled, 'missing', 'uncovered'),
      stale: [],
      updates: async () => [],
    };
  }

  async function validateUpdates(indexes: readonly number[], keys: readonly string[]): Promise<void> {
    if (!isValidated && !model.concerns.some(({ definition }) => definition.validate)) return;
    const [own, asGiven] = [indexes.map((index) => pick(rows[index]!, keys)), indexes.map((index) => given[index]!)];
    await validate(model, 'update', own, asGiven, rows.length > 1 ? indexes : undefined);
  }

  async function findFirst(tx: Transaction, proposal: Proposal): Promise<Decided> {
    const pairing = pair(tx, model, rule, proposal, update.keys);
    type Fields = { visible: boolean; live: boolean; differs: boolean; row?: Values; held?: Values };
    const matches = await findMatches<Fields>(tx, model, pairing, {
      visible: sql`(${visible ?? sql`true`}) is true`,
      live: sql`(${allOf(...model.live) ?? sql`true`}) is true`,
      differs: pairing.differs(update.keys.filter((key) => !opaque.has(key))),
      ...(opaque.size > 0 && { held: heldValues(model, opaque) }),
      ...(returning && { row: model.columns }),
    });
    refuseRepeats(rule, matches);
    // A row that is given as deleted stays so.
    const revives = (index: number): boolean => !!revival && !matches[index]!.live && model.isLive(rows[index]!);
    const settled = matches.map(({ key, visible, differs, row, held }, index) => {
      const isStale = differs || differsIn(opaque, rows[index]!, held) || revives(index);
      const found: Outcome = !visible ? 'skipped' : isStale ? 'updated' : 'unchanged';
      return { outcome: key === null ? ('missing' as const) : found, row };
    });
    const stale = indexesOf(settled, 'updated');

    async function describe(indexes: number[], change: Change): Promise<Update> {
      const own = indexes.map((index) => rows[index]!);
      const keys = keysAmong(own).filter((key) => update.keys.includes(key) && !(key in change.set));
      if (keys.length > 0) await validateUpdates(indexes, keys);
      const identities = indexes.map((index): string[] => JSON.parse(matches[index]!.key!));
      return { indexes, change, own: ownValues(model, identities, own, keys) };
    }

    return {
      settled,
      matches,
      missing: indexesOf(settled, 'missing'),
      stale,
      kept: indexesOf(settled, 'unchanged').map((index) => settled[index]!.row!),
      updates: async () => [
        await describe(
          stale.filter((index) => !revives(index)),
          { event: 'update', set: {}, withDeleted },
        ),
        ...(revival ? [await describe(stale.filter(revives), revival)] : []),
      ],
    };
  }

  const locksFirst =
    steps.some(({ lock, lockRelated }) => lock ?? lockRelated) || hooksOf(table, 'before', 'create').length > 0;
  const decide = isPlain && !locksFirst && !refersToItself(table) ? updateFirst : findFirst;
  const keys = [...matched, ...update.keys];
  const { decision, written } = await merge(incoming, { rules: [rule], keys, returning, decide });
  const stale = new Set(decision.stale);
  return decision.settled.map((each, index) => {
    const row = written.get(index);
    // A hook may have deleted a row before its turn.
    if (stale.has(index)) return { outcome: row ? 'updated' : 'skipped', row };
    return row ? { outcome: 'created', row } : each;
  });
}

/** The body of `upsertRows`. */
export async function upsert<TTable extends PgTable>(
  db: Database,
  table: TTable,
  given: readonly Values[],
  options: UpsertOptions<TTable>,
  replacer: Replacer,
): Promise<Record<string, Values[] | number>> {
  const settled = await settleRows(readCall(db, table, given, options), options, replacer);
  return Object.fromEntries(
    (['created', 'updated', 'unchanged', 'skipped'] as const).map((outcome) => {
      const rows = indexesOf(settled, outcome).map((index) =>
        outcome === 'skipped' ? given[index]! : settled[index]!.row!,
      );
      return [outcome, options.returning === false ? rows.length : rows];
    }),
  );
}

/** The body of `findOrCreateRow`. */
export async function findOrCreate<TTable extends PgTable>(
  db: Database,
  table: TTable,
  values: Values,
  options: MatchOptions<TTable>,
  replacer: Replacer,
): Promise<{ row: Values; created: boolean }> {
  const call = readCall(db, table, [values], options);
  const { incoming, rule, on, matched } = call;
  const { model, rows, implied } = incoming;
  drawDefaults(incoming, matched);
  // Most calls find their row, and those need no transaction and no lock.
  const [found] = await runHelper(db, model, async (tx) => {
    const pairing = pair(tx, model, rule, await propose(tx, model, rows, matched, implied), []);
    const visible = sql`(${visibleRows(db, model) ?? sql`true`}) is true`;
    return findMatches<{ visible: boolean; row: Values }>(tx, model, pairing, { visible, row: model.columns });
  });
  if (found!.key !== null && found!.visible) return { row: found!.row, created: false };
  const [settled] = await settleRows(call, { ...options, update: [], returning: true }, replacer);
  if (settled!.outcome === 'skipped') throw new ConflictError(`${on.join(', ')} is already taken`, { fields: on });
  return { row: settled!.row!, created: settled!.outcome === 'created' };
}
