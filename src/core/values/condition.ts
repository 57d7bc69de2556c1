import { type SQL, sql } from 'drizzle-orm';
import { enclosed, withTag } from '../../drizzle/sql.js';
import type { Values } from '../types.js';

/** A condition that is never NULL, so `not(condition)` is its exact complement. */
export type Condition<TRow = Values> = SQL<boolean> & {
  /** The same answer for a row in memory. */
  matches(row: TRow): boolean;
};

/**
 * Makes a condition from SQL that is never NULL and the same test in memory.
 * A query that holds it is free of the default scope of the concern named in `lifts`, for the table of its first column.
 */
export function defineCondition<TRow = Values>(
  expression: SQL,
  matches: (row: Readonly<Values>) => boolean,
  options?: { lifts?: string },
): Condition<TRow> {
  const inner = options?.lifts ? withTag(expression, options.lifts) : expression;
  return Object.assign(sql<boolean>`(${inner})`, { matches: matches as (row: TRow) => boolean });
}

/** The opposite of a condition, in SQL and in memory. */
export function complement<TRow>(condition: Condition<TRow>): Condition<TRow> {
  return defineCondition(sql`not ${condition}`, (row) => !condition.matches(row as TRow));
}

/** Like `and`, but each part is bracketed: 0.45 lets an `or` in raw SQL reach past its neighbours. */
export function allOf(...conditions: (SQL | undefined)[]): SQL | undefined {
  const parts = conditions.filter(Boolean) as SQL[];
  if (parts.length > 1) return enclosed('((', parts, ') and (', '))');
  return parts[0] && sql`(${parts[0]})`;
}
