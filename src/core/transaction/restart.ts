import { isTransaction, type Transaction } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import type { Model } from '../concern/model.js';
import { ConflictError } from '../errors.js';
import { plainOf } from '../scope/scope.js';
import { shared } from '../shared.js';
import { type Frame, frameOf, knownFrame, outwards } from './frame.js';
import { inOwnTurn } from './transaction.js';

export const DEADLOCK = '40P01';

const MAX_RESTARTS = 100;
// Each costs PostgreSQL's `deadlock_timeout`, and one that the caller's own locks cause comes back every time.
const MAX_DEADLOCKS = 3;

function restartSignal(): Error {
  return shared('restart', () => new Error('retry'));
}

/** Undoes the running attempt of a helper's call, which then starts again. A concern knows it as `write.retry`. */
export function restart(): never {
  throw restartSignal();
}

export function isRestart(error: unknown): boolean {
  return error === restartSignal();
}

/** A hook is about to run. It may do what no rollback undoes, so no call around it can start again. */
export function noteHook(tx: Transaction): void {
  for (const frame of outwards(knownFrame(plainOf(tx)))) frame.hooked = true;
}

/** The running attempt of the innermost helper call that a transaction belongs to. */
function attemptOf(tx: Transaction): Frame | undefined {
  return outwards(knownFrame(plainOf(tx))).find(({ isAttempt }) => isAttempt);
}

/** Whether a hook has run in the call that `tx` belongs to. From then on `restart` ends it with a `ConflictError`. */
export function hookHasRun(tx: Transaction): boolean {
  return attemptOf(tx)?.hooked === true;
}

/** Whether `restart` would start the call that `tx` belongs to again. */
export function canRestart(tx: Transaction): boolean {
  const attempt = attemptOf(tx);
  return attempt !== undefined && !attempt.hooked;
}

async function restarting<T>(
  model: Model,
  work: () => Promise<T>,
  outlivesDeadlock: boolean,
  isHooked?: () => boolean | undefined,
): Promise<T> {
  let deadlocks = 0;
  for (let attempt = 0; attempt < MAX_RESTARTS && !isHooked?.(); attempt++) {
    try {
      return await work();
    } catch (error) {
      const deadlocked = failureOf(error)?.code === DEADLOCK && outlivesDeadlock && !isHooked?.();
      if (!(deadlocked && deadlocks++ < MAX_DEADLOCKS) && !isRestart(error)) throw error;
    }
  }
  throw new ConflictError(`${model.name}: the rows kept changing under this call. Try again.`);
}

/**
 * Runs `work` in a transaction or savepoint. It starts again when `work` calls `restart` or loses a deadlock, unless a
 * hook has run. The lock order prevents most deadlocks, but not those over rows that change while the call waits.
 */
export function restartable<T>(db: Transaction, model: Model, work: (tx: Transaction) => Promise<T>): Promise<T> {
  let latest: Frame | undefined;
  const attempt = (): Promise<T> =>
    inOwnTurn(db, model, (tx) => {
      latest = frameOf(tx);
      latest.isAttempt = true;
      return work(tx);
    });
  // Inside another call, the locks that closed the circle are that call's, so it is the one to start again.
  return restarting(model, attempt, !attemptOf(db), () => latest?.hooked);
}

/** The same for one statement. Inside a transaction a deadlock has aborted that, so it stands. */
export function restartableStatement<T>(db: Transaction, model: Model, work: () => Promise<T>): Promise<T> {
  return restarting(model, work, !isTransaction(db));
}
