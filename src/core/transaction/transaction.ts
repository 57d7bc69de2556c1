import type { PgTransactionConfig } from 'drizzle-orm/pg-core';
import { type Database, isTransaction, primaryOf, type Transaction } from '../../drizzle/database.js';
import { transact } from '../../drizzle/transaction.js';
import type { Model } from '../concern/model.js';
import type { Collision, Write } from '../concern/steps.js';
import { ConfigError, ConflictError } from '../errors.js';
import { plainOf, scopeOf } from '../scope/scope.js';
import { translateError } from './constraint-errors.js';

/** What every helper that writes takes. */
export interface WriteOptions {
  /** Who makes the change, for the concerns that record it. It comes before a scoped database's actor. */
  actor?: string | number | bigint | null | undefined;
}

export function describeWrite(db: Database, event: string, options: WriteOptions | undefined): Write {
  const scope = scopeOf(db);
  const context = scope?.context ?? {};
  return {
    event,
    scoped: scope !== undefined,
    context: options?.actor === undefined ? context : { ...context, actor: options.actor },
    asCaller: (tx) => scope?.apply(tx) ?? tx,
  };
}

const queues = /* @__PURE__ */ new WeakMap<Database, Promise<unknown>>();

/**
 * Runs one call of a helper on the unscoped primary, and translates its constraint errors. Calls on one transaction
 * take turns: it has one connection, and a savepoint that is rolled back would take its neighbours' work with it.
 * So `run` must not pass the database that it gets to another helper; a transaction of it is fine.
 */
export async function runHelper<T>(db: Database, model: Model, run: (db: Transaction) => Promise<T>): Promise<T> {
  const primary = primaryOf(plainOf(db));
  try {
    if (!isTransaction(primary)) return await run(primary);
    const result = (queues.get(primary) ?? Promise.resolve()).then(() => run(primary));
    queues.set(primary, result.then(ignore, ignore));
    return await result;
  } catch (error) {
    throw translateError(error, model.table);
  }
}

function ignore(): void {}

/** The transaction that a database hands to its callback. */
export type TransactionOf<TDatabase extends Database> = TDatabase['transaction'] extends (
  run: (tx: infer TTransaction) => never,
) => unknown
  ? TTransaction
  : never;

/**
 * Runs `work` in a transaction, or in a savepoint inside the caller's, with the scope that `db` has. A driver that has
 * no transactions gives a `ConfigError` that starts with `name`.
 */
export async function atomically<T>(
  db: Database,
  { name }: { name: string },
  work: (tx: Transaction) => Promise<T>,
  config?: PgTransactionConfig,
): Promise<T> {
  let begun = false;
  let failure: { error: unknown } | undefined;
  async function watched(tx: Transaction): Promise<T> {
    begun = true;
    try {
      return await work(scopeOf(db)?.apply(tx) ?? tx);
    } catch (error) {
      failure = { error };
      throw error;
    }
  }
  try {
    return await transact(primaryOf(plainOf(db)), watched, config);
  } catch (error) {
    // On a lost connection the rollback fails too, and some drivers report only that.
    if (failure) throw failure.error;
    if (begun || !/transactions? (are not )?support/i.test(String(error))) throw error;
    const problem = 'this call takes several statements, and the driver has no transactions. Use one that has.';
    throw new ConfigError(`${name}: ${problem}`, { cause: error });
  }
}

const MAX_ATTEMPTS = 100;

/** Runs a write until the concerns have got past every collision on values that they made. */
export async function pastCollisions<TRow, T>(
  db: Transaction,
  model: Model,
  collisions: readonly Collision<TRow>[],
  rows: readonly TRow[],
  write: (db: Transaction) => Promise<T>,
): Promise<T> {
  if (collisions.length === 0) return write(db);
  for (let attempt = 1; ; attempt++) {
    try {
      return await (isTransaction(db) ? db.transaction(write) : write(db));
    } catch (raw) {
      const error = translateError(raw, model.table);
      const fields = error instanceof ConflictError ? [...error.fields].sort().join() : undefined;
      const collision = collisions.find(({ keys }) => [...keys].sort().join() === fields);
      if (attempt === MAX_ATTEMPTS || !(await collision?.resolve(db, rows, attempt))) throw error;
    }
  }
}
