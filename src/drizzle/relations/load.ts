import { getTableName, is, SQL, Subquery, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { castType } from '../columns.js';
import { condensed, writtenOut } from '../condense.js';
import { rawRows } from '../raw-rows.js';
import { sealBuilder } from '../scoping/chunks.js';
import { AS_WRITTEN, flatten, withChunks } from '../scoping/flatten.js';
import type { Expression } from '../select.js';
import { flat, withTag } from '../sql.js';
import { type Columns, columnsOf, isColumn, isTable, tableOf } from '../tables.js';
import { aliasOf, type Finder, isVersion1, type QueryConfig, type QueryInternals } from './internals.js';
import { configOf, copyQuery } from './query.js';
import { relationalReader } from './rows.js';

/** What to read of a table and of its relations. The functions get the aliases that Drizzle gives the tables. */
export interface Branch {
  columns: readonly string[];
  relations: Readonly<Record<string, Related>>;
}

export interface Related extends Branch {
  table: PgTable;
  junction: PgTable | undefined;
  limit: number | undefined;
  where(table: PgTable, junction: PgTable | undefined): SQL | undefined;
  orderBy(table: PgTable): SQL[];
}

/** The columns of the statement that picks a page's rows, in their order. */
export interface PageColumns {
  /** The keys of the columns that tell the table's rows apart. */
  keys: readonly string[];
  /** The values that go into the rows as they are, by the names that they get there. */
  values: readonly (readonly [name: string, field: Expression])[];
}

/** The end of a statement that starts with a page, and what Drizzle needs to read its rows. */
export type Loader = ReturnType<QueryInternals['_getQuery']>;

const PAGE = 'drizzle_concerns_page';

/** A callback's first argument is an alias in 1.0, and that alias's columns in 0.45. */
function aliasFor(table: PgTable, fields: object): PgTable {
  return aliasOf(table, getTableName(isTable(fields) ? fields : tableOf(Object.values(fields)[0] as PgColumn)));
}

function whereOf(finder: Finder, build: (fields: object) => SQL | undefined): unknown {
  return isVersion1(finder) ? { RAW: (fields: object) => build(fields) ?? sql`true` } : build;
}

function branchConfig(finder: Finder, { columns, relations }: Branch, depth: number): QueryConfig {
  const nested = Object.entries(relations).map(([name, related]) => {
    const { table, junction, limit } = related;
    const where = whereOf(finder, (fields) => {
      const condition = related.where(aliasFor(table, fields), junction && aliasOf(junction, `tr${depth}`));
      // 0.45 would move every column of the condition to this alias, even those of a subquery's other tables.
      return condition && sql`${sealBuilder(() => condition)}`;
    });
    const orderBy = (fields: object): SQL[] => related.orderBy(aliasFor(table, fields));
    return [name, { ...branchConfig(finder, related, depth + 1), where, orderBy, limit }];
  });
  return { columns: Object.fromEntries(columns.map((key) => [key, true])), with: Object.fromEntries(nested) };
}

/** The relational query for a branch. */
export function queryFor(finder: Finder, branch: Branch): QueryInternals {
  return (finder as Finder & { findMany(config: QueryConfig): QueryInternals }).findMany(
    branchConfig(finder, branch, 0),
  );
}

function decoderOf(field: Expression | Subquery): PgColumn {
  if (is(field, Subquery)) return decoderOf(Object.values(field._.selectedFields)[0] as Expression);
  return isColumn(field)
    ? field
    : ((is(field, SQL.Aliased) ? field.sql : field) as unknown as { decoder: PgColumn }).decoder;
}

/**
 * The relational query, for each row of a page: so relations are read for those rows alone, however many were sorted
 * or skipped. The concerns in `lifts` do not hide the page's rows again.
 */
export function loaderFor(query: QueryInternals, { keys, values }: PageColumns, lifts: readonly string[] = []): Loader {
  const where = whereOf(query, (fields) => {
    const columns = isTable(fields) ? columnsOf(fields) : (fields as Columns);
    const same = keys.map(
      (key, at) => flat`${columns[key]} = ${sql.raw(`${PAGE}.c${at}::`)}${castType(columns[key]!)}`,
    );
    return sql.join([...same, ...lifts.map((lift) => withTag(same[0]!, lift))], sql` and `);
  });
  const extras = values.map(([name, field], at) => [
    name,
    sql
      .raw(`${PAGE}.c${keys.length + at}`)
      .mapWith(decoderOf(field))
      .as(name),
  ]);
  const unbounded = { orderBy: undefined, limit: undefined, offset: undefined };
  const config = { ...configOf(query), ...unbounded, where, extras: Object.fromEntries(extras) };
  const built = copyQuery(query, { config })._getQuery();
  // 0.45 forgets an extra's decoder when it moves the extra to the table's alias.
  for (const [name, field] of isVersion1(query) ? [] : values) {
    built.selection.find(({ tsKey }) => tsKey === name)!.field.sql.mapWith(decoderOf(field));
  }
  const names = [...keys, ...values].map((_, at) => `c${at}`).join(', ');
  // The offset keeps the query apart. That leaves one plan, a loop over the page's rows, which keeps their order.
  const end = sql.raw(' offset 0) as found');
  return {
    ...built,
    sql: sql`${sql.raw(`) as ${PAGE} (${names}) cross join lateral (`)}${built.sql}${end}`,
  };
}

/** Whether a loader can serve again. In 1.0 a relation's own `where` may give other values each time, such as the date. */
export function keepsLoaders(finder: Finder): boolean {
  return !isVersion1(finder);
}

/** A loader that costs next to nothing to send again. It is for a database without a scope. */
export function loaderToKeep(query: QueryInternals, columns: PageColumns): Loader {
  const loader = loaderFor(query, columns);
  return { ...loader, sql: writtenOut(loader.sql, query.dialect) };
}

/** Sends the page and its loader as one statement, on the query's connection. The rows come in the page's order. */
export async function loadPage(query: QueryInternals, page: SQL, loader: Loader): Promise<unknown[]> {
  const whole = sql`select found.* from (${page}${loader.sql}`;
  if (isVersion1(query)) return copyQuery(query, { _getQuery: () => ({ ...loader, sql: whole }) }).execute();
  // A scoped dialect does this itself, after its check.
  const { dialect } = query;
  const statement = 'rules' in dialect ? whole : condensed(withChunks(whole, flatten(whole, AS_WRITTEN)), dialect);
  const rows = await rawRows(query, statement);
  return rows.map(relationalReader(loader.selection, query.tableConfig, query.schema));
}

/** An extra as a field of a select. Nested, since a select of one table drops that table's name from a field's top level. */
export function asField({ sql: expression, fieldAlias }: SQL.Aliased): SQL.Aliased {
  return sql`${expression}`.mapWith(decoderOf(expression)).as(fieldAlias);
}

/** A row in the shape of a selection. It uses up `values`, which are in the order of `flatFields`. */
export function nestLike(selection: object, values: unknown[]): Record<string, unknown> {
  const entries = Object.entries(isTable(selection) ? columnsOf(selection) : selection).map(([name, field]) => {
    const isField = isColumn(field) || is(field, SQL) || is(field, SQL.Aliased) || is(field, Subquery);
    return [name, isField ? values.shift() : nestLike(field, values)];
  });
  return Object.fromEntries(entries);
}
