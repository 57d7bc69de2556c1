import { type SQL, sql } from 'drizzle-orm';
import { invalidate } from '../../drizzle/cache.js';
import { type Transaction, uncached } from '../../drizzle/database.js';
import { hasSubquery } from '../../drizzle/subqueries.js';
import { keysOf } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import type { RowChange } from '../concern/steps.js';
import type { Values } from '../types.js';
import { commas } from '../values/fragments.js';
import { bindValues, isExpression } from '../values/values.js';
import { lockRows, updateLocked } from './locked-rows.js';
import { mayShare, sendShared } from './sharing.js';

/**
 * Locks, reads and updates one row in one statement, for a call that needs the old row only after the write.
 * `where` picks the row by its primary key. The read comes first, since the update takes its key from it.
 */
export async function readAndUpdate(
  tx: Transaction,
  model: Model,
  where: SQL | undefined,
  set: Values,
): Promise<RowChange[]> {
  const { table, columnsAt } = model;
  if (!mayShare(tx, table, 'update')) {
    const changes = await lockRows(tx, model, where, { set });
    await updateLocked(tx, model, set, changes);
    return changes.filter(({ after }) => after);
  }
  // A statement that waits for the row still reads other rows as they were before the wait.
  if (Object.values(set).some((value) => isExpression(value) && hasSubquery(value)))
    await lockRows(tx, model, where, { set: {} });
  const { primary } = keysOf(table);
  const old = tx.$with('~old').as(tx.select().from(table).where(where).for('no key update'));
  const oldKey = primary.map((key) => sql`${(old as unknown as Values)[key]}`);
  const same = sql`(${commas(columnsAt(primary))}) = (select ${commas(oldKey)} from "~old")`;
  const written = tx.$with('~new').as(tx.update(table).set(bindValues(model, set)).where(same).returning());
  const columnsOf = (source: object): Record<string, SQL> =>
    Object.fromEntries(Object.keys(model.columns).map((key) => [key, (source as Record<string, SQL>)[key]!]));
  const selection = {
    before: columnsOf(old),
    after: columnsOf(written),
    key: Object.fromEntries(oldKey.map((part, index) => [index, sql<string>`${part}::text`])),
  };
  const query = tx.with(old, written).select(selection).from(old).innerJoin(written, sql`true`);
  const rows = await sendShared(table, 'update', uncached(query));
  await invalidate(tx, [table]);
  return rows.map(({ before, after, key }): RowChange => {
    const next: Values = { ...before, ...set };
    for (const name in set) if (isExpression(set[name])) next[name] = after[name];
    return { key: Object.values(key), before, after, next, own: {}, touches: (name) => name in set, set() {} };
  });
}

/** What only needs the old row afterwards brings this along, so that other programs do not bundle it. */
export interface OffersShortcut {
  readonly readAndUpdate?: typeof readAndUpdate;
}
