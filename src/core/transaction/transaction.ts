import type { PgTransactionConfig } from 'drizzle-orm/pg-core';
import { type Database, isTransaction, primaryOf, type Transaction, twinOf } from '../../drizzle/database.js';
import { replaceTransaction, transact } from '../../drizzle/transaction.js';
import type { Model } from '../concern/model.js';
import { ConfigError } from '../errors.js';
import { plainOf, scopeOf } from '../scope/scope.js';
import { explainError } from './conflict-fields.js';
import { type Frame, knownFrame, openFrame } from './frame.js';
import { runCallback, takeTurn } from './turns.js';

interface Named {
  name: string;
}

type Work<T> = (tx: Transaction) => Promise<T>;

/** Runs one call of a helper on the unscoped primary, in its turn, and translates its constraint errors. */
export async function runHelper<T>(db: Database, model: Model, run: Work<T>): Promise<T> {
  return takeTurn(primaryOf(plainOf(db)), async (primary, frame) => {
    // The same database with a queue of its own, so that what `run` does with it does not wait for `run`.
    const held = frame ? twinOf(primary) : primary;
    if (frame) openFrame(held, frame);
    try {
      return await run(held);
    } catch (error) {
      throw await explainError(held, error, model.table);
    }
  });
}

/** The transaction that a database hands to its callback. */
export type TransactionOf<TDatabase extends Database> = TDatabase['transaction'] extends (
  run: (tx: infer TTransaction) => never,
) => unknown
  ? TTransaction
  : never;

/**
 * Takes a turn, and runs `work` in a transaction, or in a savepoint inside the caller's, with the scope that `db` has.
 * `work` may be the user's code. A driver that has no transactions gives a `ConfigError` that starts with `name`.
 */
export async function atomically<T>(
  db: Database,
  named: Named,
  work: Work<T>,
  config?: PgTransactionConfig,
): Promise<T> {
  const primary = primaryOf(plainOf(db));
  const scoped: Work<T> = (tx) => lend(tx, () => work(scopeOf(db)?.apply(tx) ?? tx));
  return takeTurn(primary, (own, frame) => {
    if (own === primary || isTransaction(primary)) return inOwnTurn(own, named, scoped, config, frame);
    throw new ConfigError(`${named.name}: the only connection is in the transaction around this call. Pass its tx.`);
  });
}

/** Lends a transaction to the user's code. From then on its savepoints are the library's: they take turns, and are released. */
export function lend<T>(tx: Transaction, run: () => T): Promise<Awaited<T>> {
  replaceTransaction(tx, nested);
  return runCallback(tx, run);
}

function nested<T>(this: Transaction, work: Work<T>, config?: PgTransactionConfig): Promise<T> {
  return transactionInTurn(this, work, config);
}

/** `db.transaction` as a scoped database and the library's transactions have it. */
export function transactionInTurn<T>(db: Database, work: Work<T>, config?: PgTransactionConfig): Promise<T> {
  return atomically(db, { name: 'transaction' }, work, config);
}

/** `atomically` without taking a turn: for the library's own work on what `runHelper` gave, or on a transaction of it. */
export async function inOwnTurn<T>(
  db: Transaction,
  { name }: Named,
  work: Work<T>,
  config?: PgTransactionConfig,
  parent: Frame | undefined = knownFrame(db),
): Promise<T> {
  let frame: Frame | undefined;
  let failure: { error: unknown } | undefined;
  async function watched(tx: Transaction): Promise<T> {
    frame = openFrame(tx, parent);
    frame.commits = !isTransaction(db);
    try {
      const result = await work(tx);
      await frame.watcher?.ending?.(tx);
      return result;
    } catch (error) {
      failure = { error };
      throw error;
    }
  }
  try {
    const result = await transact(db, watched, config);
    await frame?.watcher?.kept();
    return result;
  } catch (error) {
    // On a lost connection the rollback fails too, and some drivers report only that.
    if (failure) throw failure.error;
    // A connection that postgres.js 3 has reserved lacks `begin`.
    if (frame || !/transactions? (are not )?support|begin is not a function/i.test(String(error))) throw error;
    const problem = 'this call takes several statements, and the driver has no transactions. Use one that has.';
    throw new ConfigError(`${name}: ${problem}`, { cause: error });
  }
}
