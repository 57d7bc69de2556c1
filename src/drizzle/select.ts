import { is, SQL, Subquery, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { SelectResultFields } from 'drizzle-orm/query-builders/select.types';
import { writtenOut } from './condense.js';
import type { Database } from './database.js';
import { memo } from './memo.js';
import { rulesOf } from './scoping/rules.js';
import { columnsOf, isColumn, isTable } from './tables.js';

/** A select that has not run yet, such as `db.select().from(posts)`. */
export interface Select<TRow = unknown> {
  readonly _: { readonly result: TRow[]; readonly selectedFields: unknown };
  getSQL(): SQL;
}

/** A row of the selection, or `TOtherwise` where there is no selection. */
export type SelectedRow<TFields, TOtherwise> = TFields extends object ? SelectResultFields<TFields> : TOtherwise;

/** What can be selected, grouped by or ordered by. */
export type Expression = PgColumn | SQL | SQL.Aliased;

/** The clauses that apply to a select's result as a whole. A set operation keeps its own. */
interface Tail {
  orderBy?: readonly Expression[] | undefined;
  limit?: number | undefined;
  offset?: number | undefined;
}

export interface Join {
  table: object;
  alias: string | undefined;
  joinType: string;
  on: SQL | undefined;
}

export interface Clauses extends Tail {
  withList?: readonly object[] | undefined;
  table: object;
  fields: Readonly<Record<string, unknown>>;
  joins?: readonly Join[];
  where?: SQL | undefined;
  groupBy?: readonly Expression[];
  having?: SQL;
  distinct?: boolean | { on: readonly Expression[] };
  lockingClause?: object | undefined;
  setOperators: readonly Tail[];
  /** 1.0. */
  comment?: object | undefined;
}

interface Connection {
  session: object | undefined;
  dialect: { sqlToQuery(query: SQL): { sql: string; params: unknown[] } };
}

interface SelectInternals extends Connection, Select {
  config: Clauses;
  joinsNotNullableMap: Record<string, boolean>;
  usedTables?: Set<string>;
  cacheConfig?: object;
  authToken?: unknown;
}

// 1.0 keeps what it has worked out from the selection beside the clauses.
const STALE = { fieldsFlat: undefined, setFieldsFlat: undefined, shape: undefined, mapper: undefined };

function internalsOf(query: Select): SelectInternals {
  return query as SelectInternals;
}

export function isSelect(value: unknown): value is Select {
  return Array.isArray((value as Partial<SelectInternals> | undefined)?.config?.setOperators);
}

/** A select's clauses. Of a set operation it gives the first select's, with the order and limits of the whole. */
export function clausesOf(query: Select): Readonly<Clauses> {
  const { config } = internalsOf(query);
  const last = config.setOperators.at(-1);
  return last ? { ...config, orderBy: last.orderBy, limit: last.limit, offset: last.offset } : config;
}

/** Whether the table or alias of this name is part of every row, so that no outer join makes its columns NULL. */
export function isAlwaysJoined(query: Select, name: string): boolean {
  return internalsOf(query).joinsNotNullableMap[name] === true;
}

/** The selected fields, in the order of the result's columns. */
export function flatFields(fields: object): Expression[] {
  return Object.values(isTable(fields) ? columnsOf(fields) : fields).flatMap((field) =>
    isColumn(field) || is(field, SQL) || is(field, SQL.Aliased) || is(field, Subquery)
      ? (field as Expression)
      : flatFields(field),
  );
}

/** An expression as the select would send it. */
export function render(query: Select, expression: Expression): { sql: string; params: unknown[] } {
  return internalsOf(query).dialect.sqlToQuery(sql`${expression}`);
}

/** A copy with some clauses replaced. It keeps the original's connection and dialect, and so its scope. */
export function copySelect<TRow>(query: Select<TRow>, changes: Partial<Clauses> = {}): Select<TRow> {
  const { config, session, dialect, joinsNotNullableMap, usedTables, cacheConfig, authToken } = internalsOf(query);
  const Builder = query.constructor as new (config: object) => SelectInternals;
  const copy = new Builder({ table: config.table, fields: {}, isPartialSelect: true, session, dialect });
  const { orderBy, limit, offset, ...rest } = { ...clausesOf(query), ...changes };
  const tail = { orderBy, limit, offset };
  const last = config.setOperators.at(-1);
  const ending = last ? { setOperators: [...config.setOperators.slice(0, -1), { ...last, ...tail }] } : tail;
  Object.assign(copy.config, config, rest, ending, STALE);
  // A cache tag is the key of one result, and the copy has another.
  const caching = { usedTables, cacheConfig: cacheConfig && { ...cacheConfig, tag: undefined } };
  return Object.assign(copy, { joinsNotNullableMap, authToken }, caching) as Select<TRow>;
}

const heads = /* @__PURE__ */ memo(() => new WeakMap<object, SQL>());

/**
 * The SQL for a select of one table's columns, with other fields and another condition, and with no order or limit. What
 * comes before the condition is written once for each `kind`, which stands for the table and the fields.
 */
export function unorderedSql(query: Select, kind: object, fields: Clauses['fields'], where: SQL | undefined): SQL {
  const { config, dialect } = internalsOf(query);
  const build = (condition: SQL | undefined): SQL =>
    copySelect(query, { fields, where: condition, orderBy: undefined, limit: undefined, offset: undefined }).getSQL();
  // A scope adds conditions of its own, and has to see the table to do so.
  if ('rules' in dialect || config.withList?.length || config.comment) return build(where);
  const byDialect = heads(kind);
  if (!byDialect.has(dialect)) byDialect.set(dialect, writtenOut(build(undefined), dialect));
  const head = byDialect.get(dialect)!;
  return where ? sql`${head} where ${where}` : head;
}

/** The select, with `db`'s connection and scope where it has none of its own. */
export function connectSelect<TRow>(query: Select<TRow>, db: Database): Select<TRow> {
  const own = internalsOf(query);
  if (own.session && ('rules' in own.dialect || !rulesOf(db))) return query;
  const {
    constructor: builder,
    session,
    dialect,
  } = internalsOf((db.select() as { from(source: SQL): Select }).from(sql``));
  return copySelect({
    ...own,
    constructor: builder,
    session: own.session ?? session,
    dialect,
  } as Select as Select<TRow>);
}

export async function runSelect<TRow>(query: Select<TRow>): Promise<TRow[]> {
  return (query as unknown as { execute(): Promise<TRow[]> }).execute();
}

/** Runs a statement on the select's connection, and reads its columns as `fields`. */
export async function runStatement<TRow>(query: Select, statement: SQL, fields: Clauses['fields']): Promise<TRow[]> {
  const copy = internalsOf(copySelect(query, { fields }));
  // 1.0 pairs the fields of a set operation's selects to find their decoders, so these need their partners.
  copy.config.setOperators = copy.config.setOperators.map((operator) => {
    const { rightSelect } = operator as { rightSelect: Select };
    const getSelectedFields = (): object => ({ ...fields, ...internalsOf(rightSelect).config.fields });
    return { ...operator, rightSelect: { getSelectedFields } };
  });
  copy.getSQL = () => statement;
  return runSelect(copy as Select<TRow>);
}
