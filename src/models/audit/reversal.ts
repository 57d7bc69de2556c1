import type { Issue, Model, Values } from '../../toolkit/index.js';
import { describeColumn, keysOf, ValidationError } from '../../toolkit/index.js';
import { fromStored, isSameStored, toStored } from './encoding.js';
import { type Audited, type AuditOptions, recordedKeys } from './entries.js';
import { type Past, type PastValue, valueLeft, valueThen } from './past.js';

/** The keys that a revert puts back, unless its caller leaves them out. */
export function revertibleKeys({ table, columns, concerns, onUpdateColumns }: Model): string[] {
  const kept = concerns.flatMap(({ definition, keys, options }) => {
    const { fills, leavesBlank, guarded, readOnly, partitions } = definition;
    const isManaged = (fills && !leavesBlank?.(options)) || guarded || readOnly || partitions;
    return (definition.reverts ?? !isManaged) ? [] : Object.values(keys);
  });
  kept.push(...keysOf(table).primary, ...Object.keys(onUpdateColumns));
  return Object.keys(columns).filter((key) => !kept.includes(key) && !describeColumn(columns[key]!).generated);
}

/**
 * A concern may answer a change with new values for its own columns, as a slug follows its title and a state gets its
 * stamp. It leaves alone what the write gives, so these keys are given too.
 */
function dependentKeys({ concerns }: Model, changed: readonly string[]): string[] {
  return concerns.flatMap(({ keys, reads }) => {
    const own = Object.values(keys);
    return [...own, ...reads].some((key) => changed.includes(key)) ? own : [];
  });
}

/** The keys that other rows' writes shift without an entry, so that the log has only the row's own changes to them. */
function shiftingKeys({ concerns }: Model): string[] {
  return concerns.flatMap(({ definition, keys }) => (definition.reverts === 'own' ? Object.values(keys) : []));
}

/** The values that take the row back. It throws one `ValidationError` with every field that the log cannot tell. */
export function reversalOf(self: Audited, past: Past, row: Values, { only, except }: AuditOptions): Values {
  const { model } = self;
  const { columns, hiddenKeys } = model;
  const [recorded, shifting] = [recordedKeys(self), shiftingKeys(model)];

  function find(key: string, current: unknown): PastValue {
    if (shifting.includes(key)) return valueLeft(past, key, current);
    return recorded.includes(key) ? valueThen(past, key, current) : { lost: 'is not recorded' };
  }

  const issues: Issue[] = [];
  const then: Values = {};
  const changed: string[] = [];
  for (const key of revertibleKeys(model)) {
    if (only ? !only.includes(key) : except?.includes(key)) continue;
    const current = toStored(columns[key]!, row[key]);
    const value = find(key, current);
    if ('lost' in value) issues.push({ field: key, message: value.lost });
    else if (isSameStored(value.stored, current)) then[key] = row[key];
    else if (hiddenKeys.includes(key))
      issues.push({ field: key, message: 'is hidden, so its old values are not used' });
    else {
      then[key] = fromStored(columns[key], value.stored);
      changed.push(key);
    }
  }
  // A row that ends up deleted is in no list, so it has no place to go back to.
  if (!model.isLive({ ...row, ...then })) for (const key of shifting) delete then[key];
  const dropped = only ? [] : [...past.fields].filter(([key, { next }]) => next && !Object.hasOwn(columns, key));
  issues.push(...dropped.map(([field]) => ({ field, message: 'is no longer a column' })));
  if (issues.length > 0) {
    const problems = new ValidationError(issues).message;
    const fix = dropped.length > 0 ? 'Name the fields to revert in only' : 'Leave them out with except or only';
    throw new ValidationError(`Cannot revert: ${problems}. ${fix}.`, { details: issues });
  }
  const given = [...changed, ...dependentKeys(model, changed)];
  return Object.fromEntries(Object.entries(then).filter(([key]) => given.includes(key)));
}
