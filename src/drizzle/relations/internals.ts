import { entityKind, SQL, type SQLChunk } from 'drizzle-orm';
import { alias, type PgColumn, type PgTable } from 'drizzle-orm/pg-core';
import type { Speller } from '../condense.js';
import { memoByName } from '../memo.js';
import { textOf } from '../scoping/chunks.js';
import type { Columns } from '../tables.js';

// The parts of Drizzle's relational queries that pages read. test/http/relations runs each on both versions.

/** A relation of 0.45. Only one of a pair has to name the columns. */
export interface RelationV0 {
  sourceTable: PgTable;
  referencedTable: PgTable;
  relationName: string | undefined;
  config?: { fields: PgColumn[]; references: PgColumn[] } | undefined;
}

export type ColumnsV1 = { _: { column: PgColumn } }[];

export interface RelationV1 {
  relationType: 'one' | 'many';
  targetTable: object;
  targetTableName: string;
  sourceColumns: ColumnsV1;
  targetColumns: ColumnsV1;
  throughTable?: object | undefined;
  through?: { source: ColumnsV1; target: ColumnsV1 } | undefined;
  where: object | symbol | undefined;
  /** The relation took its `where` from its reverse, so that is about the source's rows. */
  isFilterReversed?: boolean;
}

export interface TableConfig {
  /** 1.0 has the table, and 0.45 its columns. */
  table?: object;
  columns?: Columns;
  relations: Record<string, RelationV0 | RelationV1>;
}

/** What `findMany` takes, at any level. */
export interface QueryConfig {
  columns?: Record<string, boolean | undefined> | undefined;
  with?: Record<string, QueryConfig | boolean | undefined> | undefined;
  extras?: object | undefined;
  where?: unknown;
  orderBy?: unknown;
  limit?: number | undefined;
  offset?: number | undefined;
}

export interface RelationalDialect extends Speller {
  /** 1.0. */
  collectRelationalQuery(config: object, chunks: SQLChunk[]): unknown;
}

/** A relational query, or the builder that makes them, such as `db.query.posts`. */
export interface Finder {
  schema: Record<string, TableConfig>;
  table: object;
  tableConfig: TableConfig;
  dialect: RelationalDialect;
  session: object;
}

/** One of the things that a relational query of 0.45 selects: a column, an extra or a relation. */
export interface SelectionItem {
  tsKey: string;
  /** For a column it is that column. */
  field: SQL.Aliased;
  /** It is a relation. */
  isJson: boolean;
  relationTableTsKey: string | undefined;
  selection: SelectionItem[];
}

export interface QueryInternals extends Finder {
  config: QueryConfig | true;
  mode: 'many' | 'first';
  authToken?: unknown;
  _getQuery(): { sql: SQL; selection: SelectionItem[] };
  execute(): Promise<unknown[]>;
}

export function isMany(relation: RelationV0): boolean {
  return (relation.constructor as { [entityKind]?: string })[entityKind] === 'Many';
}

export function isVersion1({ tableConfig }: Finder): boolean {
  return 'table' in tableConfig;
}

/** What follows a keyword in the flat list that 1.0 writes for a query, which must end with that clause. */
export function clauseAfter(chunks: readonly SQLChunk[], keyword: string): SQL | undefined {
  const at = chunks.findIndex((chunk) => textOf(chunk) === keyword);
  return at < 0 ? undefined : new SQL(chunks.slice(at + 1));
}

const aliases = /* @__PURE__ */ memoByName<PgTable>();

/** The same object each time, so that what is known of an alias is worked out once. */
export function aliasOf(table: PgTable, name: string): PgTable {
  return aliases(table, name, () => alias(table, name));
}
