import { and, asc, count, desc, eq, exists, gt, inArray, not, sql } from 'drizzle-orm';
import { alias, QueryBuilder, union } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import { deletedWithin, isDeleted, notDeleted, scoped, withDeleted } from '../../src/index.js';
import { drizzleMajor } from '../support/database.js';
import { ids, labels, notes, posts, seed, sortedIds, useBlog, users } from './schema.js';

const t = useBlog();
let db: typeof t.db;

beforeEach(async () => {
  await seed(t.db);
  db = scoped(t.db, { tenant: 'a' });
});

/** A relational `where` on either version. */
const raw = (condition) => (drizzleMajor === 0 ? condition : { RAW: condition });
const pairs = (rows) => rows.map(({ a, b }) => `${a}-${b}`).sort();

describe('selects', () => {
  test("the caller's condition is bracketed", async () => {
    const either = sql`${posts.id} = 3 or ${posts.id} = 4 or ${posts.id} = 1`;
    expect(ids(await db.select().from(posts).where(either))).toEqual([1]);
    expect(await db.$count(posts, either)).toBe(1);
    expect(ids(await db.query.posts.findMany({ where: raw(({ id }) => sql`${id} = 4 or ${id} = 1`) }))).toEqual([1]);
  });

  test.each([
    ['innerJoin', ['1-1']],
    ['leftJoin', ['1-1', '3-null']],
    ['rightJoin', ['1-1', 'null-2']],
    ['fullJoin', ['1-1', '3-null', 'null-2']],
  ])('%s keeps its outer rows and no hidden ones', async (join, expected) => {
    for (const table of [posts, notes]) {
      const query = db.select({ a: users.id, b: table.id }).from(users)[join](table, eq(table.ref, users.id));
      expect(pairs(await query)).toEqual(expected);
    }
  });

  test('a full join gives whole rows, and NULL for a missing side', async () => {
    const rows = await db.select().from(notes).fullJoin(users, eq(notes.ref, users.id)).orderBy(notes.id);
    expect(rows.map((row) => [row.notes?.id ?? null, row.users?.id ?? null])).toEqual([
      [1, 1],
      [2, null],
      [null, 3],
    ]);
  });

  test('grouping by a primary key still selects the whole row', async () => {
    const query = db.select({ user: users, posts: count(posts.id) }).from(posts);
    const rows = await query.rightJoin(users, eq(posts.ref, users.id)).groupBy(users.id).orderBy(users.id);
    expect(rows.map((row) => [row.user.id, row.posts])).toEqual([
      [1, 1],
      [3, 0],
    ]);
  });

  test('$count is scoped alone, as a field and under an alias', async () => {
    const other = alias(posts, 'other');
    expect([await db.$count(posts), await db.$count(other, gt(other.id, 1)), await db.$count(labels)]).toEqual([
      2, 1, 4,
    ]);
    const rows = await db
      .select({ posts: db.$count(posts, eq(posts.ref, users.id)) })
      .from(users)
      .orderBy(users.id);
    expect(rows).toEqual([{ posts: 1 }, { posts: 0 }]);
  });

  test('a prepared statement keeps its own tenant', async () => {
    const prepare = (tenant) =>
      scoped(t.db, { tenant })
        .select()
        .from(posts)
        .where(eq(posts.ref, sql.placeholder('ref')))
        .prepare('by_ref');
    const [a, b] = [prepare('a'), prepare('b')];
    expect([ids(await a.execute({ ref: 1 })), ids(await b.execute({ ref: 1 }))]).toEqual([[1], [4]]);
  });

  test('open builders are scoped, whoever made them', async () => {
    for (const maker of [t.db, new QueryBuilder(), scoped(t.db, { tenant: 'b' })]) {
      const all = () => maker.select({ id: posts.id }).from(posts);
      const cte = db.$with('found').as(all());
      const none = db.select({ id: labels.id }).from(labels).where(sql`false`);
      expect(sortedIds(await db.select().from(labels).where(inArray(labels.id, all())))).toEqual([1, 2]);
      expect(sortedIds(await db.with(cte).select().from(cte))).toEqual([1, 2]);
      expect(sortedIds(await union(none, all()))).toEqual([1, 2]);
    }
  });

  test('a scoped subquery keeps its scope in a plain query', async () => {
    const own = db.select().from(posts).as('own');
    expect(sortedIds(await t.db.select().from(own))).toEqual([1, 2]);
    expect(
      await t.db
        .select({ all: db.$count(posts) })
        .from(labels)
        .limit(1),
    ).toEqual([{ all: 2 }]);
  });

  test('row locks work, with and without "of"', async () => {
    expect(ids(await db.select().from(notes).for('update'))).toEqual([2, 1]);
    const joined = db.select({ id: posts.id }).from(posts).innerJoin(users, eq(posts.ref, users.id));
    expect(ids(await joined.for('update', { of: [posts, users] }))).toEqual([1]);
  });
});

describe('lifting the soft-delete scope', () => {
  test('each of the three conditions lifts it, and never the tenant', async () => {
    await t.db.update(posts).set({ deletedAt: new Date() }).where(gt(posts.id, 2));
    const find = async (where) => sortedIds(await db.select().from(posts).where(where));
    expect(await find(isDeleted(posts))).toEqual([3]);
    expect(await find(and(gt(posts.id, 1), withDeleted(posts)))).toEqual([2, 3]);
    expect(await find(deletedWithin(posts, { days: 1 }))).toEqual([3]);
    expect(await find(not(notDeleted(posts)))).toEqual([]);
    expect(await db.$count(posts, withDeleted(posts))).toBe(3);
  });

  test('it is lifted for that table alone, from WHERE or ON', async () => {
    const join = (on) =>
      db
        .select({ a: users.id, b: posts.id })
        .from(users)
        .innerJoin(posts, and(eq(posts.ref, users.id), on));
    expect(pairs(await join().where(withDeleted(users)))).toEqual(['1-1', '2-2']);
    expect(pairs(await join(withDeleted(posts)))).toEqual(['1-1', '1-3']);
    const twin = alias(posts, 'twin');
    const twins = db.select({ a: posts.id, b: twin.id }).from(posts).innerJoin(twin, eq(twin.ref, posts.ref));
    expect(pairs(await twins.where(isDeleted(twin)))).toEqual(['1-3']);
  });

  test('a subquery lifts nothing outside itself, and a field nothing at all', async () => {
    const inner = [exists(db.select().from(posts).where(isDeleted(posts))), gt(db.$count(posts, isDeleted(posts)), 0)];
    for (const where of inner) expect(sortedIds(await db.select().from(posts).where(where))).toEqual([1, 2]);
    expect(await db.select({ gone: isDeleted(posts) }).from(posts)).toEqual([{ gone: false }, { gone: false }]);
  });

  test('a relational query lifts it at one level', async () => {
    const rows = await db.query.users.findMany({
      where: raw(withDeleted),
      orderBy: ({ id }) => asc(id),
      with: { posts: { with: { user: true, notes: { where: raw(isDeleted) } } } },
    });
    const summary = rows.map((user) => user.posts.map((post) => [post.id, post.user?.id, ids(post.notes)]));
    expect(summary).toEqual([[[1, 1, [3]]], [[2, undefined, []]], []]);
  });

  test("a relational query's extras and order lift nothing", async () => {
    const gone = (fields) => isDeleted(fields).as('gone');
    const extras = drizzleMajor === 0 ? (fields) => ({ gone: gone(fields) }) : { gone };
    const rows = await db.query.posts.findMany({ extras, orderBy: (fields) => desc(isDeleted(fields)) });
    expect(sortedIds(rows)).toEqual([1, 2]);
  });
});

if (drizzleMajor === 1) {
  describe("1.0's relations", () => {
    test('a junction table is scoped in results and in filters', async () => {
      const post = await db.query.posts.findFirst({ where: { id: 1 }, with: { labels: true } });
      expect(ids(post.labels)).toEqual([1]);
      expect(await db.query.posts.findMany({ where: { labels: { id: 2 } } })).toEqual([]);
    });

    test('filters and orders on relations see no hidden rows', async () => {
      expect(await db.query.users.findMany({ where: { posts: { id: { gt: 2 } } } })).toEqual([]);
      expect(ids(await db.query.users.findMany({ where: { posts: { RAW: isDeleted } } }))).toEqual([1]);
      expect(ids(await db.query.posts.findMany({ orderBy: { notes: 'desc(count)', id: 'desc' } }))).toEqual([2, 1]);
    });
  });
}

describe('the default order', () => {
  test('a plain select and a relational query come back in it', async () => {
    await t.db.update(notes).set({ ref: 1 });
    expect(ids(await db.select().from(notes))).toEqual([2, 1]);
    expect(ids(await db.select({ id: notes.id, more: sql`1` }).from(notes).limit(1))).toEqual([2]);
    expect(ids(await db.select().from(alias(notes, 'n')))).toEqual([2, 1]);
    expect(ids(await db.query.notes.findMany())).toEqual([2, 1]);
    expect(ids(await db.query.notes.findMany({ orderBy: () => [] }))).toEqual([2, 1]);
    expect((await db.query.notes.findFirst()).id).toBe(2);
    const [post] = await db.query.posts.findMany({ where: raw(({ id }) => eq(id, 1)), with: { notes: true } });
    expect(ids(post.notes)).toEqual([2, 1]);
  });

  test('so does a subquery whose limit or offset picks rows by it', async () => {
    const own = () => db.select({ id: notes.id }).from(notes);
    expect(ids(await db.select().from(own().limit(1).as('first')))).toEqual([2]);
    expect(ids(await db.select().from(own().offset(1).as('rest')))).toEqual([1]);
  });

  test("the caller's order comes alone", async () => {
    const statements = await t.record(async () => {
      expect(ids(await db.select({ id: notes.id }).from(notes).orderBy(notes.id))).toEqual([1, 2]);
      expect(ids(await db.query.notes.findMany({ columns: { id: true }, orderBy: ({ id }) => asc(id) }))).toEqual([
        1, 2,
      ]);
    });
    expect(statements.join()).not.toContain('place');
  });

  test('aggregates, groups, distinct, set operations and subqueries are left alone', async () => {
    const own = () => db.select({ id: notes.id }).from(notes);
    const statements = await t.record(async () => {
      expect(await db.select({ n: count() }).from(notes)).toEqual([{ n: 2 }]);
      expect(await db.select({ n: sql`max(${notes.id})`.as('n') }).from(notes)).toEqual([{ n: 2 }]);
      expect(await db.select({ ref: notes.ref }).from(notes).groupBy(notes.ref)).toHaveLength(2);
      expect(await db.selectDistinct({ ref: notes.ref }).from(notes)).toHaveLength(2);
      expect(await db.selectDistinctOn([notes.ref], { id: notes.id }).from(notes)).toHaveLength(2);
      expect(await db.select({ ref: sql`distinct ${notes.ref}`, id: notes.id }).from(notes)).toHaveLength(2);
      expect(await own().union(own())).toHaveLength(2);
      expect(await db.select().from(own().as('own')).where(exists(own()))).toHaveLength(2);
    });
    expect(statements.join()).not.toContain('order by');
  });
});
