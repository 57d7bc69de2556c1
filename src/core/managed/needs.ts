import { isGenerated } from '../../drizzle/columns.js';
import type { Database } from '../../drizzle/database.js';
import { type Conflict, isPlaceholder, type Statement } from '../../drizzle/routing/statements.js';
import { keysOf } from '../../drizzle/tables.js';
import { labelOf } from '../concern/instances.js';
import type { Model, ModelConcern } from '../concern/model.js';
import { type Replacer, replacerOfUpdate } from '../concern/replacing.js';
import type { TargetedWrite } from '../concern/steps.js';
import { restart } from '../transaction/restart.js';
import type { Values } from '../types.js';
import { isExpression } from '../values/values.js';
import { describeTargeted, describeWrite } from '../write/describe.js';
import { hooksOf } from '../write/hooks.js';
import { askForUpdate } from '../write/plan-update.js';
import { allRows } from '../write/target.js';
import { acceptValues } from '../write/validate.js';

// Each function here names what Drizzle's own statement would leave out of a write, or gives `undefined`.

const EVENTS = { insert: 'create', update: 'update', delete: 'hardDelete' } as const;

function hasHooks({ table }: Model, event: string): boolean {
  return (['validate', 'before', 'after'] as const).some((moment) => hooksOf(table, moment, event).length > 0);
}

function named(concern: ModelConcern | undefined): string | undefined {
  return concern && `${labelOf(concern.definition)}()`;
}

/** A `queue` only spares deadlocks, so a statement without it leaves nothing untrue. */
function hasSteps(steps: object | undefined, ...apartFrom: string[]): boolean {
  return Object.entries(steps ?? {}).some(([name, step]) => step && name !== 'queue' && !apartFrom.includes(name));
}

/** A row without the values that the database makes. Drizzle's insert passes over them too. */
export function storable({ columns }: Model, row: Values): Values {
  const keys = Object.keys(row);
  if (!keys.some((key) => isGenerated(columns[key]!))) return row;
  return Object.fromEntries(keys.filter((key) => !isGenerated(columns[key]!)).map((key) => [key, row[key]]));
}

/** An update's values without those that a whole row only carries along. By themselves they stay, and are refused. */
export function writable(model: Model, set: Values): Values {
  const carried = model.concerns.flatMap(({ definition, keys }) => (definition.readOnly ? Object.values(keys) : []));
  const kept = Object.entries(set).filter(
    ([key, value]) => isExpression(value) || !(carried.includes(key) || isGenerated(model.columns[key]!)),
  );
  return kept.length > 0 ? Object.fromEntries(kept) : set;
}

/** A concern that refuses these values, or cannot check them until a prepared statement runs. */
function objector(model: Model, event: 'create' | 'update', given: Values, values: Values): ModelConcern | undefined {
  return model.concerns.find((concern) => {
    const { definition, keys, reads } = concern;
    const watches = definition.validate ?? (definition.scopedValues ? undefined : definition[event]);
    // An opaque column's own encoder deals with a placeholder's value.
    if (watches && !definition.opaque && [...Object.values(keys), ...reads].some((key) => isPlaceholder(given[key])))
      return true;
    return Boolean(definition.validate?.(concern, values, event).length);
  });
}

function needOfRows(db: Database, model: Model, rows: readonly Values[]): string | undefined {
  const given = rows.map((row) => storable(model, row));
  const values = given.map((row) => acceptValues(db, model, row));
  for (const [index, row] of given.entries()) {
    const concern = objector(model, 'create', row, values[index]!);
    if (concern) return named(concern);
  }
  const write = Object.assign(describeWrite(db, 'create', undefined), { values, given, hooked: false, retry: restart });
  return named(
    model.concerns.find((concern) => {
      const { create, scopedValues } = concern.definition;
      // What such a concern assigns, the scoped statement has from `scopedValues`.
      return hasSteps(create?.(concern, write), ...(scopedValues ? ['assign'] : []));
    }),
  );
}

/** A concern whose column may hold an equal value in another form, which PostgreSQL's own conflict clause would miss. */
function concernOfMissedConflict(model: Model, conflict: Conflict | 'unknown'): ModelConcern | undefined {
  return model.concerns.find((concern) => {
    if (!concern.definition.opaque) return false;
    const target = conflict === 'unknown' ? undefined : conflict.target;
    const compared =
      target?.map((column) => model.keyOf(column)) ?? keysOf(model.table).unique.flatMap(({ keys }) => keys);
    const isCompared = Object.values(concern.keys).some((key) => compared.includes(key));
    return isCompared && concern.definition.opaque(concern).hasOtherForms?.();
  });
}

function needOfInsert(
  db: Database,
  model: Model,
  { rows, conflict }: Statement,
  replacer: Replacer,
): string | undefined {
  const acting = (event: 'create' | 'update'): ModelConcern | undefined =>
    model.concerns.find(({ definition }) => !definition.scopedValues && (definition[event] ?? definition.validate));
  // The first row mostly decides, which spares reading the others twice.
  const need = rows
    ? (needOfRows(db, model, rows.slice(0, 1)) ?? (rows.length > 1 ? needOfRows(db, model, rows) : undefined))
    : named(acting('create'));
  if (need || !conflict) return need;
  const missing = concernOfMissedConflict(model, conflict);
  if (missing || (conflict !== 'unknown' && !conflict.set)) return named(missing);
  if (hasHooks(model, 'update')) return 'its hooks';
  if (conflict !== 'unknown') return needOfUpdate(db, model, conflict.set!, replacer);
  return named(acting('update') ?? model.concerns.find((concern) => replacer(concern)?.update));
}

function anyRows(db: Database, model: Model, event: string): TargetedWrite {
  return describeTargeted(db, model, allRows, { event }, undefined);
}

function needOfUpdate(db: Database, model: Model, given: Values, replacer: Replacer): string | undefined {
  const { onUpdateColumns } = model;
  const replacing = replacerOfUpdate(model, given, replacer);
  if (replacing) return named(replacing);
  const kept = writable(model, given);
  if (Object.keys(kept).length < Object.keys(given).length) return 'a column that cannot be set left out';
  const set = acceptValues(db, model, kept);
  const objecting = objector(model, 'update', kept, set);
  if (objecting) return named(objecting);
  const { parts } = askForUpdate(model, anyRows(db, model, 'update'), { event: 'update', set });
  const acting = parts.find(({ concern, steps }) => {
    if (hasSteps(steps, 'set')) return true;
    // The scoped statement has these from `scopedValues`, or from the `$onUpdate` of the concern's own column.
    const isKept = (key: string): boolean =>
      key in onUpdateColumns && !(key in set) && Object.values(concern!.keys).includes(key);
    return !concern!.definition.scopedValues && !Object.keys(steps.set ?? {}).every(isKept);
  });
  return named(acting?.concern);
}

function needOfDelete(db: Database, model: Model, replacer: Replacer): string | undefined {
  return named(
    model.concerns.find((self) => replacer(self)?.delete) ??
      model.concerns.find((self) => hasSteps(self.definition.delete?.(self, anyRows(db, model, 'hardDelete')))),
  );
}

export function needOf(db: Database, model: Model, statement: Statement, replacer: Replacer): string | undefined {
  const { kind, set } = statement;
  if (hasHooks(model, EVENTS[kind])) return 'its hooks';
  if (kind === 'insert') return needOfInsert(db, model, statement, replacer);
  return kind === 'update' ? needOfUpdate(db, model, set!, replacer) : needOfDelete(db, model, replacer);
}
