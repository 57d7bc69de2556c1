import type { PgTable } from 'drizzle-orm/pg-core';
import { modelOf } from '../concern/model.js';
import { ConfigError } from '../errors.js';
import { HOOKS, type HookRunner, hookRunnerOf } from '../write/hooks.js';
import { type HookSet, hookName, hookRunner, supervised } from './run.js';
import type { HookOptions, Hooks } from './types.js';

/** It keeps the hooks of each call of `withHooks`, under its name or under a key that nothing else has. */
interface Registry extends HookRunner {
  readonly sets: ReadonlyMap<string | symbol, HookSet>;
}

const VALIDATORS = ['validateCreate', 'validateUpdate'];

/**
 * Adds hooks to the table and returns it. Calls add up, unless they have the same `name`. Call it on a line of its own,
 * right after the definition.
 *
 * @example withHooks(posts, { afterPublish: ({ rows, afterCommit }) => afterCommit(() => notify(rows)) });
 */
export function withHooks<TTable extends PgTable>(
  table: TTable,
  hooks: NoInfer<Hooks<TTable>>,
  options?: HookOptions,
): TTable {
  const model = modelOf(table);
  const { name: key = Symbol(), onAfterCommitError, ...others } = options ?? {};
  if (
    !key ||
    (typeof key !== 'string' && options?.name !== undefined) ||
    (typeof onAfterCommitError !== 'function' && onAfterCommitError !== undefined) ||
    Object.keys(others).length > 0
  )
    throw new ConfigError(`${model.name}: withHooks() takes a name and a function: { name, onAfterCommitError }.`);
  const events = [
    'create',
    'update',
    'hardDelete',
    ...model.concerns.flatMap(({ definition }) => definition.events ?? []),
  ];
  const names = new Set([
    ...VALIDATORS,
    ...events.flatMap((event) => [hookName('before', event), hookName('after', event)]),
    'afterChange',
  ]);
  const set: Record<string, unknown> = {};
  for (const [name, hook] of Object.entries<unknown>(hooks ?? {})) {
    if (hook === undefined) continue;
    const label = `${model.name}: ${name}`;
    if (!names.has(name))
      throw new ConfigError(`${model.name}: "${name}" is not a hook. Use one of: ${[...names].join(', ')}.`);
    const validates = VALIDATORS.includes(name);
    if (typeof hook !== 'function' && !(validates && '~standard' in Object(hook)))
      throw new ConfigError(`${label} must be a function.`);
    // Where a concern has an event called `change`, the name is that event's.
    const slot = name === 'afterChange' && !events.includes('change') ? '*' : name;
    set[slot] = validates ? hook : supervised(label, hook as () => unknown, onAfterCommitError);
  }
  const sets = new Map((hookRunnerOf(table) as Registry | undefined)?.sets).set(key, set);
  const registry: Registry = { ...hookRunner(model.name, [...sets.values()]), sets };
  return Object.assign(table, { [HOOKS]: registry });
}
