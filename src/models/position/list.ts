import { asc, desc, type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import type { Applied, AppliedToTable, Locks, Model, Roles, Values } from '../../toolkit/index.js';
import { allOf, codecOf, keysOf, locksOf, modelOf, textArray } from '../../toolkit/index.js';
import { cells, commas, literal } from './fragments.js';

/** What `positionColumn` and `rankColumn` both take. */
export interface ListingOptions {
  /** The key, or keys, of the columns that tell one list from another. NULL is one list. The default is a single list. */
  scope?: string | readonly string[] | undefined;
  /** `'top'` puts new rows first. */
  addAt?: 'top' | 'bottom' | undefined;
}

export type OrderOptions = ListingOptions & {
  direction?: string | undefined;
  managed?: boolean | undefined;
  startAt?: number | undefined;
};
export type Ordered = Applied<Roles, OrderOptions>;
export type OrderedTable = AppliedToTable<Roles, OrderOptions>;

/** A table's lists, be they kept by positions or by ranks. */
export interface Listing {
  readonly model: Model;
  readonly table: PgTable;
  /** The position or rank. */
  readonly column: PgColumn;
  readonly key: string;
  readonly scopeKeys: readonly string[];
  readonly scope: readonly PgColumn[];
  readonly live: SQL;
  readonly descending: boolean;
  readonly addsAtTop: boolean;
  /** The lowest position of a list. */
  readonly first: number;
  refuse(problem: string): never;
}

/** One list: the values of its scope, in PostgreSQL's text form. */
export type List = readonly (string | null)[];

export function listingOf({ model, table, columns, keys, options, refuse }: OrderedTable): Listing {
  const key = Object.values(keys)[0]!;
  const scopeKeys = model.scopeKeys(options.scope);
  if (scopeKeys.includes(key)) refuse(`({ scope: "${key}" }) names its own column. Use the columns that pick a list.`);
  return {
    model,
    table,
    column: Object.values(columns)[0]!,
    key,
    scopeKeys,
    scope: model.columnsAt(scopeKeys),
    live: allOf(...model.live) ?? sql`true`,
    descending: options.direction === 'desc',
    addsAtTop: options.addAt === 'top',
    first: options.startAt ?? 1,
    refuse,
  };
}

export function directionOf({ options }: Ordered): typeof asc {
  return options.direction === 'desc' ? desc : asc;
}

/** The order term, and the primary key to break the ties of an adopted table. */
export function orderOf(self: Ordered, value: (column: PgColumn) => PgColumn | SQL): SQL[] {
  const column = Object.values(self.columns)[0]!;
  const { table, columnsAt } = modelOf(column);
  const primary = columnsAt(keysOf(table).primary);
  return [value(column), ...primary].map(directionOf(self));
}

export function primaryKeyOf({ model, key, refuse }: Listing): PgColumn[] {
  const { primary } = keysOf(model.table);
  if (primary.length === 0 || primary.includes(key)) refuse(`needs a primary key that does not hold ${key}. Add one.`);
  return model.columnsAt(primary);
}

/** The list that a row is in. */
export function listOf({ scope, scopeKeys, refuse }: Listing, row: Readonly<Values>): List {
  return scope.map((column, index) => {
    const text = codecOf(column).toText(row[scopeKeys[index]!]);
    return text === undefined ? refuse(`cannot tell lists apart by ${scopeKeys[index]}: it has no text form.`) : text;
  });
}

export function listLocks({ model, scope }: Listing): Locks {
  return locksOf({ model, purpose: 'list', columns: scope });
}

/** The columns hold these values. Unlike `is not distinct from`, it uses indexes. */
export function holdsTexts(columns: readonly PgColumn[], texts: readonly (string | null | SQL)[]): SQL {
  const parts = columns.map((column, index) => {
    const text = texts[index] ?? null;
    return text === null ? sql`${column} is null` : sql`${column} = ${codecOf(column).fromText(text)}`;
  });
  return allOf(...parts) ?? sql`true`;
}

export function groupBy<TItem, TKey>(items: Iterable<TItem>, keyOf: (item: TItem) => TKey): Map<TKey, TItem[]> {
  const groups = new Map<TKey, TItem[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

/** The row is in this list. */
export function inList({ scope }: Listing, list: List): SQL {
  return holdsTexts(scope, list);
}

/** A row's primary key and a value for it, all in PostgreSQL's text form. */
export interface KeyedValue {
  key: readonly string[];
  value: string;
}

/** Rows as a table whose `"~value"` holds their values. `match` joins it to the listed table. */
export function keyTable(listing: Listing, rows: readonly KeyedValue[]): { from: SQL; match: SQL } {
  const primary = primaryKeyOf(listing);
  const keys = primary.map((_, index) => rows.map(({ key }) => key[index]!));
  const texts = [...keys, rows.map(({ value }) => value)].map(textArray);
  return {
    from: sql`unnest(${commas(texts)}) as "~keys"(${commas(cells(primary))}, "~value")`,
    match: holdsTexts(primary, cells(primary)),
  };
}

/** Some live row of the list has no position or rank, as in an adopted table. */
export function hasBlanks({ table, column, live }: Listing, member: SQL): SQL<boolean> {
  return column.notNull
    ? sql`false`
    : sql`exists (select from ${table} where ${member} and ${column} is null and ${live})`;
}

/** The list's nearest position below the first is a live row's, as in an adopted table that counts from another number. */
export function startsTooLow({ table, column, live, first }: Listing, member: SQL): SQL<boolean> {
  return sql`((select ${live} from ${table} where ${member} and ${column} < ${literal(first)} order by ${column} desc limit 1) is true)`;
}

export function numberOf(value: unknown): number | null {
  return value === null || value === undefined ? null : Number(value);
}
