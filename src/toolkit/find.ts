import type { SQL } from 'drizzle-orm';
import type { Model } from '../core/concern/model.js';
import { plainOf, visibleRows, withinScope } from '../core/scope/scope.js';
import type { Values } from '../core/types.js';
import { allOf } from '../core/values/condition.js';
import type { Database } from '../drizzle/database.js';

/** What every finder takes. */
export interface FindOptions {
  /** A further condition that the row must meet. */
  where?: SQL | undefined;
  /** Soft-deleted rows are found too. */
  withDeleted?: boolean;
}

/** The first visible row that meets the condition. It may be read from a replica. */
export async function findRow(
  db: Database,
  model: Model,
  where: SQL,
  options: (FindOptions & { orderBy?: readonly SQL[] }) | undefined,
): Promise<Values | undefined> {
  const visible = visibleRows(db, model, { withDeleted: options?.withDeleted });
  const query = plainOf(db)
    .select()
    .from(model.table)
    .where(allOf(where, withinScope(db, options?.where), visible));
  const [row] = await query.orderBy(...(options?.orderBy ?? [])).limit(1);
  return row;
}
