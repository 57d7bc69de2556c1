import type { SQLWrapper } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Having, RowOf, ScopeContext, Values } from '../../toolkit/index.js';
import { ConfigError, codecOf, contextOf, invalid, readRows, ScopeError, scopeValues } from '../../toolkit/index.js';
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
 * The scope that a row is going to have, from a caller's values. A key that they leave out keeps the row's own value.
 * Any other key is refused, so that a whole row cannot bring its tenant along unnoticed.
 */
export function scopeAfter(
  { model, scope, scopeKeys }: Listing,
  given: unknown,
  context: ScopeContext | undefined,
): SQLWrapper[] {
  if (typeof given !== 'object' || given === null) throw invalid('scope', 'must be an object');
  const values = scopeValues(model, given, undefined);
  for (const key of Object.keys(given)) {
    if (!scopeKeys.includes(key)) throw invalid('scope', `can hold only these keys: ${scopeKeys.join(', ') || 'none'}`);
    if (values[key] === undefined) throw invalid(key, 'is required');
  }
  const fixed = scopeValues(model, given, context);
  return scope.map((column, index) => {
    const key = scopeKeys[index]!;
    if (!(key in values)) return column;
    const codec = codecOf(column);
    const text = values[key] === null ? null : codec.toText(codec.toKey(values[key]) ?? null);
    if (values[key] !== null && typeof text !== 'string') throw invalid(key, 'does not fit its column');
    if (String(fixed[key]) !== String(values[key]))
      throw new ScopeError(`${model.name}: ${key} is not this database's own. Leave it out, or use unscoped(db).`);
    return codec.fromText(text ?? null);
  });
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
  if (!(tx as { rollback?: unknown }).rollback) {
    throw new ConfigError(
      `${model.name}: lockList() holds its lock until a transaction ends. Call it in db.transaction().`,
    );
  }
  const scopes = [scope].flat() as (Values | undefined)[];
  const lists = scopes.map((values) => listOf(listing, requireScope(listing, values, contextOf(tx))));
  await readRows(tx, model, {}, (plain) => lockLists(plain, listing, givenLists(listing, lists)), { fresh: true });
}
