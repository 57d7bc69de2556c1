import { eq, type SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Change, Database, Model, Transaction, Values, VerbOptions } from '../../toolkit/index.js';
import {
  allOf,
  ConflictError,
  codecOf,
  invalid,
  NotFoundError,
  planChange,
  readRows,
  resolveTarget,
  runCall,
  TargetError,
  uncached,
} from '../../toolkit/index.js';
import { auditing } from './audit.js';
import { isSameStored, toStored } from './encoding.js';
import { type AuditOptions, RECORDED_AS } from './entries.js';
import { rowKeys, storedKey } from './keys.js';
import type { AuditTable } from './log.js';
import { readPast } from './past.js';
import { reachOf } from './reach.js';
import { reversalOf, revertibleKeys } from './reversal.js';

/** What `revertTo` takes. `only` and `except` pick the fields to put back. */
export interface RevertOptions<TKey extends string = string>
  extends AuditOptions<TKey>,
    Pick<VerbOptions, 'actor' | 'where'> {}

type Concern = Model['concerns'][number];

/** What a revert shares with other writes. The entry supplies it, since no concern imports another. */
export interface Pipeline {
  /** Reads and validates changes as `updateRows` does. */
  accept(db: Database, model: Model, changes: Values): Promise<Values>;
  /** The verbs by which a concern deletes a row and brings it back. */
  verbsOf(concern: Concern): { delete?(self: Concern): Change; revive?(self: Concern): Change } | undefined;
}

/** What a row needs to be as it was. */
interface Work {
  readonly set: Values;
  /** A soft delete or a restore, where the row was on the other side. */
  readonly verb: Change | undefined;
}

const MAX_ATTEMPTS = 100;

const OPTIONS = ['only', 'except', 'actor', 'where'];

/** A slip in the options would put back more than was meant, so a misspelt name is an error. */
function checkOptions(model: Model, options: RevertOptions): void {
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown !== undefined) throw invalid(unknown, `is not an option. Use: ${OPTIONS.join(', ')}`);
  const { only, except } = options;
  if (only && except) throw invalid('only', 'cannot go with except');
  const [option, known] =
    only !== undefined && only !== null ? ['only', revertibleKeys(model)] : ['except', Object.keys(model.columns)];
  const keys = only ?? except ?? [];
  if (!Array.isArray(keys) || !keys.every((key) => known.includes(key)))
    throw invalid(option, `must be a list of these keys: ${known.join(', ')}`);
}

/** What the caller says of the entry: its id, and from a whole entry also its table and its row's key. */
function namedEntry(log: AuditTable, entry: unknown): SQL {
  const given = (typeof entry === 'object' ? { ...entry } : { id: entry }) as Values;
  if ((given.id ?? null) === null) throw invalid('entry', 'must be an entry or its id');
  const parts = (['id', 'table', 'key'] as const).filter((part) => given[part] !== undefined);
  // A value that the log cannot hold is not found, like any other wrong one.
  return allOf(...parts.map((part) => codecOf(log[part]).holds(codecOf(log[part]).toKey(given[part]))))!;
}

/** Leaves the mark of a soft delete to the verbs, whose cascade goes by its date. */
function workFor({ concerns }: Model, row: Values, values: Values, { verbsOf }: Pipeline): Work {
  const set = { ...values };
  let verb: Change | undefined;
  for (const self of concerns) {
    const [live, verbs] = [self.definition.live?.(self), verbsOf(self)];
    if (!live || !verbs?.delete || !verbs.revive) continue;
    const wasLive = live.matches({ ...row, ...values });
    if (wasLive !== live.matches(row)) verb = wasLive ? verbs.revive(self) : verbs.delete(self);
    for (const key of Object.values(self.keys)) delete set[key];
  }
  return { set, verb };
}

function isSameWork({ columns }: Model, a: Work, b: Work): boolean {
  const stored = ({ set }: Work): Values =>
    Object.fromEntries(Object.entries(set).map(([key, value]) => [key, toStored(columns[key]!, value)]));
  return a.verb?.event === b.verb?.event && isSameStored(stored(a), stored(b));
}

function changeFor({ set, verb }: Work): Change {
  if (!verb) return { event: 'update', set, withDeleted: true };
  return { ...verb, set: { ...set, ...verb.set }, ...(Object.keys(set).length > 0 && { touch: true }) };
}

/** The body of `revertTo`. */
export async function revertRow(
  db: Database,
  table: PgTable,
  given: unknown,
  entry: unknown,
  options: RevertOptions,
  pipeline: Pipeline,
): Promise<Values[]> {
  const self = auditing.onTable(table);
  const { model } = self;
  const { log, entries } = reachOf(table);
  if (Array.isArray(given) || !resolveTarget(model, given).rows)
    throw new TargetError(`${model.name}: revertTo takes one row, or an object that holds its primary key.`);
  checkOptions(model, options);
  const named = namedEntry(log, entry);
  const target = { ...(given as Values), [RECORDED_AS]: 'revert' };
  const verbOptions = { actor: options.actor, where: options.where };
  const { reach } = planChange(db, table, target, changeFor({ set: {}, verb: undefined }), verbOptions).write;

  async function workOut(tx: Transaction, locking: boolean): Promise<Work> {
    const query = tx.select().from(table).where(reach);
    const [row] = await uncached(locking ? query.for('no key update') : query);
    if (!row) throw new NotFoundError('There is no such row to revert. It may have been deleted for good.');
    const ofRow = allOf(entries(db, 'write'), eq(log.key, storedKey(model, rowKeys(self), row)!))!;
    return workFor(model, row, reversalOf(self, await readPast(tx, log, ofRow, named), row, options), pipeline);
  }

  // The values decide which lists and parents to lock, and those locks come before the row's. So the work is guessed
  // without a lock, and worked out again under it. A wrong guess gives its locks back.
  let work = await readRows(db, model, undefined, (tx) => workOut(tx, false), { fresh: true });
  const wrongGuess = new ConflictError(`${model.name}: the row kept changing under this call. Try again.`);
  for (let attempt = 1; ; attempt++) {
    const guess = work;
    const hasValues = Object.keys(guess.set).length > 0;
    const set = hasValues ? await pipeline.accept(db, model, guess.set) : {};
    try {
      return await runCall(db, table, async (tx) => {
        const plan = planChange(db, table, target, changeFor({ ...guess, set }), verbOptions);
        await plan.lock(tx);
        work = await workOut(tx, true);
        if (!isSameWork(model, guess, work)) throw wrongGuess;
        if (hasValues || guess.verb) return plan.run(tx);
        await plan.checkGuards(tx);
        return [];
      });
    } catch (error) {
      if (error !== wrongGuess || attempt === MAX_ATTEMPTS) throw error;
    }
  }
}
