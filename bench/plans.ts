import type { Query } from 'drizzle-orm';
import type { Connection } from '../test/support/drivers.js';

/** The lines of a query's plan. The library reads the clock with `statement_timestamp()`, which is given as `now()`. */
export async function planOf(send: Connection['query'], { sql, params }: Query): Promise<string[]> {
  const rows = await send(`explain (costs off) ${sql}`, params);
  return rows.map((row) => String(row['QUERY PLAN']).replaceAll('statement_timestamp()', 'now()'));
}
