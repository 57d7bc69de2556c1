import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Having, RowOf, ScopeContext, Values } from '../../toolkit/index.js';
import { ConfigError, contextOf, readRows, scopeValues } from '../../toolkit/index.js';
import { keptLists } from './keeper.js';
import { type Listing, listOf } from './list.js';
import { givenLists, lockLists } from './lock.js';

/** The values that pick one list, by key. `null` picks the list with no value, and a row of the list will do. */
export type ListScope<TTable extends PgTable> = Partial<RowOf<TTable>>;

/** The caller's values for a scope, normalised. On a scoped database the tenant is always the database's own. */
export function requireScope(
  { model, scopeKeys, refuse }: Listing,
  given: Readonly<Values> | undefined,
  context: ScopeContext | undefined,
): Values {
  const values = scopeValues(model, given, context);
  const missing = scopeKeys.filter((key) => values[key] === undefined);
  return missing.length > 0 ? refuse(`needs ${missing.join(', ')} to pick a list. Give it in scope.`) : values;
}

/**
 * Locks a list, or several, until the transaction ends. Call it first in a transaction that edits a row and then
 * changes its list, or that changes several lists: helpers lock lists before rows, and the other order can deadlock.
 *
 * @example await db.transaction(async (tx) => { await lockList(tx, tasks, { listId }); ... });
 */
export async function lockList<T extends PgTable>(
  tx: Database,
  table: Having<T, 'position' | 'rank'>,
  scope?: ListScope<NoInfer<T>> | readonly ListScope<NoInfer<T>>[],
): Promise<void> {
  const { listing } = keptLists(table);
  const { model } = listing;
  if (!('rollback' in tx)) {
    throw new ConfigError(
      `${model.name}: lockList() holds its lock until a transaction ends. Call it in db.transaction().`,
    );
  }
  const scopes = [scope].flat() as (Values | undefined)[];
  const lists = scopes.map((values) => listOf(listing, requireScope(listing, values, contextOf(tx))));
  await readRows(tx, model, {}, (plain) => lockLists(plain, listing, givenLists(listing, lists)), { fresh: true });
}
