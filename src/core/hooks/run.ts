import type { Transaction } from '../../drizzle/database.js';
import type { Write } from '../concern/steps.js';
import { ConfigError } from '../errors.js';
import { frameOf, outwards } from '../transaction/frame.js';
import { isRestart, noteHook } from '../transaction/restart.js';
import { lend } from '../transaction/transaction.js';
import type { Values } from '../types.js';
import { writeOptionsOf } from '../write/describe.js';
import type { HookRunner, Moment } from '../write/hooks.js';
import { readAndUpdate } from '../write/read-and-update.js';
import { afterCommit, reporting } from './after-commit.js';
import type { HookCall, HookOptions } from './types.js';

/** The hooks of one call of `withHooks`, by name. The one for every event is under `*`. */
export type HookSet = Readonly<Record<string, unknown>>;

/** `tx` has no scope. `fields` is what the hook gets beside the fields of every hook. */
type Supervised = (tx: Transaction, write: Write, fields: object) => Promise<unknown>;

const MAX_DEPTH = 100;

export function hookName(moment: Moment, event: string): string {
  return moment + event.charAt(0).toUpperCase() + event.slice(1);
}

/** The hook, with a limit on how deep hooks set each other off, and free to call helpers on its caller's connection. */
export function supervised(
  label: string,
  hook: (call: HookCall) => unknown,
  onError: HookOptions['onAfterCommitError'],
): Supervised {
  return async (tx, { event, context, asCaller }, fields) => {
    const frame = frameOf(tx);
    if (outwards(frame).filter(({ inHook }) => inHook).length >= MAX_DEPTH) {
      const advice = 'A hook that writes to its own table needs a condition that ends it.';
      throw new ConfigError(`${label} is nested in ${MAX_DEPTH} other hooks. ${advice}`);
    }
    let running = true;
    const call: HookCall = {
      ...fields,
      tx: asCaller(tx),
      event,
      ...writeOptionsOf(context),
      // A copy, so that a hook cannot move its caller's scope.
      context: { ...context },
      afterCommit(callback) {
        if (typeof callback !== 'function') throw new ConfigError(`${label}: afterCommit() takes a function.`);
        if (!running) throw new ConfigError(`${label} has ended. Call afterCommit() while the hook runs.`);
        afterCommit(label, frame, reporting(label, callback, onError));
      },
    };
    noteHook(tx);
    frame.inHook = true;
    try {
      return await lend(tx, () => hook(call));
    } finally {
      frame.inHook = running = false;
    }
  };
}

function copies(rows: readonly Values[]): Values[] {
  return rows.map((row) => ({ ...row }));
}

/** Runs these hooks for the writes of the table `name`. */
export function hookRunner(name: string, sets: readonly HookSet[]): HookRunner {
  function hooksAt(moment: Moment, event: string): Supervised[] {
    const slots = moment === 'after' ? [hookName(moment, event), '*'] : [hookName(moment, event)];
    return slots.flatMap((slot) => sets.flatMap((set) => set[slot] ?? [])) as Supervised[];
  }

  return {
    hooksAt,
    readAndUpdate,

    async beforeCreate(tx, write, values) {
      for (const hook of hooksAt('before', 'create')) await hook(tx, write, { values: [...values] });
    },

    async before(tx, { write, given, details }, changes, reread) {
      const rows = changes.map(({ before }) => before);
      // Frozen, so that a hook that tries to change them hears that it cannot.
      const sets = given && changes.map(({ own }) => Object.freeze({ ...given, ...own }));
      for (const hook of hooksAt('before', write.event)) {
        const fields = { ...details, rows: copies(rows), previous: copies(rows) };
        await hook(tx, write, sets ? { ...fields, changes: [...sets] } : fields);
      }
      try {
        return (await reread?.()) ?? changes;
      } catch (error) {
        const problem = `a hook before ${write.event} gave its own rows another scope or parent. Do that before the call.`;
        throw isRestart(error) ? new ConfigError(`${name}: ${problem}`) : error;
      }
    },

    async after(tx, { write, details }, rows, previous = rows) {
      const hooks = hooksAt('after', write.event);
      if (hooks.length === 0 || rows.length === 0) return;
      for (const hook of hooks) {
        const fields = { ...details, rows: [...rows] };
        await hook(tx, write, write.event === 'create' ? fields : { ...fields, previous: copies(previous) });
      }
      // If a hook has caught a failed statement, COMMIT would roll back and report success. Any other statement fails.
      await tx.execute('select 1');
    },
  };
}
