import { sql } from 'drizzle-orm';
import { type Transaction, uncached } from '../../drizzle/database.js';
import type { Model } from '../concern/model.js';
import type { TargetedWrite } from '../concern/steps.js';
import { NotFoundError } from '../errors.js';

/**
 * For a call with `required` that has changed nothing: throws where its target reaches no row.
 * Otherwise it tells whether a row is still waiting for the change.
 */
export async function requireRow(tx: Transaction, model: Model, { reach, where }: TargetedWrite): Promise<boolean> {
  const query = tx.select({ waiting: sql<boolean | null>`bool_or((${where ?? sql`true`}) is true)` });
  const [{ waiting }] = (await uncached(query.from(model.table).where(reach))) as [{ waiting: boolean | null }];
  if (waiting === null) throw new NotFoundError();
  return waiting;
}
