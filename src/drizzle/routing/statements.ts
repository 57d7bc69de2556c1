import { is, Param, Placeholder, SQL, type SQLChunk, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { kindOfChunk } from '../scoping/chunks.js';
import { withChunks } from '../scoping/flatten.js';
import type { Values } from '../scoping/rules.js';
import { tagsIn } from '../sql.js';
import { columnsOf, nameOf, schemaOf, tableOf } from '../tables.js';

/** One field of `returning`, and its place in a row of the result. */
export interface Returned {
  readonly path: readonly string[];
  readonly field: PgColumn | SQLWrapper;
}

/** What `onConflictDoNothing` or `onConflictDoUpdate` was given. Only the second has `set`. */
export interface Conflict {
  readonly target: readonly PgColumn[] | undefined;
  readonly targetWhere: SQL | undefined;
  readonly set?: Values;
  readonly setWhere?: SQL | undefined;
}

/** An ordinary write as its caller gave it, in one form for both versions of Drizzle. */
export interface Statement {
  readonly kind: 'insert' | 'update' | 'delete';
  readonly table: PgTable;
  /** An insert's rows, without the keys that are no columns. `insert ... select` has none to show. */
  readonly rows?: readonly Values[] | undefined;
  /** `'unknown'` where another database has built the clause. */
  readonly conflict?: Conflict | 'unknown' | undefined;
  /** An update's values, without the keys that are no columns. */
  readonly set?: Values;
  readonly where?: SQL | undefined;
  readonly returning: readonly Returned[] | undefined;
  /** A clause that only Drizzle's own statement can have, as a message names it. */
  readonly clause: string | undefined;
}

/** Drizzle turns a conflict clause into SQL at once, so its arguments are kept here. */
export const CONFLICT = Symbol('conflict');

/** A builder's `config`. */
export interface Config {
  table: PgTable;
  values?: unknown;
  columnList?: readonly string[] | undefined;
  onConflict?: SQL | undefined;
  [CONFLICT]?: Conflict;
  overridingSystemValue_?: boolean | undefined;
  set?: Values;
  from?: unknown;
  where?: SQL | undefined;
  withList?: readonly unknown[] | undefined;
  returning?: readonly Returned[] | undefined;
}

function lookUp(placeholder: Placeholder, placeholders: Values): unknown {
  // 1.0 declares the name protected.
  const { name } = placeholder as unknown as { name: string };
  if (!(name in placeholders)) throw new Error(`No value for placeholder "${name}" was provided`);
  return placeholders[name];
}

/** SQL with the values that `execute` was given in place of its placeholders. */
function filledIn<T>(chunk: T, placeholders: Values | undefined): T {
  if (!placeholders) return chunk;
  const fill = (part: unknown): unknown => {
    if (Array.isArray(part)) return part.map(fill);
    if (is(part, Placeholder)) return sql.param(lookUp(part, placeholders));
    if (is(part, Param) && is(part.value, Placeholder))
      return sql.param(lookUp(part.value, placeholders), part.encoder);
    return is(part, SQL) ? withChunks(part, part.queryChunks.map(fill) as SQLChunk[]) : part;
  };
  return fill(chunk) as T;
}

/** A row or an update's values as the caller wrote them. Drizzle may have made each a parameter. */
function given(table: PgTable, values: Values, placeholders?: Values, only?: readonly string[]): Values {
  const columns = columnsOf(table);
  const result: Values = {};
  for (const key of Object.keys(values)) {
    if (!Object.hasOwn(columns, key) || only?.includes(key) === false) continue;
    let value = values[key];
    if (kindOfChunk(value) === 'param' && (value as Param).encoder === columns[key]) value = (value as Param).value;
    if (placeholders && is(value, Placeholder)) value = lookUp(value, placeholders);
    else if (placeholders && is(value, SQL)) value = filledIn(value, placeholders);
    if (value !== undefined) result[key] = value;
  }
  return result;
}

function clauseOf({ withList, from, values, overridingSystemValue_ }: Config): string | undefined {
  if (withList?.length) return 'with()';
  if (from) return 'update ... from';
  if (values && !Array.isArray(values)) return 'insert ... select';
  return overridingSystemValue_ ? 'overridingSystemValue()' : undefined;
}

function conflictOf({ table, onConflict, [CONFLICT]: conflict }: Config, placeholders?: Values): Statement['conflict'] {
  if (!conflict) return onConflict && 'unknown';
  const { set, setWhere } = conflict;
  return set
    ? { ...conflict, set: given(table, set, placeholders), setWhere: filledIn(setWhere, placeholders) }
    : conflict;
}

export function statementOf(kind: Statement['kind'], config: Config, placeholders?: Values): Statement {
  const { table, values, set = {}, columnList } = config;
  return {
    kind,
    table,
    rows: Array.isArray(values) ? values.map((row) => given(table, row, placeholders, columnList)) : undefined,
    conflict: conflictOf(config, placeholders),
    set: given(table, set, placeholders),
    where: filledIn(config.where, placeholders),
    returning: filledReturning(config.returning, placeholders),
    clause: clauseOf(config),
  };
}

function filledReturning(returning: Statement['returning'], placeholders?: Values): Statement['returning'] {
  if (!placeholders) return returning;
  return returning?.map(({ path, field }) => ({ path, field: filledIn(field, placeholders) }));
}

/** Whether a value is not known until a prepared statement runs. */
export function isPlaceholder(value: unknown): boolean {
  return typeof value === 'object' && is(value, Placeholder);
}

/** The concerns whose default scopes a condition lifts from this table, as `isDeleted(t)` does. */
export function liftsIn(where: SQL | undefined, table: PgTable): string[] {
  const isOwn = (other: PgTable): boolean => nameOf(other) === nameOf(table) && schemaOf(other) === schemaOf(table);
  return tagsIn(where).flatMap(({ tag, column }) => (isOwn(tableOf(column)) ? tag : []));
}
