import { eq, gt, sql } from 'drizzle-orm';
import { alias } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import { isDeleted, ScopeError, scoped, withDeleted } from '../../src/index.js';
import { drizzleMajor } from '../support/database.js';
import { ids, labels, notes, posts, seed, sortedIds, useBlog, users } from './schema.js';

const t = useBlog();
let db: typeof t.db;

beforeEach(async () => {
  await seed(t.db);
  db = scoped(t.db, { tenant: 'a' });
});

const stored = (id) => t.db.select().from(posts).where(eq(posts.id, id));

async function expectRefused(query) {
  const statements = await t.record(() => expect(async () => await query).rejects.toThrow(ScopeError));
  expect(statements).toEqual([]);
}

describe('update and delete', () => {
  test('they reach visible rows, and delete is for good', async () => {
    const either = sql`${posts.id} > 1 or true`;
    expect(sortedIds(await db.update(posts).set({ ref: 9 }).where(either).returning())).toEqual([1, 2]);
    expect(sortedIds(await db.update(alias(notes, 'n')).set({ ref: 9 }).returning())).toEqual([1, 2]);
    expect(sortedIds(await db.delete(posts).where(either).returning())).toEqual([1, 2]);
    expect(sortedIds(await t.db.select().from(posts))).toEqual([3, 4]);
  });

  test('isDeleted lifts the soft-delete scope', async () => {
    expect(ids(await db.update(notes).set({ deletedAt: null }).where(isDeleted(notes)).returning())).toEqual([3]);
    expect(ids(await db.delete(posts).where(isDeleted(posts)).returning())).toEqual([3]);
  });

  test.each([
    ['innerJoin', [1]],
    ['leftJoin', [1, 2]],
    ['fullJoin', [1, 2]],
  ])('update ... from scopes its sources, with %s', async (join, expected) => {
    const update = db.update(labels).set({ name: 'seen' }).from(notes)[join](users, eq(users.id, notes.ref));
    expect(sortedIds(await update.where(eq(labels.id, notes.id)).returning({ id: labels.id }))).toEqual(expected);
  });

  test('a write in a CTE is scoped, whoever built it', async () => {
    const gone = db.$with('gone').as(t.db.delete(posts).returning({ id: posts.id }));
    expect(sortedIds(await db.with(gone).select().from(gone))).toEqual([1, 2]);
  });

  test('the tenant cannot be changed', async () => {
    for (const tenantId of ['b', '', null, sql`'b'`, sql`${'b'}`, sql.placeholder('tenant'), posts.ref])
      await expectRefused(db.update(posts).set({ tenantId }));
    for (const tenantId of ['a', posts.tenantId])
      expect(await db.update(posts).set({ tenantId }).returning()).toMatchObject([
        { tenantId: 'a' },
        { tenantId: 'a' },
      ]);
  });
});

describe('insert', () => {
  test("the tenant is filled in, and the caller's rows stay as they were", async () => {
    const values = [{ id: 5 }, { id: 6, tenantId: 'a' }, { id: 7, tenantId: undefined }];
    const rows = await db.insert(posts).values(values).returning();
    expect(rows.map((row) => row.tenantId)).toEqual(['a', 'a', 'a']);
    expect(values[0]).toEqual({ id: 5 });
  });

  test('a prepared insert gets it too', async () => {
    const insert = db
      .insert(posts)
      .values({ id: sql.placeholder('id') })
      .returning()
      .prepare('add_post');
    expect(await insert.execute({ id: 5 })).toMatchObject([{ id: 5, tenantId: 'a' }]);
  });

  test('one row of another tenant refuses them all', async () => {
    for (const tenantId of ['b', 'A', '', null, sql`'b'`, sql.placeholder('tenant')])
      await expectRefused(db.insert(posts).values([{ id: 5 }, { id: 6, tenantId }]));
  });

  const copy = (maker, tenantId, offset = 10) =>
    maker
      .select({ id: sql`${notes.id} + ${offset}::int`.as('id'), ref: notes.ref, tenantId, deletedAt: notes.deletedAt })
      .from(notes);

  test('insert ... select reads and writes the tenant alone', async () => {
    const rows = await db
      .insert(posts)
      .select((qb) => copy(qb, notes.tenantId).union(copy(t.db, sql`${'a'}`.as('tenant'), 20)))
      .returning();
    expect(rows.map((row) => row.id + row.tenantId).sort()).toEqual(['11a', '12a', '21a', '22a']);
  });

  test('insert ... select refuses a tenant that it cannot vouch for', async () => {
    const other = sql`'b'`.as('tenant');
    await expectRefused(db.insert(posts).select(copy(db, other)));
    await expectRefused(db.insert(posts).select(copy(db, notes.tenantId).union(copy(db, other))));
    await expectRefused(db.insert(posts).select(sql`select 9, 9, 'b', null`));
  });

  test("a subquery cannot pass another tenant off as a tenant column's", async () => {
    const mixed = copy(db, notes.tenantId)
      .union(copy(db, sql`'b'`.as('tenant'), 20))
      .as('mixed');
    const rows = await db.insert(posts).select(db.select().from(mixed)).returning();
    expect(rows.map((row) => row.tenantId)).toEqual(['a', 'a', 'a', 'a']);
  });

  if (drizzleMajor === 1) {
    test('an insert of some columns gets the tenant too', async () => {
      expect(await db.insert(posts, 'id').values({ id: 5 }).returning()).toMatchObject([{ tenantId: 'a' }]);
      const select = db
        .select({ id: sql`${labels.id} + 10`.as('id') })
        .from(labels)
        .where(gt(labels.id, 3));
      expect(await db.insert(posts).select(select).returning()).toMatchObject([{ id: 14, tenantId: 'a' }]);
    });
  }
});

describe('upsert', () => {
  const upsert = (id, config, maker = db) =>
    maker
      .insert(posts)
      .values({ id })
      .onConflictDoUpdate({ target: posts.id, set: { ref: 9 }, ...config })
      .returning();

  test('it inserts, or updates a visible row', async () => {
    expect(await upsert(5)).toMatchObject([{ id: 5, ref: null, tenantId: 'a' }]);
    expect(await upsert(1)).toMatchObject([{ id: 1, ref: 9 }]);
    expect(await upsert(2, { setWhere: gt(posts.id, 2) })).toEqual([]);
    expect(await db.insert(posts).values({ id: 4 }).onConflictDoNothing({ target: posts.id }).returning()).toEqual([]);
  });

  test("it leaves another tenant's row alone", async () => {
    const before = await stored(4);
    for (const config of [
      {},
      { setWhere: sql`true or true` },
      { where: withDeleted(posts) },
      { set: { tenantId: 'a' } },
    ])
      expect(await upsert(4, config)).toEqual([]);
    expect(await stored(4)).toEqual(before);
  });

  test('it reaches a deleted row only when asked', async () => {
    expect(await upsert(3)).toEqual([]);
    const revived = await upsert(3, { set: { deletedAt: null }, setWhere: withDeleted(posts) });
    expect(revived).toMatchObject([{ id: 3, deletedAt: null }]);
  });

  test('it cannot set another tenant, though it may copy the proposed row', async () => {
    for (const tenantId of ['b', sql`excluded.tenant_id || 'b'`, sql`excluded.ref`])
      await expectRefused(upsert(1, { set: { tenantId } }));
    for (const tenantId of [
      sql`excluded.tenant_id`,
      sql.raw('EXCLUDED."tenant_id"'),
      sql`excluded.${sql.identifier('tenant_id')}`,
    ])
      expect(await upsert(1, { set: { tenantId } })).toMatchObject([{ tenantId: 'a' }]);
  });

  test("another database's upsert is refused in a CTE", async () => {
    expect(() => db.$with('written').as(upsert(1, { set: { tenantId: 'b' } }, t.db))).toThrow(ScopeError);
  });
});
