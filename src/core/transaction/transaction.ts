import type { PgTransactionConfig } from 'drizzle-orm/pg-core';
import { type Database, isTransaction, primaryOf, type Transaction } from '../../drizzle/database.js';
import { transact } from '../../drizzle/transaction.js';
import type { Model } from '../concern/model.js';
import { ConfigError } from '../errors.js';
import { plainOf, scopeOf } from '../scope/scope.js';
import { translateError } from './constraint-errors.js';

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
