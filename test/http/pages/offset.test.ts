import { ConfigError, paginate } from 'drizzle-concerns';
import { count, desc, eq, gt, lte, sql } from 'drizzle-orm';
import { integer, pgTable, QueryBuilder, text, union } from 'drizzle-orm/pg-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { drizzleHas } from '../../support/features.js';
import { ids, range } from './walk.js';

const authors = pgTable('authors', { id: integer('id').primaryKey(), name: text('name').notNull() });
const posts = pgTable('posts', {
  id: integer('id').primaryKey(),
  title: text('title').notNull(),
  score: integer('score'),
  authorId: integer('author_id'),
});

const t = useDatabase({ authors, posts }, { reset: false });
const TOTAL = 3010;

beforeAll(async () => {
  await t.query(`insert into authors select n, 'Author ' || n from generate_series(1, 3) n`);
  await t.query(`insert into posts select n, 'Same', nullif(n % 7, 0), nullif(n % 4, 0)
    from generate_series(1, ${TOTAL}) n order by md5(n::text)`);
});

const first = (n) => t.db.select().from(posts).where(lte(posts.id, n));

async function allPages(query, perPage) {
  const { meta } = await paginate(t.db, query, { per_page: perPage });
  const pages = [];
  for (const page of range(1, meta.totalPages)) pages.push(await paginate(t.db, query, { page, per_page: perPage }));
  return { total: meta.total, rows: pages.flatMap(({ rows }) => rows) };
}

describe('paginate', () => {
  test('gives the rows, meta and headers', async () => {
    const page = await paginate(t.db, first(10), new Request('https://example.com/posts?q=a+b&page=2&per_page=3'));
    const link = (n, rel) => `<https://example.com/posts?q=a+b&per_page=3&page=${n}>; rel="${rel}"`;
    expect(ids(page)).toEqual([4, 5, 6]);
    expect(page.meta).toStrictEqual({ total: 10, page: 2, perPage: 3, totalPages: 4 });
    expect(page.headers).toStrictEqual({
      'X-Total-Count': '10',
      'X-Page': '2',
      'X-Per-Page': '3',
      'X-Total-Pages': '4',
      Link: [link(1, 'first'), link(1, 'prev'), link(3, 'next'), link(4, 'last')].join(', '),
    });
  });

  test('an empty list has no pages, and a query string gives no Link', async () => {
    const { rows, meta, headers } = await paginate(t.db, first(0), 'page=1');
    expect([rows, meta]).toEqual([[], { total: 0, page: 1, perPage: 25, totalPages: 0 }]);
    expect(headers).not.toHaveProperty('Link');
  });

  test.each([
    ['page=0', 1, 25, 25],
    ['page=-3', 1, 25, 25],
    ['page=1,5', 1, 25, 25],
    ['page[x]=2', 1, 25, 25],
    ['page= 2 &perPage=%2B7', 2, 7, 7],
    ['per_page=-1', 1, 25, 25],
    ['per_page=abc', 1, 25, 25],
    ['per_page=1000', 1, 200, 200],
    ['page=13', 13, 25, 0],
    ['page=30', 30, 25, 0],
    ['page=99999999999999999999', Number.MAX_SAFE_INTEGER, 25, 0],
  ])('?%s is page %i of %i rows', async (query, page, perPage, length) => {
    const { rows, meta } = await paginate(t.db, first(300), query);
    expect([meta.page, meta.perPage, meta.total, rows.length]).toEqual([page, perPage, 300, length]);
  });

  test('takes its own sizes, and refuses bad options and a query that has run', async () => {
    const perPage = async (query, options) => (await paginate(t.db, first(1), query, options)).meta.perPage;
    expect(await perPage('', { perPage: 500 })).toBe(500);
    expect(await perPage('', { maxPerPage: 10 })).toBe(10);
    expect(await perPage('per_page=50', { perPage: 5, maxPerPage: 10 })).toBe(10);
    for (const options of [{ perPage: 0 }, { maxPerPage: 1.5 }, { count: 'some' }, { maxCount: Number.NaN }]) {
      await expect(perPage('', options)).rejects.toThrow(ConfigError);
    }
    await expect(paginate(t.db, await first(1), '')).rejects.toThrow(ConfigError);
  });

  test('shows each of ten equal titles once, and leaves the query unchanged', async () => {
    const query = first(10).orderBy(posts.title);
    const before = query.toSQL();
    expect(ids(await allPages(query, 4))).toEqual(range(1, 10));
    expect(query.toSQL()).toEqual(before);
    expect(await query).toHaveLength(10);
  });

  const doubled = sql`${posts.score} * ${2}`;
  const low = () => t.db.select({ id: posts.id }).from(posts).where(lte(posts.id, 6));
  test.each([
    ['a join with repeated names', () => first(9).leftJoin(authors, eq(authors.id, posts.authorId)), 9],
    ['a join that adds rows', () => first(3).innerJoin(authors, gt(authors.id, 0)).orderBy(posts.title), 9],
    ['groups', () => t.db.select({ score: posts.score, n: count() }).from(posts).groupBy(posts.score), 7],
    ['groups by number', () => t.db.select({ doubled, n: count() }).from(posts).groupBy(sql`1`), 7],
    ['having', () => t.db.select({ s: posts.score }).from(posts).groupBy(posts.score).having(gt(posts.score, 2)), 4],
    ['one aggregate', () => t.db.select({ n: count() }).from(posts), 1],
    ['distinct', () => t.db.selectDistinct({ doubled, title: posts.title }).from(posts), 7],
    [
      'distinct in raw SQL',
      () =>
        t.db
          .select({ s: sql`distinct ${posts.score}` })
          .from(posts)
          .orderBy(posts.score),
      7,
    ],
    ['distinct on', () => t.db.selectDistinctOn([posts.score]).from(posts).orderBy(posts.score, desc(posts.id)), 7],
    ['a union', () => union(low(), t.db.select({ id: authors.id }).from(authors)).orderBy(desc(posts.id)), 6],
    ['a union with no order', () => union(low(), t.db.select({ id: authors.id }).from(authors)), 6],
    ['a limit and an offset', () => first(20).orderBy(posts.id).limit(7).offset(2), 7],
    ['a subquery', () => t.db.select().from(first(5).as('few')), 5],
    ['a lock', () => first(5).for('update'), 5],
    [
      'a CTE',
      () => {
        const few = t.db.$with('few').as(first(5));
        return t.db.with(few).select().from(few);
      },
      5,
    ],
  ])('counts and pages the result rows of %s', async (_, build, total) => {
    const sorted = (rows) => rows.map((row) => JSON.stringify(row)).sort();
    const paged = await allPages(build(), 2);
    expect(paged.total).toBe(total);
    expect(sorted(paged.rows)).toEqual(sorted(await build()));
  });

  test('runs a select that has no connection on db, and works in a transaction', async () => {
    expect(ids(await paginate(t.db, new QueryBuilder().select().from(authors), 'per_page=2'))).toEqual([1, 2]);
    const page = await t.db.transaction((tx) => paginate(tx, tx.select().from(authors), 'per_page=2&page=2'));
    expect([ids(page), page.meta.total]).toEqual([[3], 3]);
  });

  if (drizzleHas.queryCache) {
    test("a cached select's tag does not give every page the same rows", async () => {
      const stored = new Map();
      const cache = {
        strategy: () => 'explicit',
        get: async (key) => stored.get(key),
        put: async (key, rows) => stored.set(key, rows),
      };
      const query = first(5).$withCache({ tag: 'posts' });
      query.session = Object.create(query.session, { cache: { value: cache } });
      expect(ids(await allPages(query, 2))).toEqual(range(1, 5));
      expect(await t.record(() => allPages(query, 2))).toEqual([]);
    });
  }

  test("puts none of a client's text into a header unescaped", async () => {
    const url = new URL(
      'https://user:pass@example.com/a,b;c|"d"/é?q=%0d%0aSet-Cookie:+x>;rel="y",<é&PAGE=1&page[x]=1#top',
    );
    const { headers } = await paginate(t.db, first(1), url);
    const target =
      'https://example.com/a%2Cb%3Bc%7C%22d%22/%C3%A9?q=%0D%0ASet-Cookie%3A+x%3E%3Brel%3D%22y%22%2C%3C%C3%A9&page=1';
    expect(headers.Link).toBe(`<${target}>; rel="first", <${target}>; rel="last"`);
    url.searchParams.set('q', 'x'.repeat(4000));
    expect((await paginate(t.db, first(1), url)).headers).not.toHaveProperty('Link');
  });
});

describe('counting', () => {
  const read = (page, options) =>
    paginate(t.db, first(50), new URL(`http://x/?page=${page}`), { perPage: 10, ...options });

  test('the last page needs no count', async () => {
    expect(await t.record(() => read(5))).toHaveLength(1);
    expect(await t.record(() => read(4))).toHaveLength(2);
  });

  test("'none' sends one statement and claims no total", async () => {
    expect(await t.record(() => read(1, { count: 'none' }))).toHaveLength(1);
    const { meta, headers } = await read(4, { count: 'none' });
    expect(meta).toStrictEqual({ count: 'none', page: 4, perPage: 10, hasMore: true });
    expect(headers).toStrictEqual({
      'X-Count-Mode': 'none',
      'X-Page': '4',
      'X-Per-Page': '10',
      'X-Has-More': 'true',
      Link: '<http://x/?page=1>; rel="first", <http://x/?page=3>; rel="prev", <http://x/?page=5>; rel="next"',
    });
    expect((await read(5, { count: 'none' })).meta.hasMore).toBe(false);
  });

  test.each([
    [1, 25, 25, true],
    [4, 25, 40, true],
    [5, 25, 50, false],
    [9, 25, 25, true],
    [1, 49, 49, true],
    [1, 50, 50, false],
    [9, 60, 50, false],
  ])("'capped' on page %i with a cap of %i says %i, capped: %s", async (page, maxCount, total, totalCapped) => {
    const { meta, headers } = await read(page, { count: 'capped', maxCount });
    const totalPages = Math.ceil(total / 10);
    expect(meta).toEqual({ count: 'capped', total, totalCapped, totalPages, page, perPage: 10, hasMore: page < 5 });
    expect(headers).toMatchObject({
      'X-Count-Mode': 'capped',
      'X-Total-Count': String(total),
      'X-Total-Capped': String(totalCapped),
    });
    expect(headers.Link.includes('rel="last"')).toBe(!totalCapped);
  });
});

describe('deep pages', () => {
  const byScore = (fields) => t.db.select(fields).from(posts).orderBy(sql`${posts.score} desc nulls last`);
  const expected = (page) =>
    t.query(`select id from posts order by score desc nulls last, id desc limit 100 offset ${(page - 1) * 100}`);

  test.each([
    [10, 'exact', /nulls last, "posts"."id" desc limit \$\d offset/],
    [12, 'exact', /\("posts"."id"\) in \(select "id" from "posts" order by "posts"."score" desc/],
    [18, 'exact', / in \(select "id" from "posts" order by "posts"."score" asc nulls first/],
    [30, 'exact', /^select "id" from "posts" order by "posts"."score" asc nulls first/],
    [31, 'exact', /^select "id" from "posts" order by "posts"."score" asc nulls first/],
    [31, 'none', / in \(select "id"/],
  ])('page %i, count %s, holds what OFFSET gives', async (page, mode, statement) => {
    const { rows } = await paginate(t.db, byScore({ id: posts.id }), { page }, { perPage: 100, count: mode });
    expect(t.statements.join('\n')).toMatch(new RegExp(statement, 'm'));
    expect(rows).toEqual(await expected(page));
  });

  test('a window function still sees every row', async () => {
    const { rows } = await paginate(t.db, byScore({ id: posts.id, all: sql`count(*) over ()::int` }), 'page=50');
    expect(rows[0].all).toBe(TOTAL);
  });

  test('a page far past the end is empty without a count too', async () => {
    const { rows, meta } = await paginate(t.db, byScore(), 'page=99999999999999999999', { count: 'none' });
    expect([rows, meta.hasMore]).toEqual([[], false]);
  });
});
