import { sql } from 'drizzle-orm';
import { type PgColumn, type PgPolicy, type PgTransactionConfig, pgPolicy } from 'drizzle-orm/pg-core';
import { constraintName, modelOfColumns } from '../../core/concern/indexes.js';
import { ScopeError } from '../../core/errors.js';
import { isAbsent } from '../../core/scope/context.js';
import { plainOf, type ScopeContext } from '../../core/scope/scope.js';
import { scoped } from '../../core/scope/scoped.js';
import { atomically, type TransactionOf } from '../../core/transaction/transaction.js';
import { castType } from '../../drizzle/columns.js';
import { type Database, isTransaction, selectValues } from '../../drizzle/database.js';
import { columnsOf } from '../../drizzle/tables.js';
import { currentTenant, TENANT_SETTING } from '../../toolkit/side-tables.js';
import { tenancy } from './tenant.js';

/**
 * A row-level-security policy that keeps every statement, raw SQL too, to the tenant that `withTenant` has set. With
 * none set there are no rows. PostgreSQL does not apply it to superusers or, unless forced, to the table's owner.
 *
 * @example pgTable('posts', { ...tenantColumn() }, (t) => [...concernIndexes(t), tenantPolicy(t)]);
 */
export function tenantPolicy(columns: Readonly<Record<string, PgColumn>>): PgPolicy {
  const { table, name } = modelOfColumns(columns);
  const column = columnsOf(table)[tenancy.on(columns).keys.tenantId]!;
  const owned = sql`${sql.identifier(column.name)} = ${currentTenant()}::${castType(column)}`;
  return pgPolicy(constraintName(name, 'tenant_policy'), { using: owned, withCheck: owned });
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
  if (isAbsent(tenant)) throw new ScopeError('withTenant() needs a tenant.');
  return atomically(
    scoped(db, { tenant }),
    { name: 'withTenant' },
    async (tx) => {
      const previous = await swapTenant(plainOf(tx), String(tenant));
      const result = await work(tx as TransactionOf<TDatabase>);
      // A setting outlives the savepoint that made it, unless that is rolled back.
      if (isTransaction(db)) await swapTenant(plainOf(tx), previous ?? '');
      return result;
    },
    config,
  );
}

async function swapTenant(tx: Database, tenant: string): Promise<string | null> {
  const { previous } = await selectValues(tx, {
    previous: sql<string | null>`current_setting(${TENANT_SETTING}, true)`,
    current: sql`set_config(${TENANT_SETTING}, ${tenant}, true)`,
  });
  return previous;
}
