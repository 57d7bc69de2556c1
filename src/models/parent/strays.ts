import { count, type SQL, sql } from 'drizzle-orm';
import type { Finding, Transaction } from '../../toolkit/index.js';
import { allOf, uncached } from '../../toolkit/index.js';
import { commas, type ParentLink, sharesRows, takesShared, tenantOf } from './links.js';

/** Looks for rows that ordinary writes have left under a parent which is missing, deleted or another tenant's. */
export async function findStrays(db: Transaction, link: ParentLink): Promise<Finding[]> {
  const { child, parent, from, to, key } = link;
  const names = sql.raw(to.map((_, index) => `"~${index}"`).join());
  const [own, theirs] = [child, parent].map((model): SQL => tenantOf(model) ?? sql`null::text`);
  const parents = sql`select ${allOf(...parent.live) ?? sql`true`}, ${theirs}, ${commas(parent.columnsAt(to))} from ${parent.table}`;
  const agrees = allOf(
    sql`("~theirs" = ${own}) is not false`,
    sharesRows(child) ? sql`(${own} is not null or "~theirs" is null)` : undefined,
    sharesRows(parent) && !takesShared(link) ? sql`(${own} is null or "~theirs" is not null)` : undefined,
  );
  const fits = sql`select from (${parents}) as "~parent"("~live", "~theirs", ${names})
    where (${names}) = (${commas(child.columnsAt(from))}) and ${agrees}
    and ("~live" or not ${allOf(...child.live) ?? sql`true`})`;
  const strays = sql`${child.columns[key]} is not null and not exists (${fits})`;
  const [found] = await uncached(db.select({ rows: count() }).from(child.table).where(strays));
  if (!found?.rows) return [];
  const problem = `In ${found.rows} of the rows, ${key} names a row of ${parent.name} that is missing, deleted or another tenant's.`;
  return [{ code: 'invalid_parent', problem, fix: 'Move or delete those rows, or restore their parents.' }];
}
