import { createHash, createHmac } from 'node:crypto';
import { ConfigError, defineList, hidden, ParamError, paginateByCursor } from 'drizzle-concerns';
import { asc, count, desc, eq, gt, inArray, sql } from 'drizzle-orm';
import {
  alias,
  bigint,
  boolean,
  integer,
  interval,
  numeric,
  pgEnum,
  pgTable,
  text,
  timestamp,
  union,
  uuid,
} from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { bothWays, ids, range, walk } from './walk.js';

const mood = pgEnum('mood', ['sad', 'fine']);
const authors = pgTable('authors', { id: integer('id').primaryKey(), name: text('name').notNull() });
const posts = pgTable('posts', {
  id: integer('id').primaryKey(),
  authorId: integer('author_id'),
  score: integer('score'),
  title: text('title'),
  at: timestamp('at', { withTimezone: true }),
  big: bigint('big', { mode: 'number' }),
  price: numeric('price'),
  ref: uuid('ref'),
  mood: mood('mood'),
  open: boolean('open'),
  span: interval('span'),
  pin: hidden(text('pin')),
});

const t = useDatabase({ mood, authors, posts });
const fields = ['id', 'score', 'title', 'at', 'big', 'price', 'ref', 'mood', 'open', 'span'];
const define = (options) => defineList(posts, { sort: { fields }, pagination: { type: 'cursor', ...options } });
const list = define();
const add = (rows) => t.db.insert(posts).values(rows.map((row, at) => ({ id: at + 1, ...row })));
const addBlank = (n) => add(Array(n).fill({}));
const walkSorted = (sort, perPage) =>
  walk((params) => list(t.db, { ...params, sort }, { columns: { id: posts.id } }), perPage);
const withIds = (...all) => bothWays(all.map((id) => ({ id })));

/** A cursor as the documentation describes it. */
function craft(order, payload, secret) {
  const json = typeof payload === 'string' ? payload : JSON.stringify(payload);
  const check = (secret ? createHmac('sha256', secret) : createHash('sha256')).update(`${order}\n${json}`).digest();
  return Buffer.concat([Buffer.of(1), check.subarray(0, 16), Buffer.from(json)]).toString('base64url');
}
const orderOn = (name) => `posts.${name} asc nulls last, posts.id asc nulls last`;

describe('a cursor page', () => {
  test('has meta and headers, with null at the ends', async () => {
    await addBlank(5);
    const read = (cursor) => list(t.db, new URL(`https://example.com/p?per_page=2&cursor=${cursor}`));
    const one = await read('');
    const two = await read(one.meta.nextCursor);
    const three = await read(two.meta.nextCursor);
    const { nextCursor, prevCursor } = two.meta;
    expect([one, two, three].map(ids)).toEqual([[1, 2], [3, 4], [5]]);
    expect(one.meta).toStrictEqual({
      perPage: 2,
      hasMore: true,
      nextCursor: expect.stringMatching(/^[\w-]+$/),
      prevCursor: null,
    });
    expect(three.meta).toMatchObject({ hasMore: false, nextCursor: null });
    expect(two.headers).toStrictEqual({
      'X-Per-Page': '2',
      'X-Count': '2',
      'X-Has-More': 'true',
      'X-Has-Prev': 'true',
      'X-Next-Cursor': nextCursor,
      'X-Prev-Cursor': prevCursor,
      Link: `<https://example.com/p?per_page=2&cursor=${prevCursor}>; rel="prev", <https://example.com/p?per_page=2&cursor=${nextCursor}>; rel="next"`,
    });
    expect(await read(prevCursor)).toEqual(one);
    expect(await t.record(() => read(nextCursor))).toHaveLength(1);
  });

  test('of an empty list leads nowhere', async () => {
    expect(await list(t.db, new URL('https://example.com/'))).toStrictEqual({
      rows: [],
      meta: { perPage: 25, hasMore: false, nextCursor: null, prevCursor: null },
      headers: { 'X-Per-Page': '25', 'X-Count': '0', 'X-Has-More': 'false', 'X-Has-Prev': 'false' },
    });
  });

  test('whose rows were deleted leads back to all that are left', async () => {
    await addBlank(6);
    const read = (cursor) => list(t.db, { per_page: 2, cursor });
    const middle = await read((await read()).meta.nextCursor);
    await t.db.delete(posts).where(inArray(posts.id, [1, 2, 5, 6]));
    const [after, before] = [await read(middle.meta.nextCursor), await read(middle.meta.prevCursor)];
    expect([after.rows, after.meta.nextCursor, before.rows, before.meta.prevCursor]).toEqual([[], null, [], null]);
    expect(ids(await read(after.meta.prevCursor))).toEqual([3, 4]);
    expect(ids(await read(before.meta.nextCursor))).toEqual([3, 4]);
  });

  test('keys 1, 2, NULL, NULL that are not selected give four rows', async () => {
    await add([1, 2, null, null].map((score) => ({ score })));
    expect(await walkSorted('score', 1)).toEqual(withIds(1, 2, 3, 4));
    expect(await walkSorted('-score', 1)).toEqual(withIds(4, 3, 2, 1));
  });

  test('stamps 137 microseconds apart, and bigints that a number cannot tell apart, come once each', async () => {
    await t.query(`insert into posts (id, at, big)
      select n, '2026-01-01'::timestamptz - n * interval '137 microseconds', 9007199254741000 - n from generate_series(1, 5) n`);
    expect(await walkSorted('at', 1)).toEqual(withIds(5, 4, 3, 2, 1));
    expect(await walkSorted('big', 2)).toEqual(withIds(5, 4, 3, 2, 1));
  });

  test("does not depend on the session's date style or zone", async () => {
    await add(['2026-03-04', '2026-03-05', '2026-04-01'].map((day) => ({ at: new Date(day) })));
    const read = (db, cursor) => list(db, { sort: 'at', per_page: 1, cursor }, { columns: { id: posts.id } });
    const { meta } = await t.db.transaction(async (tx) => {
      await tx.execute(
        sql`select set_config('datestyle', 'SQL, DMY', true), set_config('timezone', 'Asia/Kolkata', true)`,
      );
      return read(tx);
    });
    expect(ids(await read(t.db, meta.nextCursor))).toEqual([2]);
  });

  test('keeps a cursor short where the key is long, and says when it cannot go on', async () => {
    await add(['c', 'a', 'b', 'a'].map((end) => ({ title: 'é'.repeat(5000) + end })));
    expect(await walkSorted('title', 1)).toEqual(withIds(2, 4, 3, 1));
    const cursor = (await list(t.db, 'sort=title&per_page=1')).meta.nextCursor;
    expect(cursor.length).toBeLessThan(200);
    await t.db.update(posts).set({ title: 'z' }).where(eq(posts.id, 2));
    await expect(list(t.db, { sort: 'title', cursor })).rejects.toThrow('cursor is out of date');
  });
});

describe('a cursor', () => {
  const refusal = { name: 'ParamError', status: 400, details: [{ field: 'cursor' }] };
  const expectRefused = async (read) =>
    expect(await t.record(() => expect(read()).rejects.toMatchObject(refusal))).toEqual([]);

  test('keeps its stored form', async () => {
    await add([{ score: 7 }, { score: 8 }]);
    const cursorOf = async (secret) => (await define({ secret })(t.db, 'sort=score&per_page=1')).meta.nextCursor;
    expect(await cursorOf()).toBe('AS3JRZRNkesrSw0fZ6jR2aNbIm5leHQiLCI3IiwiMSJd');
    expect(await cursorOf('s3cret')).toBe('AUrjoKf8JSXTg5K3UFwZOGdbIm5leHQiLCI3IiwiMSJd');
    expect(await cursorOf()).toBe(craft(orderOn('score'), ['next', '7', '1']));
    expect(await cursorOf('s3cret')).toBe(craft(orderOn('score'), ['next', '7', '1'], 's3cret'));
  });

  test('is refused when cut, edited anywhere, too long or from another sort', async () => {
    await addBlank(2);
    const cursor = (await list(t.db, 'sort=score&per_page=1')).meta.nextCursor;
    const edits = [...cursor].flatMap((character, at) => [
      cursor.slice(0, at + 1) === cursor ? `${cursor}A` : cursor.slice(0, at + 1),
      cursor.slice(0, at) + (character === 'A' ? 'B' : 'A') + cursor.slice(at + 1),
    ]);
    const long = craft(orderOn('score'), `["next",null,"1"${' '.repeat(3100)}]`);
    for (const bad of [...edits, long, `${cursor}=`, '%00', 'é', 'x'.repeat(1e7)]) {
      await expectRefused(() => list(t.db, { sort: 'score', cursor: bad }));
    }
    for (const sort of ['-score', 'big', 'score,-id', 'id']) await expectRefused(() => list(t.db, { sort, cursor }));
  });

  test.each([
    ['score', ['next', 'abc', '1']],
    ['score', ['next', '99999999999', '1']],
    ['score', ['next', 1, 1]],
    ['score', ['next', '1', null]],
    ['score', ['next', '1']],
    ['score', ['next', '1', '1', '1']],
    ['score', ['up', '1', '1']],
    ['score', ['next', { sha256: 'x' }, '1']],
    ['score', ['next', ['1'], '1']],
    ['score', { 0: 'next' }],
    ['score', '["next"'],
    ['title', ['next', 'a\0', '1']],
    ['at', ['next', '2026-02-30T00:00:00+00:00', '1']],
    ['at', ['next', '0000-01-01T00:00:00+00:00', '1']],
    ['at', ['next', 'now', '1']],
    ['big', ['next', '9223372036854775808', '1']],
    ['price', ['next', '1,5', '1']],
    ['ref', ['next', 'abc', '1']],
    ['mood', ['next', 'glad', '1']],
    ['open', ['next', 'maybe', '1']],
  ])('for %s with a right check and the payload %j is refused before any statement', async (sort, payload) => {
    await expectRefused(() => list(t.db, { sort, cursor: craft(orderOn(sort), payload) }));
  });

  test.each([
    ['span', 'soon'],
    ['at', '9999999-01-01T00:00:00+00:00'],
  ])('for %s holding "%s", which only the database can judge, is refused too', async (sort, value) => {
    await addBlank(1);
    await expect(list(t.db, { sort, cursor: craft(orderOn(sort), ['next', value, '1']) })).rejects.toMatchObject(
      refusal,
    );
  });

  test('with a secret is taken only by the same secret', async () => {
    await addBlank(3);
    const signed = define({ secret: 'one' });
    const cursor = (await signed(t.db, 'per_page=1')).meta.nextCursor;
    expect(ids(await signed(t.db, { cursor }))).toEqual([2, 3]);
    await expectRefused(() => define({ secret: 'two' })(t.db, { cursor }));
    await expectRefused(() => list(t.db, { cursor }));
    await expectRefused(() => signed(t.db, { cursor: craft('posts.id asc nulls last', ['next', '1']) }));
    expect(() => define({ secret: '' })).toThrow(ConfigError);
  });
});

describe('paginateByCursor', () => {
  test('refuses an order by JSON or an array, which a cursor could not go on from', async () => {
    await addBlank(2);
    for (const order of [sql`to_jsonb(${posts.id})`, sql`to_jsonb(${posts.id}::text)`, sql`array[${posts.id}]`]) {
      const query = t.db.select().from(posts).orderBy(order);
      await expect(paginateByCursor(t.db, query, 'per_page=1')).rejects.toThrow(/gives JSON or an array/);
    }
  });

  const seed = async () => {
    await t.db.insert(authors).values(['Kit', 'Ada', 'Kit'].map((name, at) => ({ id: at + 1, name })));
    await add(
      range(1, 9).map((n) => ({
        authorId: n % 3 || null,
        score: n % 4 || null,
        title: ['a', 'B', 'true'][n % 3],
        at: new Date(n % 5),
      })),
    );
  };
  const from = (selection = { id: posts.id }) => t.db.select(selection).from(posts);
  const wrote = eq(posts.authorId, authors.id);
  const other = alias(posts, 'other');
  const total = count().as('total');
  const scaled = sql`${posts.score} * ${0.1}::real`;

  test.each([
    ['no order', () => from(), [], [posts.id]],
    [
      'a left join, whole rows',
      () => t.db.select().from(posts).leftJoin(authors, wrote),
      [desc(authors.name)],
      [desc(posts.id)],
    ],
    [
      'a join to many',
      () => t.db.select({ a: authors.id, p: posts.id }).from(authors).leftJoin(posts, wrote),
      [authors.name],
      [authors.id, posts.id],
    ],
    [
      'a full join',
      () => from({ a: authors.id, p: posts.id }).fullJoin(authors, wrote),
      [authors.name],
      [posts.id, authors.id],
    ],
    [
      'a self join',
      () => from({ a: posts.id, b: other.id }).innerJoin(other, eq(other.score, posts.score)),
      [desc(other.score)],
      [desc(posts.id), desc(other.id)],
    ],
    ['raw terms', () => from(), [sql`coalesce(${posts.title}, ',') DESC, ${posts.score} nulls first`], [posts.id]],
    ['a boolean expression', () => from(), [desc(gt(posts.score, 1))], [desc(posts.id)]],
    ['a time expression', () => from(), [sql`${posts.at} + interval '137 microseconds'`], [posts.id]],
    ['a real with a bound value', () => from({ id: posts.id, scaled }), [asc(scaled)], [posts.id]],
    ['a collation', () => from(), [sql`${posts.title} collate "C" desc`], [desc(posts.id)]],
    [
      'a window function',
      () => from({ id: posts.id, n: sql`(row_number() over (order by ${posts.id}))::int` }),
      [posts.score],
      [posts.id],
    ],
    [
      'groups, by an aggregate',
      () => from({ score: posts.score, total }).groupBy(posts.score),
      [desc(total)],
      [desc(posts.score)],
    ],
    ['groups, by a name', () => from({ total }).groupBy(posts.score), [sql`total`], [posts.score]],
    [
      'distinct',
      () => t.db.selectDistinct({ title: posts.title, author: posts.authorId }).from(posts),
      [posts.title],
      [posts.authorId],
    ],
    [
      'distinct on',
      () => t.db.selectDistinctOn([posts.score], { id: posts.id }).from(posts),
      [posts.score, desc(posts.id)],
      [],
    ],
    ['a limit', () => from().limit(5).offset(1), [posts.score], [posts.id]],
    ['a union', () => union(from(), t.db.select({ id: authors.id }).from(authors)), [sql`id desc`], []],
  ])('walks %s', async (_, build, order, ties) => {
    await seed();
    const query = build().orderBy(...order);
    const before = query.toSQL();
    const expected = await build().orderBy(...order, ...ties);
    expect(expected.length).toBeGreaterThan(2);
    expect(await walk((params) => paginateByCursor(t.db, query, params), 2)).toEqual(bothWays(expected));
    expect(query.toSQL()).toEqual(before);
  });

  test('walks a subquery whose NOT NULL column comes from an outer join', async () => {
    await seed();
    const joined = from({ id: posts.id, name: authors.name }).leftJoin(authors, wrote).as('joined');
    const query = (...order) =>
      t.db
        .select()
        .from(joined)
        .orderBy(...order);
    const walked = await walk((params) => paginateByCursor(t.db, query(joined.name), params), 2);
    expect(walked).toEqual(bothWays(await query(joined.name, joined.id)));
  });

  test('throws rather than lose a row, lock too many or show a hidden column', async () => {
    await seed();
    const titles = from({ title: posts.title }).as('titles');
    const refused = (query, message) => expect(paginateByCursor(t.db, query, 'per_page=2')).rejects.toThrow(message);
    await refused(t.db.select().from(titles).orderBy(titles.title), 'two rows tie');
    await refused(t.db.select().from(titles), 'no order');
    await refused(from().for('update'), 'would lock');
    await refused(
      t.db.selectDistinct({ title: posts.title }).from(posts).orderBy(posts.id),
      'only by what they select',
    );
    await refused(from().orderBy(posts.pin), 'hidden column "pin"');
    await refused(from().orderBy(sql`lower(${posts.pin})`), 'hidden column "pin"');
  });

  test("leaves the select's own errors as they are", async () => {
    await seed();
    const error = await paginateByCursor(t.db, from({ n: sql`${posts.title}::int` }), '').catch((thrown) => thrown);
    expect(error).toBeInstanceOf(Error);
    expect(error).not.toBeInstanceOf(ParamError);
  });
});
