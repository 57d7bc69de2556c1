import { ConfigError } from '../errors.js';
import { type Frame, frameOf, outwards, type Watcher } from '../transaction/frame.js';
import { runningIn } from '../transaction/turns.js';
import type { HookOptions } from './types.js';

/** It never throws. */
type Callback = () => Promise<void>;

/** The callbacks that wait for one transaction or savepoint. A rollback drops them with its frame. */
interface Waiting extends Watcher {
  readonly callbacks: Callback[];
}

/** The callback, with its error sent elsewhere: the write is committed, so its call must not look failed. */
export function reporting(
  label: string,
  callback: () => unknown,
  onError: HookOptions['onAfterCommitError'],
): Callback {
  const { console } = globalThis as unknown as { console: { error(...parts: unknown[]): void } };
  return async () => {
    try {
      await callback();
    } catch (error) {
      try {
        if (onError) await onError(error);
        else console.error(`${label}: an afterCommit callback failed.`, error);
      } catch (second) {
        console.error(`${label}: an afterCommit callback failed, and so did onAfterCommitError.`, error, second);
      }
    }
  };
}

/** `frames` are a savepoint or transaction and those around it, from the inside out. */
function waitingIn(frames: readonly Frame[]): Waiting {
  const [frame, ...around] = frames as [Frame, ...Frame[]];
  frame.watcher ??= around.length > 0 ? forSavepoint(around) : forTransaction(frame);
  return frame.watcher as Waiting;
}

function forSavepoint(around: readonly Frame[]): Waiting {
  const callbacks: Callback[] = [];
  return {
    callbacks,
    kept() {
      const outer = waitingIn(around).callbacks;
      for (const callback of callbacks) outer.push(callback);
    },
  };
}

function forTransaction(frame: Frame): Waiting {
  const callbacks: Callback[] = [];
  async function runAll(): Promise<void> {
    for (const callback of callbacks) await callback();
  }
  return {
    callbacks,
    // After a failed statement that the caller has caught, COMMIT would roll back and report success. This fails instead.
    ending: (tx) => frame.isAttempt || tx.execute('select 1'),
    async kept() {
      const connection = outwards(frame.parent).at(-1);
      if (!connection) return runAll();
      // A callback may call a helper, which needs the lone connection's next turn.
      const earlier = connection.afterTurn;
      connection.afterTurn = async () => {
        connection.afterTurn = undefined;
        await earlier?.();
        await runAll();
      };
    },
  };
}

/** Runs the callback after the commit that makes the work of `frame` last. */
export function afterCommit(label: string, frame: Frame, callback: Callback): void {
  // The hook may be inside a savepoint of its own.
  const inner = runningIn(frame);
  const frames = outwards(inner ? frameOf(inner) : frame).filter(({ commits }) => commits !== undefined);
  if (!frames.at(-1)?.commits) {
    const advice = 'Open it on a scoped or managed database, or with retryTransaction().';
    throw new ConfigError(`${label}: afterCommit() cannot see the commit of this transaction. ${advice}`);
  }
  waitingIn(frames).callbacks.push(callback);
}
