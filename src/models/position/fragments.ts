import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';

/** `a, b, c`. */
export function commas(parts: readonly SQLWrapper[]): SQL {
  return sql.join([...parts], sql`, `);
}

/** The columns' text forms, as one JSON array. */
export function textsOf(columns: readonly (PgColumn | SQL)[]): SQL<string> {
  return sql`json_build_array(${commas(columns.map((column) => sql`${column}::text`))})::text`;
}

/** Names for copies of these columns, out of the way of any that a caller's raw SQL may mean. */
export function cells(columns: readonly PgColumn[]): SQL[] {
  return columns.map((_, index) => sql.raw(`"~${index}"`));
}

/** A whole number of ours, written into the statement so that the planner sees it. */
export function literal(number: number): SQL {
  return sql.raw(number < 0 ? `(${number})` : `${number}`);
}
