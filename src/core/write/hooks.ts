import type { PgTable } from 'drizzle-orm/pg-core';
import type { Transaction } from '../../drizzle/database.js';
import { modelOf } from '../concern/model.js';
import { ConfigError, type Issue } from '../errors.js';
import { plainOf } from '../scope/scope.js';
import { frameOf, outwards } from '../transaction/frame.js';
import { noteHook } from '../transaction/restart.js';
import { lend } from '../transaction/transaction.js';
import type { EventsOf, RowOf } from '../types.js';
import type { Changes, NewRow } from '../values/values.js';

/** The part of Standard Schema (https://standardschema.dev) that validation reads. */
export interface StandardSchema {
  readonly '~standard': { readonly validate: (value: unknown) => StandardResult | Promise<StandardResult> };
}

interface StandardResult {
  readonly value?: unknown;
  readonly issues?:
    | readonly {
        readonly message: string;
        readonly path?: readonly (PropertyKey | { key: PropertyKey })[] | undefined;
      }[]
    | undefined;
}

/** A Standard Schema, whose output is not used, or a function that returns the faults. */
export type Validator<TValues> =
  StandardSchema | ((values: TValues) => readonly Issue[] | undefined | Promise<readonly Issue[] | undefined>);

/** Runs once per call, inside its transaction. Use `tx` for every query, so that it is undone with the call. */
export type Hook<TTable extends PgTable> = (call: { rows: RowOf<TTable>[]; tx: Transaction }) => unknown;

type HookName<TEvent extends string> = `${'before' | 'after'}${Capitalize<TEvent>}`;

export type Hooks<TTable extends PgTable> = {
  validateCreate?: Validator<NewRow<TTable>>;
  validateUpdate?: Validator<Changes<TTable>>;
  beforeCreate?: (call: { values: NewRow<TTable>[]; tx: Transaction }) => unknown;
} & { [K in 'afterCreate' | HookName<'update' | 'hardDelete' | EventsOf<TTable>>]?: Hook<TTable> };

type Moment = 'validate' | 'before' | 'after';
type AnyHook = (call: { tx: Transaction }) => unknown;

/** The last argument of `withHooks`. */
export interface HookOptions {
  /** A later call with this name replaces these hooks, so a module that a dev server reloads does not add them twice. */
  name?: string | undefined;
}

/** What a table carries: the hooks of each call of `withHooks`, under its name or under a key that nothing else has. */
type Registry = ReadonlyMap<string | symbol, Readonly<Record<string, unknown>>>;

const HOOKS = Symbol.for('drizzle-concerns.hookSets');
const MAX_DEPTH = 100;

function registryOf(table: PgTable): Registry | undefined {
  return (table as { [HOOKS]?: Registry })[HOOKS];
}

function hookName(moment: Moment, event: string): string {
  return moment + event.charAt(0).toUpperCase() + event.slice(1);
}

export function hooksOf<THook = (call: object) => unknown>(
  table: PgTable,
  moment: Moment,
  event: string,
): readonly THook[] {
  const sets = [...(registryOf(table)?.values() ?? [])];
  return sets.flatMap((set) => set[hookName(moment, event)] ?? []) as THook[];
}

/** The hook, with a limit on how deep hooks set each other off, and free to call helpers on its caller's connection. */
function supervised(label: string, hook: AnyHook): AnyHook {
  return async (call) => {
    const tx = plainOf(call.tx);
    const frame = frameOf(tx);
    if (outwards(frame).filter(({ inHook }) => inHook).length >= MAX_DEPTH) {
      const advice = 'A hook that writes to its own table needs a condition that ends it.';
      throw new ConfigError(`${label} is nested in ${MAX_DEPTH} other hooks. ${advice}`);
    }
    noteHook(tx);
    frame.inHook = true;
    try {
      return await lend(tx, () => hook(call));
    } finally {
      frame.inHook = false;
    }
  };
}

export async function runAfterHooks(
  hooks: readonly ((call: object) => unknown)[],
  rows: readonly object[],
  tx: Transaction,
): Promise<void> {
  if (hooks.length === 0 || rows.length === 0) return;
  noteHook(tx);
  for (const hook of hooks) await hook({ rows: [...rows], tx });
  // If a hook has caught a failed statement, COMMIT would roll back and report success. Any other statement fails.
  await tx.execute('select 1');
}

/**
 * Adds hooks to the table and returns it. Calls add up, unless they have the same `name`. Call it on a line of its own,
 * right after the definition.
 *
 * @example withHooks(posts, { afterPublish: ({ rows, tx }) => notify(tx, rows) });
 */
export function withHooks<TTable extends PgTable>(
  table: TTable,
  hooks: NoInfer<Hooks<TTable>>,
  options?: HookOptions,
): TTable {
  const model = modelOf(table);
  const { name: key = Symbol(), ...others } = options ?? {};
  if (!key || (typeof key !== 'string' && options?.name !== undefined) || Object.keys(others).length > 0)
    throw new ConfigError(`${model.name}: withHooks() takes one option, a name: { name: 'search' }.`);
  const events = [
    'create',
    'update',
    'hardDelete',
    ...model.concerns.flatMap(({ definition }) => definition.events ?? []),
  ];
  const validators = ['validateCreate', 'validateUpdate'];
  const names = new Set([
    ...validators,
    ...events.flatMap((event) => [hookName('before', event), hookName('after', event)]),
  ]);
  const set: Record<string, unknown> = {};
  for (const [name, hook] of Object.entries<unknown>(hooks ?? {})) {
    if (hook === undefined) continue;
    if (!names.has(name))
      throw new ConfigError(`${model.name}: "${name}" is not a hook. Use one of: ${[...names].join(', ')}.`);
    const isSchema = validators.includes(name) && '~standard' in Object(hook);
    if (typeof hook !== 'function' && !isSchema) throw new ConfigError(`${model.name}: ${name} must be a function.`);
    set[name] = validators.includes(name) ? hook : supervised(`${model.name}: ${name}`, hook as AnyHook);
  }
  return Object.assign(table, { [HOOKS]: new Map(registryOf(table)).set(key, set) });
}
