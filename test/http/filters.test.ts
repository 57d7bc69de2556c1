import { Validator } from '@seriousme/openapi-schema-validator';
import { eq, gt, sql } from 'drizzle-orm';
import * as pg from 'drizzle-orm/pg-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { compileFilters } from '../../src/http/filters/filters.js';
import {
  ConfigError,
  defineFilters,
  hidden,
  isPublished,
  normalized,
  ParamError,
  publishColumns,
  secretColumn,
  tagsColumn,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const mood = pg.pgSchema('kinds').enum('mood', ['sad', 'fine', 'Glad']);
const things = pg.pgTable('things', {
  id: pg.serial().primaryKey(),
  title: pg.text(),
  code: pg.varchar({ length: 3 }),
  size: pg.text({ enum: ['s', 'm'] }),
  email: normalized(pg.varchar({ length: 8 }), 'email'),
  site: normalized(pg.text(), (url) => new URL(url).href),
  tens: normalized(pg.integer(), (number) => Math.round(number / 10) * 10),
  small: pg.smallint(),
  views: pg.integer(),
  big: pg.bigint({ mode: 'bigint' }),
  price: pg.numeric({ precision: 5, scale: 2 }),
  ratio: pg.real(),
  exact: pg.doublePrecision(),
  done: pg.boolean(),
  uid: pg.uuid(),
  mood: mood(),
  day: pg.date({ mode: 'date' }),
  opens: pg.time(),
  createdAt: pg.timestamp('created_at', { withTimezone: true }),
  naive: pg.timestamp({ mode: 'string', precision: 0 }),
  scores: pg.integer().array(),
  moods: mood().array(),
  ...tagsColumn(),
  ...publishColumns(),
});
const UID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const EQUALITY = ['eq', 'ne', 'in', 'notIn', 'null'];
const ordered = { operators: [...EQUALITY, 'gt', 'gte', 'lt', 'lte', 'between'] };
const listed = { operators: [...EQUALITY, 'contains'] };
const filters = {
  ...Object.fromEntries(['size', 'email', 'site', 'tens', 'small', 'exact', 'done', 'uid'].map((key) => [key, true])),
  ...Object.fromEntries(
    ['code', 'views', 'big', 'price', 'ratio', 'mood', 'day', 'opens', 'createdAt', 'naive'].map((key) => [
      key,
      ordered,
    ]),
  ),
  title: { operators: [...EQUALITY, 'contains', 'startsWith'] },
  scores: listed,
  moods: listed,
  tags: listed,
  published: { scope: isPublished },
  popular: { scope: (t) => gt(t.views, 10) },
  either: { scope: (t) => sql`${t.id} = 1 or ${t.id} = 2` },
  nothing: { scope: () => undefined },
  length: {
    with(value, t) {
      if (!/^\d$/.test(value)) throw new ParamError('must be one digit');
      return eq(sql`length(${t.title})`, value);
    },
  },
};
const filter = defineFilters(things, filters);

function faultsOf(params, read = filter) {
  try {
    read(params);
  } catch (error) {
    expect(error).toBeInstanceOf(ParamError);
    return error.details;
  }
  return [];
}

describe('on a database', () => {
  const t = useDatabase({ kinds: pg.pgSchema('kinds'), mood, things }, { reset: false });
  const ids = async (where) =>
    (await t.db.select({ id: things.id }).from(things).where(where).orderBy(things.id)).map((row) => row.id);

  beforeAll(() =>
    t.query(`
      insert into things (title, code, size, email, site, tens, small, views, big, price, ratio, exact, done, uid, mood,
        day, opens, created_at, naive, scores, moods, tags, published_at) values
      ('10:30', 'abc', 's', 'kit@x.io', 'https://x.io/', 20, -32768, 10, 9007199254740993, 1.5, 0.1, 0.1, true, '${UID}', 'sad',
        '2026-03-05', '09:00', '2026-03-05 15:00:00.000137Z', '2026-03-05 15:00', '{1,2}', '{sad}', '{"a,b",été}', '2020-01-01'),
      ('50%, Off', '😀😀😀', 'm', null, null, 30, 1, 20, 9007199254740992, 999.99, 2, 1e300, false, null, 'Glad',
        '2026-03-06', '15:30', '2026-03-06 00:00Z', '2026-03-06 00:00', '{2,3}', '{fine,Glad}', '{a}', null),
      (null, null, null, null, null, null, null, null, null, null, null, null, null, null, null,
        null, null, null, null, null, null, '{}', null)`),
  );

  test.each([
    ['title=10:30', [1]],
    ['title=50%25, Off', [2]],
    ["title=' or 1=1 --", []],
    ['title=10:30&title=50%25, Off&title={"\\}', [1, 2]],
    ['title[]=10:30', [1]],
    ['title[in]=10:30, x', [1]],
    ['title[in][]=50%25, Off', [2]],
    ['title[in]=50%25, Off&title[in]=x', [2]],
    ['title[contains]=0%25', [2]],
    ['title[contains]=OFF', [2]],
    ['title[contains]=_', []],
    ['title[contains]=\\', []],
    ['title[starts_with]=0', []],
    ['title[startsWith]=10', [1]],
    ['code=😀😀😀', [2]],
    ['code[lt]=abcd&code[gte]=abc', [1]],
    ['size=M', [2]],
    ['email=  KIT@X.io ', [1]],
    ['site=HTTPS://x.io', [1]],
    ['tens=19', [1]],
    ['small=-32768', [1]],
    ['views= 10 ', [1]],
    ['views=%2B010', [1]],
    ['views[eq]=10&views[eq]=20', [1, 2]],
    ['views[ne]=10', [2, 3]],
    ['views[gt]=10', [2]],
    ['views[gte]=10&views[lt]=20', [1]],
    ['views[lte]=20', [1, 2]],
    ['views[in]=1, 10,&views[in]=20', [1, 2]],
    ['views[not_in]=10,20', [3]],
    ['views[between]=10,19', [1]],
    ['views[between]=11&views[between]=20', [2]],
    ['views[null]=Yes', [3]],
    ['views[null]=0', [1, 2]],
    ['big=9007199254740993', [1]],
    ['big[lte]=9223372036854775807', [1, 2]],
    ['price=1.500', [1]],
    ['price=15e-1&price=999.99', [1, 2]],
    ['price[gt]=1.499&price[lt]=1000', [1, 2]],
    ['ratio=0.1', [1]],
    ['ratio[between]=1e-44,3.4028235e38', [1, 2]],
    ['exact=1e300&exact=0e999&exact=1e-322', [2]],
    ['done=TRUE', [1]],
    ['done=off', [2]],
    [`uid=${UID.toUpperCase()}`, [1]],
    ['mood=glad', [2]],
    ['mood[in]=sad,fine', [1]],
    ['mood[gt]=fine', [2]],
    ['day=2026-03-05', [1]],
    ['day[gte]=2026-03-06T00:00:00.000Z', [2]],
    ['opens[lt]=9:01', [1]],
    ['createdAt[lte]=2026-03-05', [1]],
    ['created_at[lt]=2026-03-05', []],
    ['createdAt[gt]=2026-03-05', [2]],
    ['createdAt[gte]=2026-03-05', [1, 2]],
    ['createdAt=2026-03-05', [1]],
    ['createdAt[ne]=2026-03-05', [2, 3]],
    ['createdAt[in]=2026-03-04,2026-03-06', [2]],
    ['createdAt[in]=2026-03-05,2026-03-06T00:00Z', [1, 2]],
    ['createdAt[between]=2026-03-05,2026-03-06', [1, 2]],
    ['createdAt=2026-03-05T17:00:00.000137+02:00', [1]],
    ['createdAt=2026-03-05 19:00-0500', [2]],
    ['createdAt[between]=0001-01-01T00:00%2B15,9999-12-31', [1, 2]],
    ['naive=2026-03-05T17:00+02:00', [1]],
    ['naive[gte]=2026-03-05T15:00:00.4Z', [2]],
    ['naive[in]=2026-03-05,2026-03-07', [1]],
    ['scores=2', [1, 2]],
    ['scores[contains]=2,3', [2]],
    ['scores[notIn]=1,9', [2, 3]],
    ['moods=glad', [2]],
    ['tags=ÉTÉ', [1]],
    ['tags=a,b', [1]],
    ['published=1', [1]],
    ['published=anything', [1]],
    ['published=0&published=1', [1]],
    ...['false', '0', 'No', ' OFF '].map((word) => [`published=${word}`, [2, 3]]),
    ['popular=no', [1, 3]],
    ['either=1&views=20', [2]],
    ['length=5', [1]],
  ])('%s', async (search, expected) => {
    expect(await ids(filter(search))).toEqual(expected);
  });

  test.each([
    ['Asia/Tokyo', 'createdAt=2026-03-06', [1, 2]],
    ['Asia/Tokyo', 'naive=2026-03-06T00:00', [1]],
    ['Asia/Tokyo', 'naive=2026-03-06T00:00Z', [2]],
    ['Asia/Tokyo', 'day=2026-03-06', [2]],
    ['Asia/Tokyo', 'createdAt[in]=0001-01-01,9999-12-31', []],
    ['America/Los_Angeles', 'naive[lte]=2026-03-05', [1, 2]],
  ])('in %s, %s', async (timeZone, search, expected) => {
    expect(await ids(defineFilters(things, filters, { timeZone })(search))).toEqual(expected);
  });

  test.each([
    ['Europe/Paris', '2026-03-29', ['2026-03-28T23:00:00Z', '2026-03-29T22:00:00Z']],
    ['Europe/Paris', '2026-10-25', ['2026-10-24T22:00:00Z', '2026-10-25T23:00:00Z']],
    ['America/Sao_Paulo', '2018-11-04', ['2018-11-04T03:00:00Z', '2018-11-05T02:00:00Z']],
    ['America/Havana', '2024-11-03', ['2024-11-03T04:00:00Z', '2024-11-04T05:00:00Z']],
  ])('a day on which the clocks of %s change: %s', (timeZone, createdAt, bounds) => {
    const where = defineFilters(things, filters, { timeZone })({ createdAt });
    expect(t.db.select().from(things).where(where).toSQL().params).toEqual(bounds);
  });

  test('takes 1,000 values in one parameter, and 2,000 characters', async () => {
    const where = filter({ views: { in: Array.from({ length: 1000 }, (_, index) => index).join() } });
    expect(t.db.select().from(things).where(where).toSQL().params).toHaveLength(1);
    expect(await ids(where)).toEqual([1, 2]);
    expect(await ids(filter({ title: 'a'.repeat(2000) }))).toEqual([]);
  });
});

test.each([
  '',
  'title=&views[gte]=+&published',
  'other=1&id=1',
  '__proto__[a]=1&constructor=1',
  'nothing=0',
  'views[in]=,',
])('passes over %j', (search) => expect(filter(search)).toBeUndefined());

test.each([
  ['title=%00', 'free of NUL'],
  ['length=%00', 'free of NUL'],
  ['code=abcd', 'at most 3 characters'],
  ['email=kit@example.com', 'at most 8 characters'],
  ['site=nowhere', 'text'],
  ['size=xl', 'one of: s, m'],
  ['mood=cross', 'one of: sad, fine, Glad'],
  ['small=32768', '-32768 to 32767'],
  ['tens=2147483647', 'whole number'],
  ...['2147483648', '1.5', '1,5', '1e3', '0x10', 'abc'].map((text) => [`views=${text}`, 'whole number']),
  ['big=9223372036854775808', 'whole number'],
  ...['1,5', '1000', '1.005', '1e3', 'NaN', '.'].map((text) => [`price=${text}`, 'such as 1.5']),
  ...['ratio=1e39', 'ratio=1e-46', 'exact=1e309', 'exact=1e-400', 'exact=Infinity'].map((search) => [search, 'number']),
  ['done=maybe', 'true or false'],
  ['views[null]=maybe', 'true or false'],
  ['uid=123', 'UUID'],
  ['opens=25:00', '15:30'],
  ['scores=x', 'whole number'],
  ['day=2026-03-05T10:00Z', '2026-03-05'],
  ...['03/05/2026', '0000-01-01', '2026-02-30', '2026-03-05T24:00', '2026-03-05T10:00-16:00', 'now', '1772722800'].map(
    (text) => [`createdAt=${text}`, '2026-03-05T15:00:00Z'],
  ),
  ...['1', '1,2,3', '1,'].map((text) => [`views[between]=${text}`, 'two values']),
  ['views[gte]=1&views[gte]=2', 'given once'],
  ['length=1&length=2', 'given once'],
  ['length=x', 'one digit'],
  ['done[eq]=1', 'Use: done'],
  ['title[gte]=a', 'Use: title, title[eq]'],
  ['views[gte][lt]=1', 'not allowed'],
  ['views[constructor]=1', 'not allowed'],
  ['published[x]=1', 'not allowed'],
])('refuses %s', (search, message) => {
  expect(faultsOf(search)).toEqual([{ field: search.split('=')[0], message: expect.stringContaining(message) }]);
});

test('refuses what is past a limit', () => {
  const tooMany = [{ field: 'views', message: 'must have at most 1000 values' }];
  expect(faultsOf({ title: 'a'.repeat(2001) })[0].message).toBe('must be at most 2000 characters long');
  expect(faultsOf({ views: Array(1001).fill('1') })).toEqual(tooMany);
  expect(faultsOf({ views: { in: '1,'.repeat(1_000_000) } })).toEqual(tooMany);
  expect(faultsOf({ views: { in: Array(600).fill('1'), notIn: Array(600).fill('2').join() } })).toEqual(tooMany);
});

test('gives all faults together, under the names that were sent', () => {
  const fields = faultsOf('views[gte]=a&views[lt]=b&views[x]=1&created_at=c&done=yes&length=d').map(
    ({ field }) => field,
  );
  expect(fields.sort()).toEqual(['created_at', 'length', 'views[gte]', 'views[lt]', 'views[x]']);
});

test('strict refuses unknown parameters and lists the known ones', () => {
  const strict = defineFilters(things, { views: true, createdAt: true }, { strict: true, allow: ['perPage'] });
  expect(faultsOf('created_at=2026-03-05&per_page=5', strict)).toEqual([]);
  expect(faultsOf('__proto__=1&views=x', strict)).toEqual([
    { field: '__proto__', message: 'is not a parameter. Use: views, createdAt, perPage' },
    { field: 'views', message: expect.stringContaining('whole number') },
  ]);
  const flood = Array.from({ length: 100 }, (_, index) => `${index}${'x'.repeat(500)}=1`).join('&');
  expect(JSON.stringify(faultsOf(flood, strict)).length).toBeLessThan(4000);
});

test('any other error in a filter of your own is not hidden', () => {
  const broken = defineFilters(things, { q: { with: (value) => value.missing() } });
  expect(() => broken('q=1')).toThrow(TypeError);
});

describe('set-up', () => {
  const odd = pg.pgTable('odd', {
    views: pg.integer(),
    done: pg.boolean(),
    data: pg.jsonb(),
    span: pg.interval(),
    address: pg.inet(),
    grid: pg.integer().array('[][]').array('[][]'),
    times: pg.timestamp().array(),
    pin: hidden(pg.text()),
    ...secretColumn({ key: 'digest' }),
  });

  test.each([
    [{}, /no filters/],
    [{ veiws: true }, /^odd: the filter "veiws" names no column.*views, done/],
    [{ constructor: true }, /names no column/],
    [{ q: { scope: isPublished, with: isPublished } }, /exactly one/],
    [{ views: false }, /exactly one/],
    [{ views: { operators: 'gte' } }, /exactly one/],
    [{ views: { operators: ['like'] } }, /operator "like"/],
    [{ views: { operators: ['contains'] } }, /operator "contains"/],
    [{ done: { operators: ['gt'] } }, /Use: eq, ne, in, notIn, null\./],
    [{ 'a[b]': { scope: isPublished } }, /brackets/],
    [{ isNew: { scope: isPublished }, is_new: { scope: isPublished } }, /two filters/],
    ...['data', 'span', 'address', 'grid', 'times'].map((key) => [{ [key]: true }, /column type/]),
    ...['pin', 'digest'].map((key) => [{ [key]: true }, /hidden/]),
  ])('refuses %j', (declared, message) => {
    expect(() => defineFilters(odd, declared)).toThrow(ConfigError);
    expect(() => defineFilters(odd, declared)).toThrow(message);
  });

  test('refuses an unknown time zone', () => {
    expect(() => defineFilters(odd, { views: true }, { timeZone: 'Mars/Base' })).toThrow(ConfigError);
  });
});

test('describes itself in valid OpenAPI 3.1', async () => {
  const parameters = compileFilters(things, filters).openapi();
  const validate = (given) =>
    new Validator().validate({
      openapi: '3.1.0',
      info: { title: 'Things', version: '1' },
      paths: { '/things': { get: { parameters: given, responses: { 200: { description: 'A page' } } } } },
    });
  expect(await validate(parameters)).toEqual({ valid: true });
  expect(await validate([{ ...parameters[0], in: 'body' }])).toMatchObject({ valid: false });
  const schemas = Object.fromEntries(parameters.map(({ name, schema }) => [name, schema]));
  expect(Object.keys(schemas)).toHaveLength(parameters.length);
  expect(schemas).toMatchObject({
    mood: { type: 'array', items: { enum: ['sad', 'fine', 'Glad'] }, maxItems: 1000 },
    'views[gte]': { type: 'integer', maximum: 2147483647 },
    'day[between]': { items: { format: 'date' }, minItems: 2, maxItems: 2 },
    'title[null]': { type: 'boolean' },
    published: { type: 'boolean' },
    length: { type: 'string', maxLength: 2000 },
  });
});
