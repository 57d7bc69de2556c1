import { type Name, type SQL, type SQLWrapper, type Subquery, type View, ViewBaseConfig } from 'drizzle-orm';
import { alias, type PgColumn, type PgTable } from 'drizzle-orm/pg-core';
import type { Speller } from '../condense.js';
import { isColumn, tableOf } from '../tables.js';
import type { Rules, Values } from './rules.js';

// The parts of Drizzle that scoping reads, as both versions have them. test/drizzle/contract.test.ts checks each.

export type Source = PgTable | View | Subquery | SQLWrapper;

export interface Join {
  table: Source;
  on: SQL | undefined;
  joinType: 'left' | 'right' | 'inner' | 'full' | 'cross';
}

export interface SelectBuilder extends SQLWrapper {
  config: SelectConfig;
}

export interface SelectConfig {
  table: Source;
  fields: Values;
  joins?: Join[] | undefined;
  where?: SQL | undefined;
  having?: SQL | undefined;
  groupBy?: unknown[];
  orderBy?: readonly unknown[] | undefined;
  limit?: unknown;
  offset?: unknown;
  distinct?: unknown;
  setOperators: { rightSelect: SelectBuilder }[];
}

export interface DeleteConfig {
  table: PgTable;
  where?: SQL | undefined;
}

export interface UpdateConfig extends DeleteConfig {
  set: Values;
  from?: Source | undefined;
  joins: Join[];
}

export interface InsertConfig {
  table: PgTable;
  values: Values[] | SelectBuilder | SQL;
  onConflict?: SQL | undefined;
  /** The keys that `insert(table, ...keys)` names, in 1.0. */
  columnList?: string[] | undefined;
}

export interface RelationalConfig {
  table: Source;
  /** In 1.0 `table` may be an alias, and this has the table itself. */
  tableConfig: { table?: Source };
  schema: Record<string, { table: Source; relations: Record<string, { targetTable: Source; throughTable?: Source }> }>;
  queryConfig: true | { orderBy?: unknown };
  /** 0.45 says with this, and 1.0 with the next two, that the query is for a relation to one row. */
  nestedQueryRelation?: object;
  nested?: boolean;
  mode?: 'first' | 'many';
}

export interface Dialect extends Speller {
  buildSelectQuery(config: SelectConfig): SQL;
  buildInsertQuery(config: InsertConfig): SQL;
  buildUpdateQuery(config: UpdateConfig): SQL;
  buildUpdateSet(table: PgTable, set: Values): SQL;
  buildDeleteQuery(config: DeleteConfig): SQL;
  buildFromTable(source: Source): SQLWrapper;
  buildSelection(fields: readonly { field: unknown }[], ...rest: [{ isSingleTable?: boolean }?, ...unknown[]]): SQL;
  sqlToQuery(statement: SQL, invokeSource?: string): ReturnType<Speller['sqlToQuery']>;
  /** 0.45. */
  buildRelationalQueryWithoutPK(config: RelationalConfig): unknown;
  /** 1.0. */
  buildRelationalQuery(config: RelationalConfig): { sql: SQL };
  collectRelationalQuery(config: RelationalConfig, chunks: unknown[]): unknown;
}

/** A dialect that inherits from `base`, the one of the plain database. */
export interface ScopedDialect extends Dialect {
  readonly base: Dialect;
  readonly rules: Rules;
}

interface ViewConfig {
  name: string;
  originalName: string;
  schema: string | undefined;
  query: SQL | undefined;
  selectedFields: Values;
}

export function viewConfigOf(view: View): ViewConfig {
  return (view as unknown as Record<symbol, ViewConfig>)[ViewBaseConfig]!;
}

/** The name that the table was defined with. A view's columns pass off the view's name as their table's original one. */
export function baseNameOf(table: PgTable): string | undefined {
  return (table as unknown as Record<symbol, string>)[Symbol.for('drizzle:BaseName')];
}

/** The identifier that one use of a table goes by in a relational query of 1.0. Aliases repeat; this object does not. */
export function qualifierOf(table: PgTable): Name | undefined {
  return (table as unknown as Record<symbol, Name>)[Symbol.for('drizzle:Qualifier')];
}

/** The columns that a view declares for itself, as the table that Drizzle keeps them in. */
export function viewTableOf(view: View): PgTable | undefined {
  const { name, originalName } = viewConfigOf(view);
  // Past the proxy of an alias, which in 1.0 makes the view its columns' table.
  const { selectedFields }: ViewConfig = Object.getOwnPropertyDescriptor(view, ViewBaseConfig)!.value;
  const column: PgColumn | undefined = Object.values(selectedFields).find(isColumn);
  const table = column && tableOf(column);
  return table && baseNameOf(table) === originalName ? alias(table, name) : undefined;
}
