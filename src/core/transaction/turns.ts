import { isTransaction, type Transaction } from '../../drizzle/database.js';
import { loneClientOf } from '../../drizzle/transaction.js';
import { shared } from '../shared.js';
import { type Frame, frameOf, knownFrame, outwards } from './frame.js';

/** A hook or a transaction's callback. Its call holds a turn, and cannot end before the callback does. */
interface Callback {
  /** Gone once the callback has ended. */
  tx: Transaction | undefined;
  readonly outer: Callback | undefined;
}

/** The part of `AsyncLocalStorage` in use here. */
interface Storage {
  getStore(): Callback | undefined;
  run<T>(callback: Callback, run: () => T): T;
}

interface Runtime {
  process?: { getBuiltinModule?(name: string): { AsyncLocalStorage: new () => Storage } | undefined };
}

/** Tells a call that a callback makes from one that only arrives meanwhile. It costs nothing until it has run. */
function callbacks(): Storage | undefined {
  return shared('callbacks', () => {
    const hooks = (globalThis as Runtime).process?.getBuiltinModule?.('node:async_hooks');
    return hooks && new hooks.AsyncLocalStorage();
  });
}

/**
 * Runs `run` once the calls before it on the same transaction or lone connection are over. Otherwise one call's rollback
 * would take its neighbours' work with it. A pool has no turns, and gives no frame.
 *
 * A call from a callback that holds the turn would wait for itself, so it gets that callback's transaction for `db`.
 */
export function takeTurn<T>(db: Transaction, run: (db: Transaction, frame?: Frame) => Promise<T>): Promise<T> {
  // What `runHelper` hands on has a frame of its own, since its call already holds the connection's turn.
  const connection = isTransaction(db) || knownFrame(db) ? db : loneClientOf(db);
  if (!connection) return run(db);
  const wanted = frameOf(connection);
  const inner = runningIn(wanted);
  const frame = inner ? frameOf(inner) : wanted;
  const result = Promise.resolve(frame.queue).then(() => run(inner ?? db, frame));
  frame.queue = result.then(ignore, ignore);
  return result.finally(() => frame.afterTurn?.());
}

/** The transaction of the innermost callback that the current code runs in, of those that lie in the frame. */
export function runningIn(frame: Frame): Transaction | undefined {
  let callback = callbacks()?.getStore();
  while (callback && !(callback.tx && outwards(knownFrame(callback.tx)).includes(frame))) callback = callback.outer;
  return callback?.tx;
}

function ignore(): void {}

/** Runs the user's code in a transaction of the library's. It may call helpers on whatever that transaction lies in. */
export async function runCallback<T>(tx: Transaction, run: () => T): Promise<Awaited<T>> {
  const frame = frameOf(tx);
  const storage = frame.parent && callbacks();
  const callback: Callback = { tx, outer: storage?.getStore() };
  // Awaited inside, since a query builder starts only then.
  const start = async (): Promise<Awaited<T>> => await run();
  try {
    return await (storage ? storage.run(callback, start) : start());
  } finally {
    // A call that is still queued, as after a failed `Promise.all`, must not outlive its transaction.
    for (let last: unknown; last !== frame.queue; await last) last = frame.queue;
    callback.tx = undefined;
  }
}
