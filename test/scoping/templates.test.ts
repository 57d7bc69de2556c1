import { and, countDistinct, eq, exists, isNotNull, sql } from 'drizzle-orm';
import { alias } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { allRows, ConfigError, hardDelete, isDeleted, ScopeError, scoped, visible } from '../../src/index.js';
import { drizzleHas } from '../support/features.js';
import { labels, notes, posts, seed, sortedIds, useBlog, users } from './schema.js';

const t = useBlog();
let db: typeof t.db;
beforeEach(async () => {
  await seed(t.db);
  db = scoped(t.db, { tenant: 'a' });
});

const [p, n] = [alias(posts, 'p'), alias(notes, 'n')];
const same = eq(posts.id, labels.id);
const found = async (condition, on = db) => sortedIds(await on.select().from(labels).where(condition));

describe.each([
  ['from and where', sql`exists (select 1 from ${posts} where ${same})`],
  ['an or', sql`exists (select 1 from ${posts} where false or ${same})`],
  ['capitals and lines', sql`EXISTS (SELECT 1 FROM\n  ${posts}\n  WHERE ${same})`],
  ['an alias', sql`exists (select 1 from ${posts} x where x.id = ${labels.id})`],
  ['a quoted alias', sql`exists (select 1 from ${posts} as "X" where "X".id = ${labels.id})`],
  ['a join', sql`exists (select from (select) one left join ${posts} on ${same} where ${posts.id} is not null)`],
  ['a join after it', sql`${labels.id} in (select ${posts.id} from ${posts} cross join (select) one)`],
  ['visible', sql`${labels.id} in (select ${posts.id} from ${visible(posts)})`],
  ['visible with an alias', sql`${labels.id} in (select ${p.id} from (select) one, ${visible(p)})`],
  ['visible in a schema', sql`${labels.id} in (select ${n.id} from ${visible(n)})`],
])('a template with %s', (_, condition) => {
  test('keeps to the scope of whichever database runs it', async () => {
    expect(await found(condition)).toEqual([1, 2]);
    expect(await found(condition, scoped(t.db, { tenant: 'b' }))).toEqual([4]);
    expect(await found(condition, t.db)).toEqual([1, 2, 3, 4]);
    await expect(found(condition, scoped(t.db))).rejects.toThrow(ScopeError);
    expect(sortedIds(await hardDelete(db, labels, allRows, { where: condition }))).toEqual([1, 2]);
  });
});

test('a template is scoped in a field, a subquery and a relational query', async () => {
  const total = sql`(select count(*)::int from ${posts} where true)`;
  const inner = db
    .select({ total: total.as('total') })
    .from(labels)
    .limit(1)
    .as('one');
  expect(await db.select().from(inner)).toEqual([{ total: 2 }]);
  const [user] = await db.query.users.findMany({ extras: { total: total.as('total') } });
  expect(user.total).toBe(2);
});

test.each([
  sql`delete from ${posts} where true`,
  sql`select * from ${posts} tablesample system (100) where true`,
  sql`select * from ${notes} where true`,
  sql`select * from ${labels}, ${posts} where true`,
  sql`select * from ${posts} ${p} where true`,
])('where a subquery might not mean the same, the error names visible (%#)', async (statement) => {
  await expect(async () => await db.execute(statement)).rejects.toThrow(/Write \$\{visible\((posts|notes)\)\}/);
});

test('a template does not guess which mention a condition lifts', async () => {
  const bin = sql`exists (select from ${posts} where ${and(same, isDeleted(posts))})`;
  for (const condition of [bin, exists(db.select().from(users).where(bin))])
    await expect(found(condition)).rejects.toThrow('visible(posts, condition)');
  expect(await found(sql`exists (select from ${visible(posts, isDeleted(posts))} where ${same})`)).toEqual([3]);
  expect(() => visible(notes)).toThrow(ConfigError);
});

test('what visible lifts stays inside it', async () => {
  const anyDeleted = sql`exists (select from ${visible(posts, isDeleted(posts))})`;
  expect(sortedIds(await db.select().from(posts).where(anyDeleted))).toEqual([1, 2]);
  expect(sortedIds(await db.query.posts.findMany({ extras: { any: anyDeleted.as('any') } }))).toEqual([1, 2]);
  expect(await found(sql`${labels.id} in (select id from ${visible(posts, sql`false or true`)})`)).toEqual([1, 2]);
});

test('countDistinct of a table counts its visible rows', async () => {
  expect(await db.select({ rows: countDistinct(posts) }).from(posts)).toEqual([{ rows: 2 }]);
});

test('a relational builder is the same object each time, so a test can spy on it', async () => {
  expect(db.query).toBe(db.query);
  expect(db.query.posts).toBe(db.query.posts);
  const spy = vi.spyOn(db.query.posts, 'findMany');
  expect(sortedIds(await db.query.posts.findMany())).toEqual([1, 2]);
  expect(sortedIds(await scoped(t.db, { tenant: 'b' }).query.posts.findMany())).toEqual([4]);
  expect(spy).toHaveBeenCalledOnce();
});

test('a hidden row is a null relation, and no hand-written condition finds it', async () => {
  const rows = await db.query.posts.findMany({ with: { user: true } });
  expect(rows.find(({ id }) => id === 2).user).toBeNull();
  expect(await db.select().from(posts).where(isNotNull(posts.deletedAt))).toEqual([]);
});

if (drizzleHas.queryCache) {
  test('a cache tag runs where no table has a scope', async () => {
    const tagged = async (query) => await query.$withCache({ tag: 'labels' });
    const all = () => db.select().from(labels);
    expect(await tagged(all())).toHaveLength(4);
    const others = [
      all().crossJoin(p),
      all().where(exists(t.db.select().from(posts))),
      all().where(sql`exists (select from ${posts} where true)`),
      all().where(sql`exists (select from ${visible(p)})`),
      db.select().from(db.select().from(posts).as('own')),
    ];
    for (const query of others) await expect(tagged(query)).rejects.toThrow('A cache tag');
  });
}
