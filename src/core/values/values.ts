import { type InferInsertModel, isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { verbatim } from '../../drizzle/builders.js';
import { castType, encodesJson, storedFromText } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { isSql } from '../../drizzle/sql.js';
import { marksOn } from '../concern/instances.js';
import type { Model } from '../concern/model.js';
import { invalid } from '../errors.js';
import type { FilledKeys, Values } from '../types.js';
import { BOOLEAN_FORM, readBoolean } from './text-readers.js';
import { checkDate } from './time.js';

// `PgTable` declares `$inferInsert` in 0.45 alone, and there `InferInsertModel` of a generic table drops optional keys.
type InsertOf<TTable extends PgTable> = TTable extends { $inferInsert: infer TRow } ? TRow : InferInsertModel<TTable>;

type OrSql<TValues> = { [K in keyof TValues]: TValues[K] | SQL };

/** A new row for `createRow`. Columns that a concern fills are optional, and NULL there counts as blank. */
export type NewRow<TTable extends PgTable> = Omit<InsertOf<TTable>, FilledKeys<TTable>> & {
  [K in FilledKeys<TTable> & keyof InsertOf<TTable>]?: InsertOf<TTable>[K] | null | undefined;
};

/** The same, where any value may be SQL. */
export type NewValues<TTable extends PgTable> = OrSql<NewRow<TTable>>;

/** Some of a row's values. */
export type Changes<TTable extends PgTable> = Partial<InsertOf<TTable>>;

/** The same, where any value may be SQL. It is also what a verb's `.values` gives, for `db.update(t).set(...)`. */
export type ChangeValues<TTable extends PgTable> = OrSql<Changes<TTable>>;

/** Whether a value is one for the database to work out. */
export function isExpression(value: unknown): value is SQL {
  return isSQLWrapper(value);
}

/** Whether a value is missing or only white space, so that a concern fills it. */
export function isBlank(value: unknown): boolean {
  return value === undefined || value === null || (typeof value === 'string' && !/\S/.test(value));
}

/** A value as the column's concerns want it. NULL and SQL are left alone. */
export function normalizeValue(column: PgColumn, value: unknown): unknown {
  // The outermost wrapper comes first, as it does when Drizzle binds the value.
  return marksOn(column).reduceRight<unknown>((current, { instance: { definition, options }, role }) => {
    const skip = !definition.normalize || current === null || current === undefined || isExpression(current);
    return skip ? current : definition.normalize?.(current, options, role);
  }, value);
}

/**
 * Settles the few values of another type that PostgreSQL would not get to judge, since Drizzle or a driver mangles them.
 * It stands in for `readValue` in verbs, whose bundle the whole reader would swell.
 */
function unmangled(column: PgColumn, key: string, value: unknown): unknown {
  const { kind, mode, customType } = describeColumn(column);
  if (value === null || customType || isExpression(value)) return value;
  if (kind === 'timestamp' && !mode && typeof value === 'string') return checkDate(value, key);
  if (kind === 'boolean') return readBoolean(String(value)) ?? refuse(key, BOOLEAN_FORM);
  return kind === 'text' && typeof value === 'object' ? refuse(key, 'text') : value;
}

function refuse(key: string, form: string): never {
  throw invalid(key, `must be ${form}`);
}

/** A verb's or a concern's values: a copy without `undefined`s, normalised. */
export function normalizeValues({ columns }: Model, values: Readonly<Values>): Values {
  const copy: Values = {};
  for (const [key, value] of Object.entries(values)) {
    const column = columns[key];
    if (value !== undefined) copy[key] = column ? unmangled(column, key, normalizeValue(column, value)) : value;
  }
  return copy;
}

/** Normalised values for Drizzle's builders, bound so that they are not normalised again. */
export function bindValues({ columns }: Model, values: Readonly<Values>): Values {
  const bound: Values = {};
  for (const [key, value] of Object.entries(values)) {
    if (value === undefined) continue;
    const column = columns[key]!;
    const encoder = verbatim(column);
    if (isExpression(value)) bound[key] = isSql(value) ? value : sql`${value}`;
    else if (encodesJson(column)) bound[key] = typedValue(column, value);
    else bound[key] = encoder === column ? value : sql`${sql.param(value, encoder)}`;
  }
  return bound;
}

/** A normalised value, or SQL, in the column's type: for places where PostgreSQL cannot infer it. */
export function typedValue(column: PgColumn, value: unknown): SQL {
  if (isExpression(value)) return sql`(${value})::${castType(column)}`;
  const param = sql.param(value ?? null, verbatim(column));
  return encodesJson(column) ? sql`${param}::text::${castType(column)}` : sql`${param}::${castType(column)}`;
}

/** `typedValue` for a value that will be stored. Text for a custom type takes the way that refuses what a cast would cut. */
export function storedValue(column: PgColumn, value: unknown): SQL {
  if (!isExpression(value) || !describeColumn(column).customType) return typedValue(column, value);
  const isText = sql`pg_typeof("~value") in ('text'::regtype, 'varchar'::regtype, 'bpchar'::regtype)`;
  // `offset 0` keeps PostgreSQL from running the expression once for each mention.
  return sql`(select case when ${isText} then ${storedFromText(column, sql`"~value"::text`)} else "~value"::${castType(column)} end
    from (select (${value}) offset 0) as "~"("~value"))`;
}
