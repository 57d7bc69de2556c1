import { verbatim } from '../../drizzle/builders.js';
import { toText } from '../../drizzle/columns.js';
import { type Database, type Transaction, uncached } from '../../drizzle/database.js';
import { runtimeDefaultOf } from '../../drizzle/insert.js';
import { isDefaultKeyword } from '../../drizzle/sql.js';
import { keysOf, type Uniqueness } from '../../drizzle/tables.js';
import { filledKeys, type Model } from '../concern/model.js';
import type { Plan } from '../concern/steps.js';
import { ConflictError, invalid, ValidationError } from '../errors.js';
import { requireCurrentSnapshot } from '../locks/snapshots.js';
import { contextFor } from '../scope/context.js';
import { translateError } from '../transaction/constraint-errors.js';
import { hookHasRun } from '../transaction/restart.js';
import type { Values } from '../types.js';
import { readNormalized } from '../values/read-value.js';
import { isBlank, isExpression } from '../values/values.js';
import { describeWrite, type VerbOptions, type WriteOptions, writeOptionsOf } from '../write/describe.js';
import { hooksOf } from '../write/hooks.js';
import { amongChanges, type OwnValues } from '../write/locked-rows.js';
import { planInsert } from '../write/plan-create.js';
import { type Change, planUpdate } from '../write/plan-update.js';
import { asPlan, runCall } from '../write/runner.js';
import { resolveTarget } from '../write/target.js';
import { acceptValues, validate } from '../write/validate.js';
import { lockKeys, type Match } from './match.js';
import { type Proposal, propose } from './proposal.js';

/** The rows of one upsert. */
export interface Incoming {
  readonly db: Database;
  readonly model: Model;
  readonly given: readonly Values[];
  /** Read and normalised. */
  readonly rows: readonly Values[];
  /** What the call gives each new row that has no such value, such as its tenant and its actor. */
  readonly implied: Readonly<Values>;
  /** What each of the call's writes takes from its options. */
  readonly writeOptions: WriteOptions;
}

/** Reads the rows. One that names another tenant is refused here, whether or not it would have been written. */
export function accept(
  db: Database,
  model: Model,
  given: readonly Values[],
  options: WriteOptions | undefined,
): Incoming {
  if (!Array.isArray(given)) throw invalid('values', 'must be an array of rows');
  const rows = Array.from(given, (row) => acceptValues(db, model, row));
  for (const row of rows) {
    for (const key in row) if (isExpression(row[key]) && isDefaultKeyword(row[key])) delete row[key];
  }
  // A blank asks the concern for a value, and a row that exists has one.
  for (const key of filledKeys(model)) for (const row of rows) if (key in row && isBlank(row[key])) delete row[key];
  const { context, scoped } = describeWrite(db, 'create', options);
  const implied: Values = {};
  for (const concern of scoped ? model.concerns : []) {
    const { partitions, references, scopedValues } = concern.definition;
    // A concern that goes by other columns, as an inherited scope does, has no one value for all rows. Its steps check them.
    if (!scopedValues || references) continue;
    const own = contextFor(concern, context);
    if (partitions) for (const row of rows) scopedValues(concern, own, row, 'create');
    Object.assign(implied, scopedValues(concern, own, {}, 'create'));
  }
  return { db, model, given, rows, implied, writeOptions: writeOptionsOf(options) };
}

/** The keys that the database's scope has fixed, such as the tenant's. */
export function scopedKeys({ model, implied }: Incoming): string[] {
  return model.partitionKeys.filter((key) => key in implied);
}

/** Calls the `$defaultFn` of these columns now, so that a row is matched by the value that it would be stored with. */
export function drawDefaults({ model, rows }: Incoming, keys: readonly string[]): void {
  const filled = filledKeys(model);
  for (const key of keys) {
    const column = model.columns[key]!;
    const make = filled.includes(key) ? undefined : runtimeDefaultOf(column);
    for (const row of make ? rows : []) if (row[key] === undefined) row[key] = readNormalized(column, key, make!());
  }
}

/** Throws where two of the rows have one key. */
export function refuseRepeats({ keys }: Uniqueness, matches: readonly (Pick<Match, 'first'> | undefined)[]): void {
  const index = matches.findIndex((match, own) => match && match.first !== own);
  if (index < 0) return;
  const message = `The rows at index ${matches[index]!.first} and ${index} have the same ${keys.join(', ') || 'key'}.`;
  throw new ValidationError(message, { details: keys.map((field) => ({ field, message: 'is given twice' })) });
}

/** One update of matched rows. */
export interface Update {
  readonly indexes: readonly number[];
  readonly change: Change;
  readonly own?: OwnValues;
}

/** What to do with the rows, given what they have met. */
export interface Decision {
  readonly matches: readonly Match[];
  /** The indexes of the rows to insert. */
  readonly missing: readonly number[];
  /** The indexes of the rows whose matches are written. */
  readonly stale: readonly number[];
  /** The matches that are not written, where the caller gets them too. */
  readonly kept?: readonly Values[];
  /** Checks and describes the writes to `stale`. */
  updates(): Promise<readonly Update[]>;
}

/** What tells one kind of upsert from another. */
export interface Strategy<TDecision extends Decision> {
  readonly rules: readonly Uniqueness[];
  /** The keys that `decide` needs in its proposal. */
  readonly keys: readonly string[];
  readonly returning: boolean;
  decide(tx: Transaction, proposal: Proposal): Promise<TDecision>;
}

/** What an upsert has done. */
export interface Merged<TDecision> {
  readonly decision: TDecision;
  /** The rows that it has written, by their input's index. Without `returning` the new ones are empty. */
  readonly written: ReadonlyMap<number, Values>;
}

function isSame(one: Decision, other: Decision): boolean {
  const isInPlace = (index: number): boolean => {
    const [before, now] = [one.matches[index]!, other.matches[index]!];
    return before.key === now.key && before.place === now.place;
  };
  return `${one.missing};${one.stale}` === `${other.missing};${other.stale}` && one.stale.every(isInPlace);
}

/** Plans an update that puts each row that it writes into `written`. */
function planMatched(
  { db, model }: Incoming,
  { indexes, change, own }: Update,
  matches: readonly Match[],
  options: VerbOptions,
  written: Map<number, Values>,
): Plan {
  const keys = indexes.map((index) => ({ index, key: JSON.parse(matches[index]!.key!) as string[] }));
  const byKey = new Map(keys.map(({ key, index }) => [key.join('\0'), index]));
  const target = amongChanges(model, keys);
  return asPlan(() => {
    const stages = planUpdate(db, model, target, change, options, own);
    const { store } = stages;
    const noting: typeof store = async (tx, changes, ...rest) => {
      const result = await store(tx, changes, ...rest);
      for (const { key, after } of changes) if (after) written.set(byKey.get(key.join('\0'))!, after);
      return result;
    };
    return Object.assign(stages, { single: false, direct: undefined, store: noting });
  });
}

/** A write of the call may have shifted its other rows, or changed their counters. */
async function readBack(tx: Transaction, model: Model, rows: readonly Values[]): Promise<void> {
  const { where } = resolveTarget(model, rows);
  const fresh = await uncached(tx.select(model.columns).from(model.table).where(where));
  const byKey = new Map(fresh.map((row) => [primaryText(model, row), row]));
  for (const row of rows) Object.assign(row, byKey.get(primaryText(model, row)));
}

function primaryText({ table, columns }: Model, row: Values): string {
  return keysOf(table)
    .primary.map((key) => toText(verbatim(columns[key]!), row[key]))
    .join('\0');
}

/** Whether a write to one row of the table may change another of its rows. */
function rowsInteract({ table, concerns }: Model): boolean {
  return (
    keysOf(table).primary.length > 0 &&
    concerns.some((concern) => concern.definition.order || concern.definition.parents?.(concern).includes(table))
  );
}

/**
 * Inserts the rows that are missing and updates the others, through every concern and hook. It locks the keys, finds
 * the matches, takes the locks of all its writes in the one order, and looks again, since rows may have changed during
 * the wait. Only then does a hook run.
 */
export function merge<TDecision extends Decision>(
  incoming: Incoming,
  { rules, keys, returning, decide }: Strategy<TDecision>,
): Promise<Merged<TDecision>> {
  const { db, model, given, rows, implied, writeOptions } = incoming;
  const isHooked = hooksOf(model.table, 'before', 'create').length > 0;
  // An ordinary create takes no lock on its key, so it can still get in between.
  let clash: { error: unknown; missing: string; times: number } | undefined;

  return runCall(db, model.table, async (tx, retry) => {
    const proposal = await propose(tx, model, rows, keys, implied);
    for (const rule of rules) await lockKeys(tx, model, rule, proposal, rows.length);
    let decision = await decide(tx, proposal);
    const { missing, matches } = decision;
    const clashes = clash?.missing === `${missing}` ? clash.times : 0;
    if (clashes > 1) {
      await requireCurrentSnapshot(tx);
      throw clash!.error;
    }

    const [fresh, freshGiven] = [missing.map((index) => rows[index]!), missing.map((index) => given[index]!)];
    await validate(model, 'create', fresh, freshGiven, rows.length > 1 ? missing : undefined);
    const copy = (): Values[] => fresh.map((row) => ({ ...row }));
    const planCreate = (rehearsal: boolean): Plan =>
      asPlan(() => planInsert(db, model, freshGiven, copy, writeOptions, rehearsal));
    const written = new Map<number, Values>();
    const updates = (await decision.updates())
      .filter(({ indexes }) => indexes.length > 0)
      .map((update) => planMatched(incoming, update, matches, writeOptions, written));

    const create = planCreate(false);
    if (updates.length > 0 || (isHooked && missing.length > 0)) {
      await (isHooked ? planCreate(true) : create).lock(tx, ...updates);
      const again = await decide(tx, proposal);
      decision = isSame(decision, again) ? again : retry();
    }

    async function insert(): Promise<void> {
      try {
        const created = returning ? await create.run(tx) : await create.count(tx).then(() => undefined);
        for (const [at, index] of missing.entries()) written.set(index, created?.[at] ?? {});
      } catch (error) {
        if (hookHasRun(tx) || !(translateError(error, model.table) instanceof ConflictError)) throw error;
        clash = { error, missing: `${missing}`, times: clashes + 1 };
        retry();
      }
    }

    // New rows come first, since the others may refer to them. After a clash they come last: an update may free the value.
    if (clashes === 0) await insert();
    for (const update of updates) await update.count(tx);
    if (clashes > 0) await insert();
    const kept = decision.kept ?? [];
    const groups = updates.length + Math.min(missing.length, 1) + Math.min(kept.length, 1);
    if (returning && groups > 1 && rowsInteract(model)) await readBack(tx, model, [...written.values(), ...kept]);
    return { decision, written };
  });
}
