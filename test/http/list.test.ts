import { Validator } from '@seriousme/openapi-schema-validator';
import {
  ConfigError,
  concernIndexes,
  createRows,
  defineList,
  hidden,
  inBatches,
  isDeleted,
  isPublished,
  moveToTop,
  paginate,
  paginateByCursor,
  positionColumn,
  publishColumns,
  rankColumn,
  ScopeError,
  scoped,
  softDeleteColumns,
  tenantColumn,
  ValidationError,
} from 'drizzle-concerns';
import { eq, gt, sql } from 'drizzle-orm';
import { integer, pgSchema, pgTable, primaryKey, text, timestamp } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import { snakeCaseTable, useDatabase } from '../support/database.js';
import { bothWays, ids, range, walk } from './pages/walk.js';

const id = () => integer('id').primaryKey();
const posts = pgTable('posts', {
  id: id(),
  views: integer('views').notNull(),
  seenAt: timestamp('seen_at', { withTimezone: true }),
  pin: hidden(text('pin').default('1234')),
  ...softDeleteColumns(),
});
const notes = pgTable('notes', {
  id: id(),
  ...tenantColumn(),
  ...softDeleteColumns(),
  ...publishColumns({ defaultScope: true }),
});
const steps = pgTable('steps', { id: id(), ...positionColumn({ direction: 'desc' }) }, (t) => concernIndexes(t));
const cards = pgTable('cards', { id: id(), ...rankColumn() }, (t) => concernIndexes(t));
const pairs = pgTable('pairs', { a: integer('a'), b: integer('b') }, (t) => [primaryKey({ columns: [t.a, t.b] })]);
const keyless = pgTable('keyless', { n: integer('n') });
const long = new Date('2020-01-01');

async function batchesOf(...args) {
  const batches = [];
  for await (const rows of inBatches(...args)) batches.push(rows);
  return batches;
}

describe('on tables with concerns', () => {
  const t = useDatabase({ posts, notes, steps, cards, pairs });

  describe.each(['offset', 'cursor'])('a list by %s', (type) => {
    const options = {
      filters: {
        views: { operators: ['gte'] },
        seenAt: { operators: ['lte'] },
        trashed: { scope: isDeleted },
        either: { with: () => sql`${posts.views} = 10 or ${posts.views} = 40` },
      },
      sort: { fields: ['id', 'views'] },
      pagination: { type, perPage: 3 },
    };
    const list = defineList(posts, options);
    const seenAt = new Date('2026-03-05T20:00:00Z');
    beforeEach(() =>
      t.db
        .insert(posts)
        .values(range(1, 4).map((n) => ({ id: n, views: n * 10, seenAt, deletedAt: n === 4 ? long : null }))),
    );

    test('filters, sorts and pages', async () => {
      expect(ids(await list(t.db, 'views[gte]=20&sort=-views&per_page=1'))).toEqual([3]);
      expect(ids(await list(t.db, 'views[gte]=20', { where: sql`${posts.id} = 1 or ${posts.id} = 2` }))).toEqual([2]);
    });

    test('leaves out deleted rows, past a raw or too, unless it is asked for them', async () => {
      expect(ids(await list(t.db, 'sort=-id'))).toEqual([3, 2, 1]);
      expect(ids(await list(t.db, 'either=1'))).toEqual([1]);
      expect(ids(await list(t.db, 'sort=-id', { withDeleted: true }))).toEqual([4, 3, 2]);
      expect(ids(await list(t.db, '', { where: isDeleted(posts) }))).toEqual([4]);
      expect(ids(await list(t.db, 'trashed=yes'))).toEqual([4]);
      expect(ids(await list(t.db, 'trashed=no&sort=-id'))).toEqual([3, 2, 1]);
    });

    test('gives the columns asked for, and never a hidden one', async () => {
      expect((await list(t.db, '')).rows[0]).toStrictEqual({ id: 1, views: 10, seenAt, deletedAt: null });
      const columns = { twice: sql`${posts.views} * 2`.mapWith(Number), when: { seen: posts.seenAt } };
      expect((await list(t.db, '', { columns })).rows[0]).toStrictEqual({ twice: 20, when: { seen: seenAt } });
      for (const shown of [{ pin: posts.pin }, { deep: { x: posts.pin } }, { all: posts }]) {
        await expect(list(t.db, '', { columns: shown })).rejects.toThrow('hidden column "pin"');
      }
    });

    test('reads a day in its timeZone', async () => {
      expect(ids(await list(t.db, 'seenAt[lte]=2026-03-05'))).toEqual([1, 2, 3]);
      expect(
        ids(await defineList(posts, { ...options, timeZone: 'Asia/Tokyo' })(t.db, 'seenAt[lte]=2026-03-05')),
      ).toEqual([]);
    });

    test("strict gives all of a request's faults together, before any statement", async () => {
      const strict = defineList(posts, { ...options, strict: true, allow: ['token'] });
      expect(ids(await strict(t.db, 'perPage=1&token=x&sort=views&direction=DESC'))).toEqual([3]);
      const statements = await t.record(async () => {
        const error = await strict(t.db, 'colour=red&views=many&sort=pin&cursor=zzz').catch((thrown) => thrown);
        expect(error.details.map(({ field }) => field).sort()).toEqual(['colour', 'cursor', 'sort', 'views']);
        expect(error.message).toContain(
          'colour is not a parameter. Use: views, seenAt, trashed, either, sort, direction',
        );
        expect(error.message).toContain('sort has no field "pin". Use: id, views');
      });
      expect(statements).toEqual([]);
      expect(ids(await list(t.db, 'colour=red&sort=pin'))).toEqual([1, 2, 3]);
    });

    test('describes its parameters in valid OpenAPI 3.1', async () => {
      const validate = (parameters) =>
        new Validator().validate({
          openapi: '3.1.0',
          info: { title: 'Posts', version: '1' },
          paths: { '/posts': { get: { parameters, responses: { 200: { description: 'A page' } } } } },
        });
      const parameters = list.openapi();
      expect(await validate(parameters)).toEqual({ valid: true });
      expect((await validate([{ ...parameters[0], in: 'nowhere' }])).valid).toBe(false);
      expect(parameters.map(({ name }) => name).join(' ')).toBe(
        `views views[gte] seenAt seenAt[lte] trashed either sort direction ${type === 'cursor' ? 'cursor' : 'page'} per_page`,
      );
      expect(parameters.at(-1).schema).toEqual({ type: 'integer', minimum: 1, maximum: 200, default: 3 });
    });
  });

  test('with no sort the order is by position or rank, else by key', async () => {
    for (const table of [steps, cards])
      await createRows(
        t.db,
        table,
        range(1, 5).map((n) => ({ id: n })),
      );
    await moveToTop(t.db, steps, { id: 2 });
    await moveToTop(t.db, cards, { id: 4 });
    for (const [table, order] of [
      [steps, [2, 5, 4, 3, 1]],
      [cards, [4, 1, 2, 3, 5]],
    ]) {
      const byCursor = defineList(table, { pagination: { type: 'cursor' } });
      const walked = await walk((params) => byCursor(t.db, params, { columns: { id: table.id } }), 2);
      expect(walked).toEqual(bothWays(order.map((n) => ({ id: n }))));
      expect(ids(await defineList(table)(t.db, ''))).toEqual(order);
      const db = scoped(t.db);
      expect(ids(await paginate(db, db.select().from(table), ''))).toEqual(order);
      expect(ids(await paginateByCursor(db, db.select().from(table), ''))).toEqual(order);
    }
    await t.db.insert(pairs).values([
      { a: 2, b: 1 },
      { a: 1, b: 2 },
      { a: 1, b: 1 },
    ]);
    expect((await defineList(pairs)(t.db, '')).rows).toEqual([
      { a: 1, b: 1 },
      { a: 1, b: 2 },
      { a: 2, b: 1 },
    ]);
  });

  describe('on a scoped database', () => {
    const mine = () => scoped(t.db, { tenant: 'a' });
    beforeEach(() =>
      t.db.insert(notes).values(
        range(1, 7).map((n) => ({
          id: n,
          tenantId: n === 2 || n === 7 ? 'b' : 'a',
          deletedAt: n === 3 || n === 7 ? long : null,
          publishedAt: n === 4 ? null : long,
        })),
      ),
    );

    test('a list keeps to the tenant and the default scopes', async () => {
      const list = defineList(notes);
      const page = await list(mine(), 'per_page=2');
      expect([ids(page), page.meta.total]).toEqual([[1, 5], 3]);
      expect(ids(await list(mine(), '', { withDeleted: true }))).toEqual([1, 3, 5, 6]);
      expect(ids(await list(mine(), '', { where: isDeleted(notes) }))).toEqual([3]);
      expect(ids(await list(t.db, '', { where: isPublished(notes) }))).toEqual([1, 2, 5, 6]);
      await expect(list(scoped(t.db), '')).rejects.toThrow(ScopeError);
    });

    test("another table's isDeleted lifts nothing", async () => {
      const where = sql`not exists (select from posts where ${isDeleted(posts)})`;
      expect(ids(await defineList(notes)(mine(), '', { where }))).toEqual([1, 5, 6]);
    });

    test("a caller's select keeps its scope in the page and the count, and a plain one takes db's", async () => {
      for (const [db, builder] of [
        [mine(), mine()],
        [t.db, mine()],
        [mine(), t.db],
      ]) {
        const query = builder.select({ id: notes.id }).from(notes);
        const page = await paginate(db, query, 'per_page=2');
        expect([ids(page), page.meta.total]).toEqual([[1, 5], 3]);
        expect(await walk((params) => paginateByCursor(db, query, params), 2)).toEqual(
          bothWays([{ id: 1 }, { id: 5 }, { id: 6 }]),
        );
      }
    });

    test('a deep page keeps to the tenant', async () => {
      await t.query(`insert into notes (id, tenant_id, published_at)
        select n, case when n % 2 = 0 then 'a' else 'b' end, '2020-01-01' from generate_series(10, 5000) n`);
      const page = await paginate(mine(), mine().select().from(notes), 'per_page=2&page=601');
      expect([ids(page), page.meta.total]).toEqual([[2404, 2406], 2499]);
    });

    test('inBatches keeps to them too', async () => {
      expect((await batchesOf(mine(), notes, { columns: { id: notes.id } })).flat()).toEqual([
        { id: 1 },
        { id: 5 },
        { id: 6 },
      ]);
    });
  });

  describe('inBatches', () => {
    const batchIds = async (options) => (await batchesOf(t.db, posts, options)).map((rows) => ids({ rows }));
    beforeEach(() =>
      t.db.insert(posts).values([5, 3, 1, 2, 4].map((n) => ({ id: n, views: n, deletedAt: n === 3 ? long : null }))),
    );

    test('gives whole live rows by key, in one statement a batch', async () => {
      expect(
        await t.record(async () =>
          expect(await batchIds({ size: 2 })).toEqual([
            [1, 2],
            [4, 5],
          ]),
        ),
      ).toHaveLength(2);
      expect(await batchIds({ size: 3, withDeleted: true })).toEqual([
        [1, 2, 3],
        [4, 5],
      ]);
      expect(await batchIds({ where: gt(posts.views, 1) })).toEqual([[2, 4, 5]]);
      expect(await batchIds({ where: gt(posts.views, 9) })).toEqual([]);
      expect((await batchesOf(t.db, posts))[0][0]).toStrictEqual({
        id: 1,
        views: 1,
        seenAt: null,
        pin: '1234',
        deletedAt: null,
      });
    });

    test('skips nothing while the loop takes rows out of the condition', async () => {
      const seen = [];
      for await (const [row] of inBatches(t.db, posts, { size: 1, where: gt(posts.views, 0) })) {
        seen.push(row.id);
        await t.db.update(posts).set({ views: 0 }).where(eq(posts.id, row.id));
      }
      expect(seen).toEqual([1, 2, 4, 5]);
    });

    test('walks a composite key, and refuses a bad size or no key', async () => {
      const rows = [
        { a: 1, b: 1 },
        { a: 1, b: 2 },
        { a: 2, b: 1 },
      ];
      await t.db.insert(pairs).values(rows.toReversed());
      expect(await batchesOf(t.db, pairs, { size: 1 })).toEqual(rows.map((row) => [row]));
      await expect(batchIds({ size: 0 })).rejects.toThrow(ValidationError);
      await expect(batchesOf(t.db, keyless)).rejects.toThrow('keyless: inBatches needs a primary key');
    });
  });
});

describe('with casing and a pgSchema', () => {
  const blog = pgSchema('blog');
  const tone = blog.enum('tone', ['low', 'high']);
  const inSchema = blog.table('items', { id: id(), itemTone: tone('item_tone') });
  const cased = snakeCaseTable('cased', { id: id(), itemTone: integer() });
  const t = useDatabase({ blog, tone, inSchema, cased }, { casing: 'snake_case' });

  test.each([
    [inSchema, ['high', null, 'low']],
    [cased, [2, null, 1]],
  ])('cursors walk table %#', async (table, tones) => {
    const rows = tones.map((itemTone, at) => ({ id: at, itemTone }));
    await t.db.insert(table).values(rows);
    const list = defineList(table, { sort: { fields: ['itemTone'] }, pagination: { type: 'cursor' } });
    expect(await walk((params) => list(t.db, params), 1)).toEqual(bothWays([rows[2], rows[0], rows[1]]));
  });
});

test.each([
  [posts, { pagination: { type: 'keyset' } }, "by 'offset' or 'cursor'"],
  [posts, { pagination: { secret: 'x' } }, 'by offset takes no secret'],
  [posts, { pagination: { type: 'cursor', count: 'none' } }, 'by cursor takes no count'],
  [posts, { filters: { perPage: { with: () => undefined } } }, 'reads "perPage" itself'],
  [posts, { sort: { fields: ['pin'] } }, 'is hidden'],
  [keyless, { pagination: { type: 'cursor' } }, 'needs a primary key'],
  [
    pgTable('keys', { key: hidden(text('key').primaryKey()) }),
    { pagination: { type: 'cursor' } },
    'hidden column "key"',
  ],
])('defineList refuses bad options at once: %#', (table, options, message) => {
  expect(() => defineList(table, options)).toThrow(ConfigError);
  expect(() => defineList(table, options)).toThrow(message);
});
