import { sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { isGenerated, kindOf } from '../../drizzle/columns.js';
import type { Database } from '../../drizzle/database.js';
import { isColumn } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import { type Issue, invalid, ValidationError } from '../errors.js';
import { checkPartitions } from '../scope/context.js';
import { scopeOf, withinScope } from '../scope/scope.js';
import type { Values } from '../types.js';
import { readNormalized } from '../values/read-value.js';
import { isExpression } from '../values/values.js';
import { hooksOf, type StandardSchema, type Validator } from './hooks.js';

/** The column that a caller or a hook sets by this key. */
export function writableColumn({ columns, name }: Model, key: string): PgColumn {
  if (!Object.hasOwn(columns, key)) throw invalid(key, `is not a column of ${name}`);
  if (isGenerated(columns[key]!)) throw invalid(key, 'is made by the database and cannot be set');
  return columns[key]!;
}

/** A caller's row or changes, copied, read and normalised. What would be dropped or mangled is a `ValidationError`. */
export function acceptValues(db: Database, model: Model, given: unknown): Values {
  if (typeof given !== 'object' || given === null || Array.isArray(given)) throw invalid('values', 'must be an object');
  // A create reads no rows, so nothing else would ask the table's scopes.
  checkPartitions(model.concerns, scopeOf(db)?.context);
  const values: Values = {};
  for (const key of Object.keys(given)) {
    const raw = (given as Values)[key];
    if (raw === undefined) continue;
    const column = writableColumn(model, key);
    if (raw instanceof Date && Number.isNaN(raw.getTime())) throw invalid(key, 'is not a valid Date');
    const value = readNormalized(column, key, raw);
    const needsScope = typeof value === 'object' && isExpression(value) && scopeOf(db) && !isColumn(value);
    values[key] = needsScope ? withinScope(db, sql`${value}`) : value;
  }
  return values;
}

/** A number for a text column is stored as its digits, but a check for text has to be able to refuse it. */
function asChecked({ columns }: Model, values: Values, given: Readonly<Values>): Values {
  let checked = values;
  for (const key in values) {
    if (
      /^(number|bigint|boolean)$/.test(typeof given[key]) &&
      typeof values[key] === 'string' &&
      kindOf(columns[key]!) === 'text'
    )
      checked = { ...checked, [key]: given[key] };
  }
  return checked;
}

/**
 * Runs the concerns' checks and the table's validators, and throws all the faults of the first row that has any.
 * `indexes` says where the rows stand in the caller's list, if they are only part of it.
 */
export async function validate(
  model: Model,
  event: 'create' | 'update',
  rows: readonly Values[],
  given: readonly Readonly<Values>[],
  indexes?: readonly number[],
): Promise<void> {
  const concerns = model.concerns.filter(({ definition }) => definition.validate);
  const validators = hooksOf<Validator<Values>>(model.table, 'validate', event);
  if (concerns.length + validators.length === 0) return;
  for (const [index, row] of rows.entries()) {
    const values = asChecked(model, row, given[index]!);
    const details = concerns.flatMap((concern) => concern.definition.validate?.(concern, values, event) ?? []);
    for (const validator of validators) {
      details.push(
        ...((await ('~standard' in validator ? issuesOf(model, validator, values) : validator(values))) ?? []),
      );
    }
    if (details.length === 0) continue;
    const error = new ValidationError(details);
    if (!indexes && rows.length === 1) throw error;
    throw new ValidationError(`The row at index ${indexes?.[index] ?? index}: ${error.message}`, { details });
  }
}

async function issuesOf({ hiddenKeys }: Model, schema: StandardSchema, values: Values): Promise<Issue[]> {
  const { issues = [] } = await schema['~standard'].validate(values);
  return issues.map(({ message, path = [] }) => {
    const keys = path.map((part) => String(typeof part === 'object' ? part.key : part));
    // Some libraries quote the value that they refuse.
    return { field: keys.join('.'), message: hiddenKeys.includes(keys[0] ?? '') ? 'is not valid' : message };
  });
}
