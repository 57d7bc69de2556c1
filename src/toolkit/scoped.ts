import { ConfigError, ScopeError } from '../core/errors.js';
import { fixKey, isAbsent } from '../core/scope/context.js';
import { type Scope, type ScopeContext, scopeOf } from '../core/scope/scope.js';
import { withContext } from '../core/scope/scoped.js';
import type { Database } from '../drizzle/database.js';

// An interface or a class has no index signature, so a value of such a type would not fit `ScopeContext` alone.
export type GivenContext = ScopeContext | Pick<ScopeContext, 'tenant' | 'actor'>;

/**
 * A database of the same type on which each table's default scope applies. `db` is left as it was. Raw SQL text is not
 * scoped. On a database that is scoped already the context adds up, and its tenant cannot change.
 *
 * @example const posts = await scoped(db, { tenant: 'acme' }).select().from(postsTable);
 */
export function scoped<TDatabase extends Database>(db: TDatabase, context: GivenContext = {}): TDatabase {
  return withScope('scoped', db, context);
}

/** The body of `scoped` and `managed`. A database that is managed stays so. */
export function withScope<TDatabase extends Database>(
  name: string,
  db: TDatabase,
  context: GivenContext,
  manage?: Scope['manage'],
): TDatabase {
  if (typeof db?.select !== 'function') throw new ConfigError(`${name}() takes a Drizzle database or transaction.`);
  if (typeof context !== 'object' || context === null)
    throw new ConfigError(`${name}() takes an object, such as { tenant }.`);
  // A copy, so that nothing the caller does to the object later moves the scope.
  const copy = { ...context };
  const { tenant } = copy;
  if (!isAbsent(tenant) && typeof tenant !== 'string' && typeof tenant !== 'bigint' && !Number.isSafeInteger(tenant))
    throw new ScopeError('A tenant must be text or a whole number.');
  // `tenantColumn` fixes this key too. But a program may go without it, and read the tenant in concerns of its own.
  fixKey('tenant');
  return withContext(db, copy, manage ?? scopeOf(db)?.manage);
}
