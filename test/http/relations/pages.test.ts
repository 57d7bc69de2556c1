import { asc, desc, gt, sql } from 'drizzle-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import { ConfigError, isDeleted, paginate, paginateByCursor, scoped } from '../../../src/index.js';
import { drizzleMajor } from '../../support/database.js';
import { ids, posts, seed, useBlog, walk } from './schema.js';

const t = useBlog();
beforeEach(() => seed(t.db));

const where = (build) => (drizzleMajor === 0 ? build : { RAW: build });
const extras = (name, build) => (drizzleMajor === 0 ? (p) => ({ [name]: build(p).as(name) }) : { [name]: build });
const related = { author: { columns: { password: false } }, comments: { orderBy: (c) => [asc(c.id)] } };

describe.each([paginate, paginateByCursor])('%o of a relational query', (pageOf) => {
  const all = (db, query) => walk((params) => pageOf(db, query, params));

  test('gives what the query gives, with ties broken by key, and leaves it unchanged', async () => {
    const config = { with: related, where: where((p) => gt(p.id, 1)) };
    const query = t.db.query.posts.findMany({ ...config, orderBy: (p) => [desc(p.at)] });
    const before = query.toSQL();
    const expected = await t.db.query.posts.findMany({ ...config, orderBy: (p) => [desc(p.at), desc(p.id)] });
    expect(expected).toHaveLength(6);
    expect(await all(t.db, query)).toEqual(expected);
    expect(query.toSQL()).toEqual(before);
  });

  test('needs neither its key nor its order among the columns, and keeps its own bounds', async () => {
    const config = { columns: { title: true }, orderBy: (p) => [p.authorId], offset: 1, limit: 3 };
    expect(await all(t.db, t.db.query.posts.findMany(config))).toEqual([
      { title: 'b' },
      { title: 'd' },
      { title: 'a' },
    ]);
    expect(ids(await all(t.db, t.db.query.posts.findMany()))).toEqual([1, 2, 3, 4, 5, 6, 7]);
  });

  test('extras see all the rows, and can give the order', async () => {
    const counted = extras(
      'n',
      (p) => sql`(select count(*) from comments where post_id = ${p.id})::int + (count(*) over ())::int`,
    );
    const rows = await all(
      t.db,
      t.db.query.posts.findMany({ columns: { id: true }, extras: counted, orderBy: () => [sql`n desc`] }),
    );
    expect(rows.slice(0, 4)).toEqual([
      { id: 1, n: 10 },
      { id: 3, n: 8 },
      { id: 2, n: 8 },
      { id: 7, n: 7 },
    ]);
  });

  test("keeps its scope at every depth, or takes the database's", async () => {
    const db = scoped(t.db, { tenant: 'a' });
    const expected = await db.query.posts.findMany({ with: related, orderBy: (p) => [p.id] });
    expect(expected.map(({ author }) => author?.id)).toEqual([1, 2, undefined, undefined, 1]);
    expect(await all(t.db, db.query.posts.findMany({ with: related }))).toEqual(expected);
    expect(await all(db, t.db.query.posts.findMany({ with: related }))).toEqual(expected);
    const trash = db.query.posts.findMany({ with: related, where: where((p) => isDeleted(p)) });
    expect(await all(db, trash)).toMatchObject([{ id: 6, author: { id: 1 } }]);
  });

  test.runIf(drizzleMajor === 1)("takes 1.0's objects, whose relations keep to the scope", async () => {
    const db = scoped(t.db, { tenant: 'a' });
    expect(ids(await all(db, db.query.posts.findMany({ where: { comments: { stars: 5 } } })))).toEqual([1]);
    expect(ids(await all(db, db.query.posts.findMany({ orderBy: { author: { name: 'asc' } } })))).toEqual([
      2, 1, 5, 3, 4,
    ]);
  });

  test('refuses a hidden column at any depth unless it is named, and findFirst', async () => {
    const read = (config) => pageOf(t.db, t.db.query.posts.findMany(config), '');
    await expect(read({ with: { author: true } })).rejects.toThrow('"author.password"');
    await expect(read({ with: { author: { columns: { name: false } } } })).rejects.toThrow('"author.password"');
    await expect(read({ with: { author: { columns: { id: true }, with: { firm: true } } } })).rejects.toThrow(
      '"author.firm.apiKey"',
    );
    await expect(pageOf(t.db, t.db.query.users.findMany(), '')).rejects.toThrow(ConfigError);
    await expect(pageOf(t.db, t.db.query.posts.findFirst(), '')).rejects.toThrow(ConfigError);
    expect(t.statements.filter((text) => text.startsWith('select'))).toEqual([]);
    expect((await read({ with: { author: { columns: { password: true } } } })).rows[0].author).toEqual({
      password: 'SECRET',
    });
  });
});

test('a cursor walks back, in one statement a page', async () => {
  const read = (cursor) =>
    paginateByCursor(t.db, t.db.query.posts.findMany({ with: related }), { per_page: 3, cursor });
  const first = await read(undefined);
  const second = await read(first.meta.nextCursor);
  expect(
    await t.record(async () => expect((await read(second.meta.prevCursor)).rows).toEqual(first.rows)),
  ).toHaveLength(1);
});

test('deep pages are counted and read from either end', async () => {
  await t.db
    .insert(posts)
    .values(Array.from({ length: 2493 }, (_, at) => ({ id: at + 8, title: 'x', authorId: 1, tenantId: 'a' })));
  for (const page of [501, 1250]) {
    const { rows, meta } = await paginate(t.db, t.db.query.posts.findMany({ with: related }), { page, per_page: 2 });
    expect([ids(rows), rows[0].author.name, meta.total]).toEqual([[2 * page - 1, 2 * page], 'Zoe', 2500]);
  }
});
