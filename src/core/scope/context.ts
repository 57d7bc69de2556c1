import type { ModelConcern } from '../concern/model.js';
import { ScopeError } from '../errors.js';
import type { ScopeContext } from './scope.js';

// Work within one partition of a table must not slip into another. Which keys of the context choose the partition shows
// in two ways: a key has the name of a concern that partitions, or such a concern reads it.

const partitionNames = /* @__PURE__ */ new Set<string>();

/** From now on a scoped database keeps the first value that it gets for this key. */
export function fixKey(key: string): void {
  partitionNames.add(key);
}

/** The keys to which scoping again has given another value. */
const REPLACED = Symbol.for('drizzle-concerns.replaced');

type Merged = ScopeContext & { readonly [REPLACED]?: readonly string[] };

/** A missing header or claim turns up as any of these, and none of them names a partition. */
export function isAbsent(value: unknown): value is undefined | null | '' {
  return value === undefined || value === null || value === '';
}

/** `7` and `'7'` are one id. An object equals only itself. */
function isSame(one: unknown, other: unknown): boolean {
  if (isAbsent(one) || isAbsent(other)) return isAbsent(one) && isAbsent(other);
  return one === other || (Object(one) !== one && Object(other) !== other && String(one) === String(other));
}

function refuseAnother(key: string): never {
  throw new ScopeError(`This database is scoped to another ${key}. Use scoped(unscoped(db), { ${key} }).`);
}

/** The context of a database that is scoped again. */
export function mergeContexts(outer: Merged, inner: ScopeContext): ScopeContext {
  const merged: Record<PropertyKey, unknown> = { ...outer };
  for (const [key, value] of Object.entries(inner)) {
    if (value === undefined) continue;
    if (isAbsent(outer[key])) merged[key] = value;
    else if (partitionNames.has(key)) {
      if (!isAbsent(value) && !isSame(outer[key], value)) refuseAnother(key);
    } else {
      if (!isSame(outer[key], value)) merged[REPLACED] = [...((merged as Merged)[REPLACED] ?? []), key];
      merged[key] = value;
    }
  }
  return merged;
}

/** A copy that calls `onRead` for any of these keys. */
function watched(context: ScopeContext, keys: readonly string[], onRead: (key: string) => unknown): ScopeContext {
  const getters = keys.map((key) => [key, { get: () => onRead(key), enumerable: true }]);
  return Object.defineProperties({ ...context }, Object.fromEntries(getters));
}

/** The context as a concern gets it. One that partitions its table cannot read a key that has been replaced. */
export function contextFor({ definition }: ModelConcern, context: Merged): ScopeContext {
  const replaced = definition.partitions && context[REPLACED];
  return replaced ? watched(context, replaced, refuseAnother) : context;
}

/** Throws where scoping again has replaced a key by which these concerns partition their table. */
export function checkPartitions(concerns: readonly ModelConcern[], context: Merged | undefined): void {
  if (!context?.[REPLACED]) return;
  for (const concern of concerns)
    if (concern.definition.partitions) concern.definition.defaultScope?.(concern, contextFor(concern, context));
}

/** Whether SQL that these concerns have scoped under `other` shows the partitions of `own`. */
export function isSamePartition(own: ScopeContext, other: ScopeContext, concerns: Iterable<ModelConcern>): boolean {
  const differing = Object.keys({ ...own, ...other }).filter((key) => !isSame(own[key], other[key]));
  let same = !differing.some((key) => partitionNames.has(key) && !isAbsent(other[key]));
  const context = watched(other, differing, (key) => {
    same = false;
    return other[key];
  });
  for (const concern of concerns) concern.definition.defaultScope?.(concern, context);
  return same;
}
