import { type SQL, sql } from 'drizzle-orm';
import type { Database, Transaction } from '../../drizzle/database.js';
import { sealBuilder } from '../../drizzle/scoping/chunks.js';
import { scopedDatabase } from '../../drizzle/scoping/database.js';
import { scopedPart } from '../../drizzle/scoping/parts.js';
import type { Model } from '../concern/model.js';
import { transactionInTurn } from '../transaction/transaction.js';
import type { Values } from '../types.js';
import { contextFor, mergeContexts } from './context.js';
import { rulesFor } from './rules.js';
import { plainOf, SCOPE, type Scope, type ScopeContext, scopeOf } from './scope.js';

/** The database under this context, added to any that it has. The context must be a copy that nobody else holds. */
export function withContext<TDatabase extends Database>(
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
