import { randomUUID } from 'node:crypto';
import { sql } from 'drizzle-orm';
import { bigint, integer, pgSchema, pgTable } from 'drizzle-orm/pg-core';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { failureOf } from '../../src/drizzle/failure.js';
import {
  allRows,
  createRow,
  ScopeError,
  scoped,
  tenantColumn,
  tenantPolicy,
  unscoped,
  updateRows,
  withTenant,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';

const id = () => integer('id').primaryKey();
const posts = pgTable('posts', { id: id(), hits: integer('hits'), ...tenantColumn() }, (t) => [tenantPolicy(t)]);
const billing = pgSchema('billing');
const invoices = billing.table(
  'invoices',
  { id: id(), ...tenantColumn({ column: bigint('account_id', { mode: 'number' }) }) },
  (t) => [tenantPolicy(t)],
);

describeServer('tenants', () => {
  const t = useServer({ posts, billing, invoices });
  const role = `tenant_${randomUUID().replaceAll('-', '')}`;

  beforeAll(() =>
    t.query(`create role ${role} nosuperuser nobypassrls; grant usage on schema billing to ${role};
      grant all on posts, billing.invoices to ${role}`),
  );
  afterAll(() => t.query(`drop owned by ${role}; drop role ${role}`));
  beforeEach(() =>
    t.query(`insert into posts values (1, 0, 'a'), (2, 0, 'b'), (3, 0, '');
      insert into billing.invoices values (1, 7), (2, 8)`),
  );

  const becomeRole = (tx) => tx.execute(sql.raw(`set local role ${role}`));
  const asTenant = (tenant, work) => withTenant(t.db, tenant, (tx) => becomeRole(tx).then(() => work(tx)));
  const asNobody = (work) => t.db.transaction((tx) => becomeRole(tx).then(() => work(tx)));
  const rawIds = async (tx, table = 'posts') =>
    (await tx.select({ id: sql`id` }).from(sql.raw(table))).map((row) => row.id);

  test('the policy keeps raw SQL, and unscoped, to the tenant', async () => {
    expect(await asTenant('a', rawIds)).toEqual([1]);
    expect(await asTenant(8, (tx) => rawIds(tx, 'billing.invoices'))).toEqual([2]);
    expect(await asTenant('b', (tx) => unscoped(tx).$count(posts))).toBe(1);
    expect(await asTenant("a' or '' = '", rawIds)).toEqual([]);
    await asTenant('a', (tx) => tx.execute(sql`delete from posts`));
    expect(await t.query('select id from posts order by id')).toEqual([{ id: 2 }, { id: 3 }]);
  });

  test("it refuses raw writes of another tenant's id", async () => {
    for (const write of [sql`insert into posts values (9, 0, 'b')`, sql`update posts set tenant_id = 'b'`]) {
      const error = await asTenant('a', (tx) => tx.execute(write)).catch((error) => error);
      expect(failureOf(error)?.code).toBe('42501');
    }
  });

  test('the transaction is scoped too', async () => {
    expect(await asTenant('a', (tx) => createRow(tx, posts, { id: 9 }))).toMatchObject({ tenantId: 'a' });
    await expect(withTenant(t.db, undefined, rawIds)).rejects.toThrow(ScopeError);
    await expect(withTenant(scoped(t.db, { tenant: 'a' }), 'b', rawIds)).rejects.toThrow(ScopeError);
  });

  test('inside a transaction, the earlier tenant comes back afterwards', async () => {
    const seen = await asNobody(async (tx) => [
      await withTenant(tx, 'a', async (a) => [await withTenant(unscoped(a), 'b', rawIds), await rawIds(a)]),
      await withTenant(tx, 'b', () => Promise.reject([])).catch((rows) => rows),
      await rawIds(tx),
    ]);
    expect(seen).toEqual([[[2], [1]], [], []]);
  });

  test('a pooled connection never carries a tenant to the next transaction', async () => {
    const tenants = ['a', 'b', undefined];
    const seen = await race(120, (i) =>
      tenants[i % 3]
        ? asTenant(tenants[i % 3], rawIds)
        : asNobody(async (tx) => [...(await rawIds(tx)), ...(await rawIds(tx, 'billing.invoices'))]),
    );
    expect(seen).toEqual(seen.map((_, i) => [[1], [2], []][i % 3]));
  });

  test('scopes on one pool do not mix', async () => {
    await race(120, (i) => {
      const db = scoped(t.db, { tenant: i % 3 ? 'a' : 'b' });
      const change = { hits: sql`${posts.hits} + 1` };
      return i % 2 ? db.update(posts).set(change) : updateRows(db, posts, allRows, change);
    });
    expect(await t.query('select hits from posts order by id')).toEqual([{ hits: 80 }, { hits: 40 }, { hits: 0 }]);
  });
});
