import { getTableName, is, SQL, type SQLChunk, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgTable, SelectedFields } from 'drizzle-orm/pg-core';
import { type Database, queriesOf } from '../database.js';
import { rulesOf } from '../scoping/rules.js';
import type { Clauses, Expression, Select } from '../select.js';
import { aliasOf, clauseAfter, isVersion1, type QueryConfig, type QueryInternals } from './internals.js';

/** A relational query that has not run yet, such as `db.query.posts.findMany()`. */
export interface RelationalQuery<TRow = unknown> {
  readonly _: { readonly dialect: 'pg'; readonly result: TRow[] };
  toSQL(): unknown;
}

/** What decides which rows a relational query gives, for the alias that Drizzle gives its table. */
export interface Root extends Pick<Clauses, 'where' | 'orderBy' | 'limit' | 'offset'> {
  table: PgTable;
  extras: Record<string, SQL.Aliased>;
}

export function isRelationalQuery(value: unknown): value is QueryInternals {
  const query = value as Partial<QueryInternals> | undefined;
  return typeof query?._getQuery === 'function' && query.mode === 'many';
}

export function configOf({ config }: QueryInternals): QueryConfig {
  return config === true ? {} : config;
}

/** A copy with some parts replaced. 1.0 keeps what it has worked out from the selection, so that goes. */
export function copyQuery(query: QueryInternals, changes: Partial<QueryInternals>): QueryInternals {
  // Not `Object.create(query)`: V8 is slow to make an object a prototype, and would do so for each query.
  const copy = Object.create(Object.getPrototypeOf(query));
  return Object.assign(copy, query, { mapper: undefined, shape: undefined }, changes);
}

/** The query, with `db`'s scope where it has none of its own. */
export function connectQuery(query: QueryInternals, db: Database): QueryInternals {
  if ('rules' in query.dialect || !rulesOf(db)) return query;
  return copyQuery(query, { dialect: (db.select() as QueryInternals).dialect });
}

function rootV0(query: QueryInternals): Omit<Root, 'limit' | 'offset'> {
  const { where, orderBy, extras } = configOf(query);
  let built: (Clauses & { fieldsFlat: { field: Expression }[] }) | undefined;
  // Without relations the query is one select, whose clauses Drizzle hands to this method.
  const dialect = Object.assign(Object.create(query.dialect), {
    buildSelectQuery: (clauses: typeof built) => {
      built = clauses;
    },
  });
  const [first] = Object.keys(query.tableConfig.columns!);
  copyQuery(query, { dialect, config: { columns: { [first!]: true }, where, orderBy, extras } })._getQuery();
  const named = typeof extras === 'function' ? undefined : extras;
  const aliased = built!.fieldsFlat.flatMap(({ field }) => (is(field, SQL.Aliased) ? field : []));
  const keys = Object.keys(named ?? (extras as ExtrasV0 | undefined)?.(query.tableConfig.columns!, { sql }) ?? {});
  return {
    table: aliasOf(query.table as PgTable, getTableName(built!.table as PgTable)),
    where: built!.where,
    orderBy: built!.orderBy,
    extras: Object.fromEntries(keys.map((key, at) => [key, aliased[at]!])),
  };
}

type ExtrasV0 = (columns: object, operators: object) => object;
type ExtraV1 = SQLWrapper | ((table: PgTable, operators: object) => SQLWrapper | undefined) | undefined;

function rootV1(query: QueryInternals): Omit<Root, 'limit' | 'offset'> {
  const config = configOf(query);
  const table = aliasOf(query.table as PgTable, 'd0');
  const clause = (part: 'where' | 'orderBy', keyword: string): SQL | undefined => {
    if (!(part in config)) return undefined;
    // An order that says nothing would be replaced by the scope's, and follow the condition.
    const alone = { columns: {}, extras: { one: sql`1` }, orderBy: () => END, [part]: config[part] };
    const chunks: SQLChunk[] = copyQuery(query, { config: alone })._getQuery().sql.queryChunks;
    return clauseAfter(part === 'where' ? chunks.slice(0, chunks.indexOf(END) - 1) : chunks, keyword);
  };
  const order = clause('orderBy', ' order by ');
  const extras = Object.entries((config.extras ?? {}) as Record<string, ExtraV1>).flatMap(([key, extra]) => {
    const value = typeof extra === 'function' ? extra(table, { sql }) : extra;
    return value ? [[key, new SQL.Aliased(value.getSQL(), key)] as const] : [];
  });
  return { table, where: clause('where', ' where '), orderBy: order && [order], extras: Object.fromEntries(extras) };
}

const END = /* @__PURE__ */ sql.raw('1');

export function rootOf(query: QueryInternals): Root {
  const { limit, offset } = configOf(query);
  return { ...(isVersion1(query) ? rootV1(query) : rootV0(query)), limit, offset };
}

/** A select of the query's rows without their relations, on the query's connection and in its scope. */
export function selectRoot(db: Database, query: QueryInternals, root: Root, fields: Clauses['fields']): Select {
  const { table, where, orderBy, limit, offset } = root;
  const { session, dialect, authToken } = query;
  const select = queriesOf(db)
    .select(fields as SelectedFields)
    .from(table) as Select as Select & { config: Clauses };
  Object.assign(select.config, { where, orderBy, limit, offset });
  return Object.assign(select, { session, dialect, authToken });
}
