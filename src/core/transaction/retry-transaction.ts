import type { PgTransactionConfig } from 'drizzle-orm/pg-core';
import { type Database, isTransaction } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import { ConfigError } from '../errors.js';
import { DEADLOCK } from './restart.js';
import { atomically, type TransactionOf } from './transaction.js';

/** Drizzle's transaction options, and the bounds of the retries. */
export type RetryOptions = PgTransactionConfig & {
  /** How often `run` may run in all. The default is 10. */
  attempts?: number;
  /** The longest wait after the first failure, in milliseconds. It doubles each time. The default is 10. */
  baseDelay?: number;
  /** No wait is longer than this, in milliseconds. The default is 1,000. */
  maxDelay?: number;
};

const SERIALIZATION_FAILURE = '40001';

/**
 * Runs a transaction, and runs it again after a serialization failure or a deadlock. Once the attempts are spent, it
 * throws the last error. `run` must do nothing outside the database that it cannot do twice.
 *
 * @example await retryTransaction(db, (tx) => moveToTop(tx, tasks, task), { isolationLevel: 'serializable' });
 */
export async function retryTransaction<TDatabase extends Database, T>(
  db: TDatabase,
  run: (tx: TransactionOf<TDatabase>) => Promise<T>,
  options: RetryOptions = {},
): Promise<T> {
  const { attempts = 10, baseDelay = 10, maxDelay = 1000, ...config } = options;
  if (!(Number.isInteger(attempts) && attempts >= 1 && baseDelay >= 0 && maxDelay >= 0 && Number.isFinite(maxDelay))) {
    throw new ConfigError(
      'retryTransaction: attempts must be a whole number above 0, and delays 0 or more milliseconds.',
    );
  }
  if (isTransaction(db)) {
    throw new ConfigError(
      'retryTransaction needs the database: inside a transaction a second try would fail the same way.',
    );
  }
  // Drizzle writes `set transaction` even for a configuration that sets nothing.
  const settings = Object.values(config).some((value) => value !== undefined) ? config : undefined;
  for (let attempt = 1; ; attempt++) {
    try {
      return await atomically(db, { name: 'retryTransaction' }, (tx) => run(tx as TransactionOf<TDatabase>), settings);
    } catch (error) {
      const code = failureOf(error)?.code;
      if (attempt === attempts || (code !== SERIALIZATION_FAILURE && code !== DEADLOCK)) throw error;
    }
    // A random part of the wait, so that the same two transactions do not meet again.
    const delay = Math.random() * Math.min(maxDelay, baseDelay * 2 ** (attempt - 1));
    await new Promise((resolve) => setTimeout(resolve, delay));
  }
}
