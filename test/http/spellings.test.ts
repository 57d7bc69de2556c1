import { date, integer, numeric, pgTable, time, timestamp } from 'drizzle-orm/pg-core';
import { beforeAll, expect, test } from 'vitest';
import { defineFilters, defineList, defineSort, isDeleted, ParamError, softDeleteColumns } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const events = pgTable('events', {
  id: integer().primaryKey(),
  views: integer(),
  viewsDesc: integer('views_desc'),
  price: numeric(),
  at: timestamp({ withTimezone: true }),
  day: date(),
  days: date().array(),
  clock: time(),
  ...softDeleteColumns(),
});
const t = useDatabase({ events }, { reset: false });

beforeAll(() =>
  t.db.insert(events).values([
    { id: 1, views: 1000, viewsDesc: 1, price: '1.5', at: new Date('2026-03-05T14:00Z'), day: '2026-03-05' },
    { id: 2, views: -5, viewsDesc: 2, at: new Date('2026-03-06T00:00Z'), day: '2026-03-31', clock: '24:00' },
    { id: 3, views: 7, viewsDesc: 3, at: new Date('2026-04-01T00:00Z'), day: '2026-04-01', deletedAt: new Date() },
  ]),
);

const ranges = { operators: ['gt', 'gte', 'lte', 'in', 'ne'] };
const filters = { views: true, price: true, at: ranges, day: ranges, days: true, clock: ranges };

async function ids(search, options) {
  const filter = defineFilters(events, filters, options);
  return (await t.db.select().from(events).where(filter(search)).orderBy(events.id)).map(({ id }) => id);
}

test.each([
  ['at[lte]=2026-03-05T23:59:59.999999999Z', [1]],
  ['at[gt]=2026-03-05T23:59:59.9999999Z', [2, 3]],
  ['clock[lte]=23:59:59.999999999', []],
  ...['2026-3-5', '2026/03/05', '2026.3.5', '２０２６－０３－０５', '٢٠٢٦/٣/٥', '\u200f2026-03-05'].flatMap((day) => [
    [`at=${day}`, [1]],
    [`day=${day}`, [1]],
  ]),
  ...['at', 'day'].flatMap((name) => [
    [`${name}=2026-03`, [1, 2]],
    [`${name}[lte]=2026/3`, [1, 2]],
    [`${name}[gt]=2026-03`, [3]],
    [`${name}[ne]=2026-03`, [3]],
    [`${name}[in]=2025-12,2026-04,2026-03-05`, [1, 3]],
    [`${name}[lte]=9999-12`, [1, 2, 3]],
  ]),
  ...['2026-03-05 14:00:00 UTC', '2026/3/5 14:00 gmt', '2026-3-5T15:00%2B01'].map((text) => [`at=${text}`, [1]]),
  ...['1000.0', '1000.000', '１０００', '١٠٠٠', '१०००', '𝟙𝟘𝟘𝟘'].map((text) => [`views=${text}`, [1]]),
  ['views=−5', [2]],
  ['price=١٫٥', [1]],
  ['price=１．５', [1]],
])('%s', async (search, expected) => {
  expect(await ids(search)).toEqual(expected);
});

test('a month starts and ends in the time zone', async () => {
  expect(await ids('at=2026-03', { timeZone: 'America/New_York' })).toEqual([1, 2, 3]);
});

test.each([
  ...['03/05/2026', '2026-13', '2026-2-30', '2026-03/05', '2026.03', '2026', '0000-01'].flatMap((text) => [
    `at=${text}`,
    `day=${text}`,
  ]),
  ...['1,5', '1.000', '1000.5', '10²', '1.'].map((text) => `views=${text}`),
  'price=１，５',
  'days=2026-03',
  'at=2026-03-05 14:00 CET',
])('%s is refused', async (search) => {
  await expect(ids(search)).rejects.toThrow(ParamError);
});

test('with strict, a scope takes only true or false', async () => {
  const list = defineList(events, { filters: { deleted: { scope: isDeleted } }, strict: true });
  await expect(list(t.db, '?deleted=undefined')).rejects.toMatchObject({
    status: 400,
    details: [{ field: 'deleted', message: 'must be true or false' }],
  });
  expect((await list(t.db, '?deleted=yes')).rows.map(({ id }) => id)).toEqual([3]);
});

const sort = defineSort(events, { fields: ['views', 'id', 'viewsDesc'], strict: true });

test.each([
  ...['views:desc', 'views desc', 'views  DESC', 'views.desc', 'views,desc', 'views: descending', '-views:desc'].map(
    (key) => [`sort=${key}`, [1, 3, 2]],
  ),
  ['sort[views]=desc', [1, 3, 2]],
  ['sort=views&direction=descending', [1, 3, 2]],
  ['sort=views:asc&direction=desc', [2, 3, 1]],
  ['sort=id_desc,views', [3, 2, 1]],
  // A field of that name comes first.
  ['sort=views_desc', [1, 2, 3]],
])('%s', async (search, expected) => {
  const rows = await t.db
    .select()
    .from(events)
    .orderBy(...sort(search));
  expect(rows.map(({ id }) => id)).toEqual(expected);
});

test.each(['-views:asc', 'views:down', 'desc', 'price:desc'])('sort=%s is refused', (key) => {
  expect(() => sort(`sort=${key}`)).toThrow(ParamError);
});
