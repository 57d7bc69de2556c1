import { sql } from 'drizzle-orm';
import { type PgColumn, PgPolicy, type PgTransactionConfig, pgPolicy } from 'drizzle-orm/pg-core';
import type { Database, ScopeContext, Transaction, TransactionOf } from '../../toolkit/index.js';
import {
  atomically,
  codecOf,
  indexKit,
  modelOf,
  ScopeError,
  scoped,
  tenantSetting,
  uncached,
  unscoped,
} from '../../toolkit/index.js';
import { tenancy } from './tenant.js';
import { namesTenant } from './values.js';

/**
 * A row-level-security policy that keeps every statement, raw SQL too, to the tenant that `withTenant` has set. With
 * none set there are no rows. PostgreSQL does not apply it to superusers or, unless forced, to the table's owner.
 * Where the table has shared rows, a second policy comes with it that lets any tenant read them.
 *
 * @example pgTable('posts', { ...tenantColumn() }, (t) => [...concernIndexes(t), tenantPolicy(t)]);
 */
export function tenantPolicy(columns: Readonly<Record<string, PgColumn>>): PgPolicy {
  const kit = indexKit(columns);
  const column = modelOf(kit.model.table).columns[tenancy.on(columns).keys.tenantId]!;
  const owned = sql`${sql.identifier(column.name)} = ${tenantSetting.current()}::${codecOf(column).type}`;
  const policy = pgPolicy(kit.name('tenant_policy'), { using: owned, withCheck: owned });
  if (!tenancy.on(columns).options.shared) return policy;
  // One policy for both would let a tenant delete the shared rows, or make them its own.
  const shared = sql`${sql.identifier(column.name)} is null and ${tenantSetting.current()} is not null`;
  return together(policy, pgPolicy(kit.name('shared_policy'), { for: 'select', using: shared }));
}

/**
 * Two policies as one entry of `pgTable`'s third argument, which Drizzle flattens. Its older form, an object, is not
 * flattened and would lose both. So the array also passes for the first policy, and the table stays guarded.
 */
function together(first: PgPolicy, second: PgPolicy): PgPolicy {
  return Object.setPrototypeOf(Object.assign([first, second], first), PgPolicy.prototype);
}

/**
 * Runs `work` in a transaction that is scoped to the tenant, and in which `tenantPolicy` knows it.
 *
 * @example await withTenant(db, 'acme', (tx) => tx.execute(sql`select count(*) from posts`));
 */
export async function withTenant<TDatabase extends Database, T>(
  db: TDatabase,
  tenant: ScopeContext['tenant'],
  work: (tx: TransactionOf<TDatabase>) => Promise<T>,
  config?: PgTransactionConfig,
): Promise<T> {
  if (!namesTenant(tenant)) throw new ScopeError('withTenant() needs a tenant.');
  return atomically(
    scoped(db, { tenant }),
    { name: 'withTenant' },
    async (tx) => {
      const previous = await swapTenant(unscoped(tx), String(tenant));
      const result = await work(tx as TransactionOf<TDatabase>);
      // A setting outlives the savepoint that made it, unless that is rolled back.
      if ((db as { rollback?: unknown }).rollback) await swapTenant(unscoped(tx), previous ?? '');
      return result;
    },
    config,
  );
}

async function swapTenant(tx: Transaction, tenant: string): Promise<string | null> {
  const fields = {
    previous: sql<string | null>`current_setting(${tenantSetting.name}, true)`,
    current: sql`set_config(${tenantSetting.name}, ${tenant}, true)`,
  };
  const [row] = await uncached(tx.select(fields).from(sql`(select) as one`));
  return row!.previous;
}
