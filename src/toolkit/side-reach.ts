import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { selectValues, type Transaction } from '../drizzle/database.js';
import { regclass } from '../drizzle/insert.js';

/** Which of a side table's entries the role can read, change and delete. `'unknown'` is for a policy of the user's own. */
export type Reach = 'all' | 'tenant' | 'unknown';

/** A policy that leaves entries out makes no statement fail, so this reads the policies themselves. */
export async function reachOf(tx: Transaction, table: PgTable, setting: string): Promise<Reach> {
  const own = `((tenant IS NULL) OR (tenant = NULLIF(current_setting('${setting}'::text, true), ''::text)))`;
  const applies = sql`polrelid = ${regclass(table)} and polcmd in ('*', command)
    and exists (select from unnest(polroles) as role where case role when 0 then true else pg_has_role(role, 'usage') end)`;
  const level = sql`case pg_get_expr(polqual, polrelid) when 'true' then 2 when ${own}::text then 1 else 0 end`;
  const levels = (kind: SQL): SQL => sql`select ${level} as level from pg_policy where ${applies} and ${kind}`;
  // For each of select, update and delete: the widest permissive policy, narrowed by every restrictive one.
  const widest = sql`select coalesce(max(level), 0) from (${levels(sql`polpermissive`)}) as permissive`;
  const narrowest = sql`select min(level) from (${levels(sql`not polpermissive and polqual is not null`)}) as restrictive`;
  const { reach } = await selectValues(tx, {
    reach: sql`case when row_security_active(${regclass(table)})
      then (select min(least((${widest}), (${narrowest}))) from unnest('{r,w,d}'::"char"[]) as command)
      else 2 end`.mapWith(Number),
  });
  return (['unknown', 'tenant', 'all'] as const)[reach]!;
}
