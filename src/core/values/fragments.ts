import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';

/** `a, b, c`. */
export function commas(parts: readonly SQLWrapper[]): SQL {
  return sql.join([...parts], sql`, `);
}

/** The text forms of the parts, as one JSON array. */
export function textsOf(parts: readonly SQLWrapper[]): SQL<string> {
  return sql`json_build_array(${commas(parts.map((part) => sql`${part}::text`))})::text`;
}

/** A column name for each item: `"~0"`, `"~1"` and so on, which no name in a caller's raw SQL can clash with. */
export function cells(items: readonly unknown[]): SQL[] {
  return items.map((_, index) => sql.raw(`"~${index}"`));
}

/**
 * The same condition, in a form that the planner cannot estimate and so takes to hold for half of the rows. Use it beside
 * a list of keys. On old statistics the planner may expect it to leave one row, and compare thousands with each key.
 */
export function unestimated(condition: SQL): SQL {
  return sql`coalesce(${condition}, false)`;
}
