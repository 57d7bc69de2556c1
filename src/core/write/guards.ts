import { type SQL, sql } from 'drizzle-orm';
import { type Transaction, uncached } from '../../drizzle/database.js';
import type { Model } from '../concern/model.js';
import type { Guard, TargetedWrite } from '../concern/steps.js';
import { allOf } from '../values/condition.js';

/** The rows that get past every guard. */
export function passing(guards: readonly Guard[]): SQL | undefined {
  return allOf(...guards.map(({ where }) => where));
}

/**
 * Throws for a row within the call's reach that fails a guard. The concerns' guards speak before the verb's own.
 * Otherwise it tells whether a row is still waiting for the change.
 */
export async function enforce(
  db: Transaction,
  model: Model,
  write: TargetedWrite,
  guards: readonly Guard[],
): Promise<boolean> {
  const cases = guards.map(({ where }, index) => sql`when not (${where}) then ${sql.raw(String(index))}`).reverse();
  const failed = sql<number | null>`case ${sql.join(cases, sql` `)} end`;
  const query = db
    .select({ row: model.columns, failed })
    .from(model.table)
    .where(allOf(write.reach, sql`${failed} is not null or ${write.where ?? sql`true`}`));
  const [found] = await uncached(query.orderBy(sql`${failed} desc nulls last`).limit(1));
  if (found && found.failed !== null) throw guards[found.failed]!.error(found.row);
  return found !== undefined;
}
