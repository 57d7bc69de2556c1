import { innermostOf, type Transaction } from '../../drizzle/database.js';
import { shared } from '../shared.js';

/** Hears how a transaction or savepoint ends, unless it is rolled back. */
export interface Watcher {
  /** Its work is done, and it is still open. */
  ending?(tx: Transaction): unknown;
  /** It has been committed or released. */
  kept(): unknown;
}

/** What the library knows of a transaction, a savepoint, one turn on either, or a lone connection. */
export interface Frame {
  /** What it lies in. A transaction on a pool, and one that the caller opened, have none. */
  readonly parent: Frame | undefined;
  /** Settles when the last call that has asked for a turn here is over. */
  queue?: Promise<unknown>;
  /** It is one attempt of a helper's call. */
  isAttempt?: boolean;
  /** A hook has run in it, or in one of its savepoints. */
  hooked?: boolean;
  /** A hook is running in it now. */
  inHook?: boolean;
  /** True for a transaction that the library has opened, and false for such a savepoint. */
  commits?: boolean;
  watcher?: Watcher;
  /** What the call that has the turn does once it has given the turn up. */
  afterTurn?: (() => unknown) | undefined;
}

function frames(): WeakMap<object, Frame> {
  return shared('frames', () => new WeakMap());
}

export function knownFrame(owner: object): Frame | undefined {
  return frames().get(innermostOf(owner));
}

export function openFrame(owner: object, parent?: Frame): Frame {
  const frame = { parent };
  frames().set(innermostOf(owner), frame);
  return frame;
}

export function frameOf(owner: object): Frame {
  return knownFrame(owner) ?? openFrame(owner);
}

/** The frame and all that it lies in, from the inside out. */
export function outwards(frame: Frame | undefined): Frame[] {
  const all: Frame[] = [];
  for (let next = frame; next; next = next.parent) all.push(next);
  return all;
}
