import { and, eq, gt, inArray, sql } from 'drizzle-orm';
import { alias, boolean, integer, pgTable, text, withReplicas } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import * as schema from './schema.js';

const { auditLog, bare, comments, flags, keys, notes, posts, steps } = schema;

const hooked = pgTable('hooked', { id: integer('id').primaryKey(), name: text('name') });
c.withHooks(hooked, {
  validateUpdate: ({ name }) => (name === 'bad' ? [{ field: 'name', message: 'is bad' }] : []),
  afterCreate: ({ rows, tx }) => tx.insert(posts).values(rows.map(({ name }) => ({ title: name }))),
});

const archiving = c.defineConcern({
  name: 'archive',
  events: ['archive'],
  columns: () => ({ archived: boolean().notNull().default(false) }),
  replaces: { delete: ({ keys }) => ({ event: 'archive', set: { [keys.archived]: true } }) },
});
const letters = pgTable('letters', { id: integer('id').primaryKey(), ...archiving.columns() });

const t = useDatabase({ ...schema, hooked, letters });
const app = (context?) => c.managed(t.db, context);
const all = (table) => t.db.select().from(table).orderBy(table.id);
const column = async (table, key) => (await all(table)).map((row) => row[key]);
const events = () => column(auditLog, 'event');

async function seed() {
  const rows = await c.createRows(t.db, posts, [
    { title: 'One', code: 'a' },
    { title: 'Two', code: 'b' },
    { title: 'Three' },
  ]);
  await c.createRows(t.db, comments, [{ postId: 1 }, { postId: 1 }, { postId: 2 }]);
  await t.db.delete(auditLog);
  return rows;
}

describe('insert', () => {
  test('fills, counts and records, and passes over keys that are no columns', async () => {
    const db = app({ actor: 'kit' });
    const rows = await db
      .insert(posts)
      .values([{ title: ' A  b', extra: 1 }, { title: 'A b' }])
      .returning();
    expect(rows).toMatchObject([
      { id: 1, slug: 'a-b', position: 1, createdBy: 'kit' },
      { id: 2, slug: 'a-b-2', position: 2 },
    ]);
    await db.insert(comments).values({ postId: 1 });
    expect(await column(posts, 'commentsCount')).toEqual([1, 0]);
    expect(await column(auditLog, 'actor')).toEqual(['kit', 'kit']);
  });

  test('upserts with excluded and setWhere, and spends nothing on a row that exists', async () => {
    await seed();
    const rows = await app()
      .insert(posts)
      .values([
        { title: 'x', code: 'a', views: 5 },
        { title: 'y', code: 'b' },
        { title: 'One', code: 'c' },
      ])
      .onConflictDoUpdate({
        target: posts.code,
        set: { views: sql`${posts.views} + excluded.views` },
        setWhere: sql`excluded.views > 0`,
      })
      .returning({ slug: posts.slug, views: posts.views, position: posts.position });
    expect(rows).toEqual([
      { slug: 'one', views: 5, position: 1 },
      { slug: 'one-2', views: 0, position: 4 },
    ]);
    const kept = app()
      .insert(posts)
      .values([
        { title: 'z', code: 'a' },
        { title: 'z', code: 'd' },
      ]);
    expect(await kept.onConflictDoNothing().returning()).toMatchObject([{ slug: 'z', position: 5 }]);
  });

  test('an upsert that sets or clears deletedAt cascades, and one that only carries it along restores nothing', async () => {
    await seed();
    const upsert = (set) =>
      app().insert(posts).values({ title: 'x', code: 'a' }).onConflictDoUpdate({ target: posts.code, set }).returning();
    await upsert({ deletedAt: new Date() });
    expect(await app().$count(comments)).toBe(1);
    expect(await upsert({ deletedAt: sql`excluded.deleted_at` })).toEqual([]);
    expect(await upsert({ deletedAt: null, title: sql`excluded.title` })).toMatchObject([
      { title: 'x', commentsCount: 2 },
    ]);
    expect(await events()).toEqual(['softDelete', 'restore']);
  });
});

describe('update', () => {
  test('takes a whole row, and passes over its counter, which cannot be set by itself', async () => {
    const [stale] = await seed();
    const rows = await app()
      .update(posts)
      .set({ ...stale, title: 'New', extra: 1 })
      .where(eq(posts.id, 1))
      .returning();
    expect(rows).toMatchObject([{ title: 'New', commentsCount: 2, position: 1, version: 2 }]);
    expect(await events()).toEqual(['update']);
    await expect(app().update(posts).set({ commentsCount: 7 })).rejects.toThrow(c.ValidationError);
    await expect(app().update(posts).set({ title: 'x', commentsCount: sql`7` })).rejects.toThrow(c.ValidationError);
  });

  test('reaches what a scoped update reaches', async () => {
    await seed();
    await c.softDelete(t.db, posts, { id: 2 });
    await app().update(posts).set({ views: 1 });
    await app().update(posts).set({ views: 2 }).where(c.isDeleted(posts));
    const p = alias(posts, 'p');
    await app().update(p).set({ views: 3 }).where(eq(p.id, 3));
    expect(await column(posts, 'views')).toEqual([1, 2, 3]);
    expect(await events()).toEqual(['softDelete', 'update', 'update', 'update', 'update']);
  });

  test('of an alias says so where a concern needs the table itself', async () => {
    await seed();
    const before = await column(posts, 'slug');
    const error = await app()
      .update(alias(posts, 'p'))
      .set({ title: 'New' })
      .catch((thrown) => thrown);
    expect([error instanceof c.ScopeError, error.message]).toEqual([true, expect.stringContaining('with an alias')]);
    expect(await column(posts, 'slug')).toEqual(before);
  });

  test('of deletedAt is softDelete or restore, with the given time and the other values', async () => {
    await seed();
    const at = new Date('2020-01-02T03:04:05.006Z');
    await app().update(posts).set({ deletedAt: at, views: 7 }).where(eq(posts.id, 1));
    expect(await column(posts, 'deletedAt')).toEqual([at, null, null]);
    expect(await column(comments, 'deletedAt')).toEqual([at, at, null]);

    await app().update(posts).set({ deletedAt: new Date(), views: 8 }).where(c.isDeleted(posts));
    expect((await all(posts))[0]).toMatchObject({ deletedAt: at, views: 8 });

    const rows = await app()
      .update(posts)
      .set({ deletedAt: null, views: sql`${posts.views} + 1` })
      .where(inArray(posts.id, [1, 2]))
      .returning();
    expect(rows).toHaveLength(2);
    expect(await all(posts)).toMatchObject([
      { views: 9, position: 3, commentsCount: 2 },
      { views: 1, position: 1 },
      { views: 0 },
    ]);
    expect(await events()).toEqual(['softDelete', 'update', 'update', 'restore']);
  });

  test('of deletedAt by SQL writes each row once', async () => {
    await seed();
    await c.softDelete(t.db, posts, { id: 1 });
    await app()
      .update(posts)
      .set({ deletedAt: sql`case when ${posts.deletedAt} is null then now() end` });
    expect(await app().select({ id: posts.id, position: posts.position }).from(posts)).toEqual([
      { id: 1, position: 1 },
    ]);
    expect(await app().$count(comments)).toBe(2);
  });

  test('of a flag without a default scope', async () => {
    await app()
      .insert(flags)
      .values([{ name: 'a' }, { name: 'b' }]);
    await app().update(flags).set({ gone: true }).where(eq(flags.id, 1));
    await app().update(flags).set({ gone: true, name: 'c' });
    expect(await all(flags)).toMatchObject([
      { gone: true, name: 'c' },
      { gone: true, name: 'c' },
    ]);
    await app().update(flags).set({ gone: false });
    expect(await column(flags, 'gone')).toEqual([false, false]);
  });

  test('takes the values of its placeholders from execute', async () => {
    await seed();
    const update = app()
      .update(posts)
      .set({ title: sql.placeholder('title') })
      .where(eq(posts.id, sql.placeholder('id')));
    await update.execute({ title: ' New ', id: 2 });
    expect(await column(posts, 'title')).toEqual(['One', 'New', 'Three']);
  });
});

describe('delete', () => {
  test('is softDelete where the table has it, and hardDelete elsewhere', async () => {
    await seed();
    await app().delete(posts).where(eq(posts.id, 1));
    expect(await app().select({ position: posts.position }).from(posts)).toEqual([{ position: 1 }, { position: 2 }]);
    expect([await t.db.$count(posts), await app().$count(comments)]).toEqual([3, 1]);

    await app().insert(steps).values([{}, {}, {}]);
    await app().delete(steps).where(eq(steps.id, 1));
    expect(await column(steps, 'position')).toEqual([1, 2]);
  });

  test("is the verb of a concern of one's own", async () => {
    await app().insert(letters).values({ id: 1 });
    expect(await app().delete(letters).returning()).toEqual([{ id: 1, archived: true }]);
  });
});

describe('results', () => {
  test('returning takes any selection', async () => {
    const fields = {
      id: steps.id,
      nested: { name: steps.name },
      loud: sql`upper(${steps.name})`.as('loud'),
      n: sql`${steps.position} * 2`.mapWith(String),
    };
    const row = (id, name) => ({ id, nested: { name }, loud: name.toUpperCase(), n: `${id * 2}` });
    expect(
      await app()
        .insert(steps)
        .values([{ name: 'a' }, { name: 'b' }])
        .returning(fields),
    ).toEqual([row(1, 'a'), row(2, 'b')]);
    expect(await app().update(steps).set({ name: 'c', position: 2 }).where(eq(steps.id, 2)).returning(fields)).toEqual([
      row(2, 'c'),
    ]);
    expect(await app().delete(steps).returning(fields)).toEqual([row(1, 'a'), row(2, 'c')]);
  });

  test('SQL in returning that fails, or cannot be answered, leaves nothing written', async () => {
    await expect(
      app()
        .insert(steps)
        .values({})
        .returning({ x: sql`1 / (${steps.position} - 1)` }),
    ).rejects.toThrow();
    await expect(app().insert(steps).values({}).returning({ x: sql`xmax = 0` })).rejects.toThrow(/upsertRows/);
    expect(await all(steps)).toEqual([]);
  });

  test("without returning, the result has the driver's shape", async () => {
    const shape = (result) => [
      Array.isArray(result),
      ...['count', 'rowCount', 'affectedRows', 'command', 'rows', 'length'].map((key) => result[key]),
    ];
    expect(shape(await app().insert(steps).values([{}, {}]))).toEqual(
      shape(await t.db.insert(bare).values([{ id: 1 }, { id: 2 }])),
    );
    expect(shape(await app().update(steps).set({ position: 1 }).where(gt(steps.id, 1)))).toEqual(
      shape(await t.db.update(bare).set({ name: '' }).where(gt(bare.id, 1))),
    );
    expect(shape(await app().delete(steps))).toEqual(shape(await t.db.delete(bare)));
    expect(shape(await app().delete(steps))).toEqual(shape(await t.db.delete(bare)));
  });
});

describe('what stays managed', () => {
  test('transactions, savepoints, scoped(), replicas and the tx of hooks, but not unscoped()', async () => {
    const db = app({ actor: 'kit' });
    await db.transaction((tx) => tx.transaction((inner) => inner.insert(posts).values({ title: 'a' })));
    await c.scoped(db, { tenant: 'acme' }).insert(posts).values({ title: 'b' });
    await db.insert(hooked).values({ id: 1, name: 'c' });
    await c.createRow(db, hooked, { id: 2, name: 'd' });
    await c
      .managed(withReplicas(t.db, [t.db]), { actor: 'kit' })
      .insert(posts)
      .values({ title: 'e' });
    await c.managed(db).insert(posts).values({ title: 'f' });
    expect((await all(posts)).map(({ slug, createdBy }) => slug + createdBy).join()).toBe(
      'akit,bkit,ckit,dkit,ekit,fkit',
    );
    await expect(db.update(hooked).set({ name: 'bad' })).rejects.toThrow(c.ValidationError);
    await c.unscoped(db).delete(posts);
    expect(await all(posts)).toEqual([]);
  });

  test("a transaction's writes keep their order, and one that fails takes no other with it", async () => {
    await app().transaction(async (tx) => {
      const results = await Promise.allSettled([
        tx.insert(posts).values({ title: 'a', code: 'a' }),
        tx.insert(posts).values({ title: 'b', code: 'a' }),
        tx.insert(bare).values({ id: 1, name: sql`(select slug from posts)` }),
      ]);
      expect(results.map(({ reason }) => reason?.code)).toEqual([undefined, 'conflict_error', undefined]);
    });
    expect(await all(bare)).toEqual([{ id: 1, name: 'a' }]);
  });

  test('a tenant keeps to its rows', async () => {
    await app({ tenant: 'a' }).insert(notes).values({ body: 'x' });
    expect(await app({ tenant: 'b' }).delete(notes).returning()).toEqual([]);
    await app({ tenant: 'a' }).delete(notes);
    expect(await app({ tenant: 'b' }).update(notes).set({ deletedAt: null }).returning()).toEqual([]);
    await expect(app().delete(notes)).rejects.toThrow(c.ScopeError);
  });
});

describe("Drizzle's own statement", () => {
  test('is kept where nothing else is needed, and can be prepared', async () => {
    const context = { tenant: 'acme', actor: 'kit' };
    const writes = (db) => [
      db.insert(notes).values({ body: sql.placeholder('body') }),
      db
        .insert(notes)
        .values({ body: 'a' })
        .onConflictDoUpdate({ target: [notes.tenantId, notes.body], set: { body: 'b' } }),
      db
        .update(notes)
        .set({ body: sql.placeholder('body') })
        .where(and(eq(notes.body, 'b'))),
      db.update(steps).set({ name: bare.name }).from(bare),
      db.delete(bare),
    ];
    expect(writes(app(context)).map((write) => write.toSQL().sql)).toEqual(
      writes(c.scoped(t.db, context)).map((write) => write.toSQL().sql),
    );
    const sent = await t.record(async () => {
      for (const [index, write] of writes(app(context)).entries())
        await write.prepare(`own${index}`).execute({ body: index ? ' c ' : 'a' });
    });
    expect(sent).toHaveLength(5);
    expect(await all(notes)).toMatchObject([{ body: 'c', version: 3, updatedBy: 'kit', tenantId: 'acme' }]);
  });

  const insert = (db) => db.insert(steps).values({ position: 1 });
  const cte = (db) => db.$with('x').as(db.select().from(bare));
  test.each([
    ['prepare', (db) => insert(db).prepare('p'), /steps: this insert needs positionColumn\(\).*Await the builder/],
    ['toSQL', (db) => db.delete(comments).toSQL(), /softDeleteColumns/],
    ['execute', (db) => db.execute(insert(db)), /Await the builder/],
    ['a template', (db) => db.execute(sql`with x as ${insert(db)} select 1`), /Await the builder/],
    ['a CTE', (db) => db.$with('x').as(insert(db).returning()), /Await the builder/],
    ["a CTE of the plain database's", (db) => db.$with('x').as(insert(t.db).returning()), /Await the builder/],
    ['with().update', (db) => db.with(cte(db)).update(posts).set({ title: 'x' }), /with\(\)\. Put the query/],
    ['with().delete', (db) => db.with(cte(db)).delete(posts), /with\(\)/],
    ['with().insert', (db) => insert(db.with(cte(db))), /with\(\)/],
    ['update ... from', (db) => db.update(posts).set({ title: bare.name }).from(bare), /Use a subquery/],
    ['insert ... select', (db) => db.insert(hooked).select(db.select().from(bare)), /its hooks.*Run the select first/],
    ['an identity', (db) => db.insert(steps).overridingSystemValue().values({ id: 5 }), /Leave the identity out/],
    [
      'a value that cannot be checked',
      (db) =>
        db
          .insert(keys)
          .values({ secret: sql.placeholder('s') })
          .prepare('p'),
      /secretColumn/,
    ],
  ])('is refused for a write that needs more: %s', async (_, write, message) => {
    const error = await (async () => write(app()))().catch((thrown) => thrown);
    expect(error).toBeInstanceOf(c.ScopeError);
    expect(error.message).toMatch(message);
    expect(error.message).toMatch(/unscoped\(db\)/);
    expect(t.statements).toEqual([]);
  });
});
