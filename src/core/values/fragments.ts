import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';

/** `a, b, c`. */
export function commas(parts: readonly SQLWrapper[]): SQL {
  return sql.join([...parts], sql`, `);
}

/**
 * The same condition, which the planner cannot estimate and so takes for half of the rows. Where it expects one row and
 * gets thousands, as right after a bulk delete, it compares each of them with each key of a list.
 */
export function unestimated(condition: SQL): SQL {
  return sql`coalesce(${condition}, false)`;
}
