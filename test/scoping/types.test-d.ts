import { bigint, integer, pgTable } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import { actorColumns, createRow, scoped, tenantColumn, tenantPolicy, unscoped, withTenant } from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

const posts = pgTable('posts', { id: integer('id').notNull(), ...tenantColumn(), ...actorColumns() }, (t) => [
  tenantPolicy(t),
]);
const legacy = pgTable('legacy', {
  ...tenantColumn({ key: 'accountId', column: bigint('account_id', { mode: 'bigint' }).notNull() }),
  ...actorColumns({ createdBy: { key: 'authorId', column: integer('author_id').notNull() } }),
});

test('a scoped database has the type of the plain one', () => {
  expectTypeOf(scoped(db, { tenant: 'a', actor: 7, region: 'north' })).toEqualTypeOf<Database>();
  expectTypeOf(unscoped(scoped(db))).toEqualTypeOf<Database>();
  // @ts-expect-error a tenant is an id
  scoped(db, { tenant: { id: 'a' } });
});

test('rows have the columns, and inserts may leave them out', () => {
  expectTypeOf(posts.$inferSelect).toEqualTypeOf<{
    id: number;
    tenantId: string;
    createdBy: string | null;
    updatedBy: string | null;
  }>();
  expectTypeOf(legacy.$inferSelect).toEqualTypeOf<{ accountId: bigint; authorId: number; updatedBy: string | null }>();
  scoped(db).insert(posts).values({ id: 1 });
  createRow(db, legacy, {});
});

test("withTenant gives the driver's transaction, and the result", () => {
  const result = withTenant(db, 'a', async (tx) => {
    expectTypeOf(tx).toEqualTypeOf<Parameters<Parameters<Database['transaction']>[0]>[0]>();
    return tx.$count(posts);
  });
  expectTypeOf(result).toEqualTypeOf<Promise<number>>();
});

test("the context may have an interface's type", () => {
  interface Session {
    tenant: string;
    region: string;
  }
  scoped(db, {} as Session);
  // @ts-expect-error
  scoped(db, {} as { tenant: Date });
});
