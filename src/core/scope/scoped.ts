import { type SQL, sql } from 'drizzle-orm';
import type { Database, Transaction } from '../../drizzle/database.js';
import { sealBuilder } from '../../drizzle/scoping/chunks.js';
import { scopedDatabase } from '../../drizzle/scoping/database.js';
import { scopedPart } from '../../drizzle/scoping/parts.js';
import type { Model } from '../concern/model.js';
import { ConfigError, ScopeError } from '../errors.js';
import { transactionInTurn } from '../transaction/transaction.js';
import type { Values } from '../types.js';
import { contextFor, fixKey, isAbsent, mergeContexts } from './context.js';
import { rulesFor } from './rules.js';
import { plainOf, SCOPE, type Scope, type ScopeContext, scopeOf } from './scope.js';

// An interface or a class has no index signature, so it fits the second form alone.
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
  // Also in a program without `tenantColumn`, whose own concerns may read the tenant.
  fixKey('tenant');
  return withContext(db, copy, manage ?? scopeOf(db)?.manage);
}

/** The database under this context, added to any that it has. The context must be a copy that nobody else holds. */
function withContext<TDatabase extends Database>(
  db: TDatabase,
  context: ScopeContext,
  manage: Scope['manage'],
): TDatabase {
  const outer = scopeOf(db)?.context;
  const merged = outer ? mergeContexts(outer, context) : context;
  const rules = rulesFor(merged);
  function apply(plain: Database): Transaction {
    const result = scopedDatabase(plain, { rules, apply, transact: transactionInTurn }) as Transaction & {
      [SCOPE]: Scope;
    };
    result[SCOPE] = { context: merged, plain, apply, manage, confine: (part) => scopedPart(part, plain, rules) };
    manage?.(result);
    return result;
  }
  return apply(plainOf(db)) as Database as TDatabase;
}

/** The database without its scope, on the same transaction. A plain database comes back as it is. */
export function unscoped<TDatabase extends Database>(db: TDatabase): TDatabase {
  return plainOf(db) as Database as TDatabase;
}

/**
 * SQL that depends on the scope of the database that runs it; a plain one has no context. It is sent as it is, so it
 * may name a scoped table, and has to keep to the tenant itself: see `scopeValues`.
 */
export function scopedSql<T>(build: (context: ScopeContext | undefined) => SQL): SQL<T> {
  return sql<T>`${sealBuilder(build as (context: unknown) => SQL)}`;
}

/** What a new row's partition keys hold under this context. */
export function partitionValues({ concerns }: Model, context: ScopeContext): Values {
  const parts = concerns.filter(({ definition }) => definition.partitions);
  return Object.assign(
    {},
    ...parts.map((self) => self.definition.scopedValues?.(self, contextFor(self, context), {}, 'create')),
  );
}
