import type { SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { type Database, primaryOf } from '../database.js';
import { memo } from '../memo.js';

export type Values = Record<string, unknown>;

/** How a table's ordinary inserts and updates are checked and completed. */
export interface Filler {
  /** The keys of the columns that it looks after. */
  readonly keys: readonly string[];
  /** Takes what the caller wrote for those keys, and gives the values to write instead. */
  fill(given: Values, event: 'create' | 'update', proposed?: readonly string[]): Values;
}

/** What one scope asks of queries. A table may be an alias. */
export interface Rules {
  readonly context: unknown;
  /**
   * What the table's visible rows meet, bracketed. `lifts` holds the tags that the query has on the table.
   * With `writing`, rows that may only be read are left out.
   */
  condition(table: PgTable, lifts: readonly string[], writing?: boolean): SQL | undefined;
  /** Whether the table can have no condition and no filler, whatever the query. */
  ignores(table: PgTable): boolean;
  order(table: PgTable): SQL[];
  filler(table: PgTable): Filler | undefined;
  /** Whether a subquery that was scoped by other rules may run under these. */
  admits(other: Rules): boolean;
  refuse(problem: string): never;
}

/** The key under which a scoped database carries its scope, for the helpers. */
export const SCOPE = Symbol.for('drizzle-concerns.scope');

type HasDialect = { dialect?: { rules?: Rules } } | undefined;

/** A wrapper with its own `select` may hold any database. Its builder shows which, and sends nothing. */
const probe = /* @__PURE__ */ memo((db: Database) => (db.select?.() as HasDialect)?.dialect?.rules);

/** The rules that an object's queries keep to. */
export function rulesOf(db: Database): Rules | undefined {
  const rules = (db as HasDialect)?.dialect?.rules;
  if (rules) return rules;
  const primary = primaryOf(db);
  const { dialect } = primary as NonNullable<HasDialect>;
  return dialect && !Object.hasOwn(primary, 'select') ? dialect.rules : probe(primary);
}
