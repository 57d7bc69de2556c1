import { Column, getTableColumns, getTableName, getViewSelectedFields, is, SQL, Subquery, View } from 'drizzle-orm';
import { type ForeignKey, getTableConfig, type PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { memo } from './memo.js';

/** Columns by their keys. */
export type Columns = Readonly<Record<string, PgColumn>>;

/** Whether Drizzle's `is` can be asked about the value: in 0.45 it throws on an object without a prototype. */
export function isEntity(value: unknown): value is object {
  return typeof value === 'object' && value !== null && Object.getPrototypeOf(value) !== null;
}

export function isTable(value: unknown): value is PgTable {
  return isEntity(value) && is(value, PgTable);
}

export function isColumn(value: unknown): value is PgColumn {
  return isEntity(value) && is(value, Column);
}

export function tableOf(column: PgColumn): PgTable {
  return (column as unknown as { table: PgTable }).table;
}

/** The columns of a table, an alias, a view, a subquery, or a plain object of fields. */
export function columnsOf(source: object): Columns {
  if (isTable(source)) return getTableColumns(source);
  const fields = is(source, Subquery)
    ? source._.selectedFields
    : is(source, View)
      ? getViewSelectedFields(source)
      : source;
  return Object.fromEntries(Object.entries(fields).filter(([, field]) => isColumn(field)));
}

type TableInternals = Record<symbol, string | undefined>;

/** The table's name in the database, whatever alias it goes by. */
export function nameOf(table: PgTable): string {
  return (table as unknown as TableInternals)[Symbol.for('drizzle:OriginalName')] ?? getTableName(table);
}

export function schemaOf(table: PgTable): string | undefined {
  return (table as unknown as TableInternals)[Symbol.for('drizzle:Schema')];
}

export function isAlias(table: PgTable): boolean {
  return Boolean((table as unknown as TableInternals)[Symbol.for('drizzle:IsAlias')]);
}

/** The column's own name. On 1.0, `as` gives a column that goes by another. */
export function ownNameOf(column: PgColumn): string {
  const renamed = column as unknown as { isAlias?: boolean; [original: symbol]: () => PgColumn };
  return renamed.isAlias ? ownNameOf(renamed[Symbol.for('drizzle:OriginalColumn')]!()) : column.name;
}

/** Whether the column is one of this table's or alias's, under its own name. */
export function isColumnOf(column: PgColumn, table: PgTable): boolean {
  if ((column as { isAlias?: boolean }).isAlias) return false;
  const owner = tableOf(column);
  if (owner === table) return true;
  // In 0.45 each column of an alias has an object of its own for that alias.
  const names = [getTableName, nameOf, schemaOf];
  return isAlias(owner) && isAlias(table) && names.every((name) => name(owner) === name(table));
}

/** A uniqueness rule that the table's definition declares. */
export interface Uniqueness {
  name: string | undefined;
  keys: string[];
  /** It has a WHERE clause or an expression, so it does not cover `keys` as they stand in every row. */
  partial: boolean;
  /** Its columns and expressions, in order. */
  parts: (PgColumn | SQL)[];
  where: SQL | undefined;
  nullsNotDistinct: boolean;
}

/** What `keysOf` gives. Columns are named by their keys. */
export interface TableKeys {
  /** Empty where the table has no primary key. */
  primary: string[];
  unique: Uniqueness[];
  foreign: ForeignKey[];
}

/** The table's primary key, uniqueness rules and foreign keys. This runs `pgTable`'s third argument, so never call it from there. */
export const keysOf: (table: PgTable) => TableKeys = /* @__PURE__ */ memo(readKeys);

function readKeys(table: PgTable): TableKeys {
  const { primaryKeys, uniqueConstraints, indexes, foreignKeys } = getTableConfig(table);
  const entries = Object.entries(columnsOf(table));
  const entryOf = (part: unknown): [string, PgColumn] | undefined =>
    entries.find(([, column]) => column.name === (part as PgColumn).name);
  const rule = (
    name: string | undefined,
    parts: readonly unknown[],
    where?: SQL,
    nullsNotDistinct = false,
  ): Uniqueness => ({
    name,
    keys: parts.flatMap((part) => entryOf(part)?.[0] ?? []),
    partial: where !== undefined || parts.some((part) => is(part, SQL)),
    parts: parts.map((part) => entryOf(part)?.[1] ?? (part as SQL)),
    where,
    nullsNotDistinct,
  });
  const columns = Object.values(columnsOf(table));
  const primary = rule(undefined, primaryKeys[0]?.columns ?? columns.filter((column) => column.primary));
  return {
    primary: primary.keys,
    foreign: foreignKeys,
    unique: [
      primary,
      ...columns.filter((column) => column.isUnique).map((column) => rule(column.uniqueName, [column])),
      ...uniqueConstraints.map((own) => rule(own.name, own.columns, undefined, own.nullsNotDistinct)),
      ...indexes.flatMap(({ config }) => (config.unique ? rule(config.name, config.columns, config.where) : [])),
    ].filter(({ parts }) => parts.length > 0),
  };
}
