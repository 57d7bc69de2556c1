import { type Database, isTransaction, type Transaction } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import type { Model } from '../concern/model.js';
import { ConflictError } from '../errors.js';
import { plainOf } from '../scope/scope.js';
import { atomically } from './transaction.js';

export const DEADLOCK = '40P01';

const RETRY = /* @__PURE__ */ new Error('retry');
const MAX_RETRIES = 100;
// Each costs PostgreSQL's `deadlock_timeout`, and one that the caller's own locks cause comes back every time.
const MAX_DEADLOCKS = 3;

/** The outermost helper call that a transaction or savepoint belongs to. */
const calls = /* @__PURE__ */ new WeakMap<Database, { hooked: boolean }>();

export function retry(): never {
  throw RETRY;
}

export function isRetry(error: unknown): boolean {
  return error === RETRY;
}

/** A hook is about to run. It may do what no rollback undoes, so its call can no longer start again. */
export function noteHook(tx: Transaction): void {
  const call = calls.get(plainOf(tx));
  if (call) call.hooked = true;
}

async function restarting<T>(model: Model, work: () => Promise<T>, mayRerun: () => boolean): Promise<T> {
  let deadlocks = 0;
  for (let attempt = 0; attempt < MAX_RETRIES; attempt++) {
    try {
      return await work();
    } catch (error) {
      const deadlocked = failureOf(error)?.code === DEADLOCK && mayRerun() && deadlocks++ < MAX_DEADLOCKS;
      if (!deadlocked && !isRetry(error)) throw error;
    }
  }
  throw new ConflictError(`${model.name}: the rows kept changing under this call. Try again.`);
}

/**
 * Like `atomically`, but it starts again when `work` calls `retry`, or loses a deadlock before any hook has run.
 * The lock order prevents most deadlocks, but not those over rows that change while the call waits.
 */
export function restartable<T>(db: Transaction, model: Model, work: (tx: Transaction) => Promise<T>): Promise<T> {
  const outer = calls.get(db);
  const call = outer ?? { hooked: false };
  const attempt = (): Promise<T> =>
    atomically(db, model, (tx) => {
      calls.set(tx, call);
      return work(tx);
    });
  return restarting(model, attempt, () => !outer && !call.hooked);
}

/** The same for one statement. Inside a transaction a deadlock has aborted that, so it stands. */
export function restartableStatement<T>(db: Transaction, model: Model, work: () => Promise<T>): Promise<T> {
  return restarting(model, work, () => !isTransaction(db));
}
