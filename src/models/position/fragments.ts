import { type SQL, sql } from 'drizzle-orm';
import { flatSql } from '../../toolkit/index.js';

export const { cells, commas, textsOf } = flatSql;

/** A whole number of ours, written into the statement so that the planner sees it. */
export function literal(number: number): SQL {
  return sql.raw(number < 0 ? `(${number})` : `${number}`);
}
