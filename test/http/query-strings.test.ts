import * as pg from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import {
  containsText,
  defineList,
  isDeleted,
  matchesSearch,
  normalized,
  ParamError,
  searchColumn,
  softDeleteColumns,
  successResponse,
  tagsColumn,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const mood = pg.pgEnum('mood', ['sad', 'glad']);
const things = pg.pgTable('things', {
  id: pg.serial().primaryKey(),
  title: normalized(pg.varchar({ length: 20 }), 'squish'),
  small: pg.smallint(),
  big: pg.bigint({ mode: 'bigint' }),
  price: pg.numeric({ precision: 5, scale: 2 }),
  ratio: pg.real(),
  exact: pg.doublePrecision(),
  done: pg.boolean(),
  uid: pg.uuid(),
  mood: mood(),
  day: pg.date(),
  opens: pg.time(),
  createdAt: pg.timestamp('created_at', { withTimezone: true }),
  naive: pg.timestamp({ mode: 'string' }),
  scores: pg.integer().array(),
  ...tagsColumn(),
  ...searchColumn({ from: 'title' }),
  ...softDeleteColumns(),
});
const t = useDatabase({ mood, things }, { reset: false });

beforeAll(() =>
  t.query(`
    insert into things (title, small, big, price, ratio, exact, done, uid, mood, day, opens, created_at, naive, scores)
    select 'cat ' || n % 3, nullif(n % 4, 0), n, n / 4.0, n / 7.0, n / 7.0, n % 2 = 0, md5(n::text)::uuid, 'sad',
      date '2026-03-01' + n, '10:30', timestamptz '2026-03-05Z' + n * interval '137 microseconds', '2026-03-05', array[n]
    from generate_series(1, 9) n`),
);

const pick = (...items) => fc.constantFrom(...items);
const joined = (...parts) => fc.tuple(...parts).map((chosen) => chosen.join(''));

const number = fc.oneof(
  pick('0', '1', '32767', '32768', '2147483648', '9223372036854775807', '9223372036854775808', '9'.repeat(400)),
  joined(
    pick('', '-', '+', ' '),
    pick('0', '1', '3.5', '.5', '999.'),
    pick('', 'e38', 'e-45', 'e308', 'e-324', 'e999', 'e99999'),
  ),
);
const date = joined(pick('0000', '0001', '1883', '2026', '9999'), pick('-01-01', '-02-29', '-03-08', '-12-31'));
const time = pick('00:00', '2:30', '23:59:59.999999999', '23:59:60', '24:00');
const moment = fc.oneof(date, joined(date, pick('T', ' '), time, pick('', 'Z', '+15:59', '-15:59', ' 02', '+16')));
const text = fc.oneof(
  fc.string({ unit: pick(...'%_\\\'"{}(),-:*& \r\n\0', 'cat', 'or', 'NULL', '😀'), maxLength: 6 }),
  fc.string({ unit: 'binary', maxLength: 4 }),
  pick('- '.repeat(50), 'é'.repeat(2000), 'x'.repeat(2001), 'NaN', 'infinity', 'now'),
);
const flag = pick('true', 'No', '0');
const uuid = fc.oneof(fc.uuid(), pick('0'.repeat(32)));

const EQUALITY = ['eq', 'ne', 'in', 'notIn', 'null'];
const ORDERED = [...EQUALITY, 'gt', 'gte', 'lt', 'lte', 'between'];
const ARRAY = [...EQUALITY, 'contains'];
// Each filter with its operators, and with values close enough to its type to reach the database.
const FIELDS = {
  title: [[...ORDERED, 'contains', 'startsWith'], text],
  ...Object.fromEntries(['id', 'small', 'big', 'price', 'ratio', 'exact'].map((key) => [key, [ORDERED, number]])),
  done: [EQUALITY, flag],
  uid: [ORDERED, uuid],
  mood: [ORDERED, pick('sad', 'GLAD')],
  day: [ORDERED, date],
  opens: [ORDERED, time],
  createdAt: [ORDERED, moment],
  naive: [ORDERED, moment],
  scores: [ARRAY, number],
  tags: [ARRAY, text],
};
const SORTABLE = Object.keys(FIELDS).filter((key) => FIELDS[key][0] !== ARRAY);
const options = {
  filters: {
    ...Object.fromEntries(Object.entries(FIELDS).map(([key, [operators]]) => [key, { operators }])),
    deleted: { scope: isDeleted },
    q: { with: (value, table) => matchesSearch(table, value) },
    words: { with: (value, table) => containsText([table.title, table.mood], value, { mode: 'all' }) },
  },
  sort: { fields: SORTABLE },
};

const anything = fc.oneof(number, moment, text, flag);
const filterPair = fc.oneof(
  ...Object.entries(FIELDS).map(([key, [operators, value]]) =>
    fc.tuple(
      pick(key, `${key}[]`, ...operators.map((operator) => `${key}[${operator}]`)),
      fc.oneof({ weight: 4, arbitrary: value }, joined(value, pick(','), value), anything),
    ),
  ),
);
const sort = fc.array(joined(pick('', '-'), pick(...SORTABLE, 'search', '')), { maxLength: 3 }).map(String);
const oddName = joined(
  pick('title', 'created_at', 'page', 'sort', 'cursor', '__proto__', 'constructor', ''),
  pick('', '[', ']', '[]', '[0]', '[in][gte]', '[__proto__]', '[[]]'),
);
const pair = fc.oneof(
  { weight: 6, arbitrary: filterPair },
  fc.tuple(pick('q', 'words', 'deleted'), text),
  fc.tuple(pick('sort'), sort),
  fc.tuple(pick('page', 'per_page', 'direction'), anything),
  fc.tuple(oddName, anything),
);
const queryString = fc.oneof(
  {
    weight: 12,
    arbitrary: fc.array(pair, { minLength: 1, maxLength: 3 }).map((pairs) => String(new URLSearchParams(pairs))),
  },
  fc.string({ unit: pick(...'%&=[]+#?0', '%00', '%ff', 'title', 'page', 'sort') }),
);

/** Runs the property, and sees that it met enough of both outcomes to mean something. */
async function expectPageOrParamError(list, searches, numRuns) {
  const seen = { pages: 0, refusals: 0 };
  const property = fc.asyncProperty(searches, async (search) => {
    try {
      const { rows, meta, headers } = await list(t.db, new URL(`https://example.com/things?${search}`));
      expect(rows.length).toBeLessThanOrEqual(meta.perPage);
      expect(successResponse(rows, { meta, headers }).status).toBe(200);
      seen.pages++;
    } catch (error) {
      // With a cause, the database refused the value, which would have aborted a caller's transaction.
      if (!(error instanceof ParamError) || error.cause) throw error;
      expect(error.details).not.toEqual([]);
      seen.refusals++;
    }
  });
  await fc.assert(property, { seed: 5, numRuns });
  expect(Math.min(seen.pages, seen.refusals)).toBeGreaterThan(numRuns / 10);
}

test.each([
  ['numbered pages', {}, 600],
  [
    'a capped count, in a time zone',
    { pagination: { count: 'capped', maxCount: 3 }, timeZone: 'America/New_York' },
    200,
  ],
  ['no count, strictly', { pagination: { count: 'none' }, strict: true }, 100],
  ['cursors', { pagination: { type: 'cursor' }, timeZone: 'Pacific/Kiritimati' }, 200],
])('any query string gives a page or a ParamError: %s', (_, more, numRuns) =>
  expectPageOrParamError(defineList(things, { ...options, ...more }), queryString, numRuns),
);

test('so does any change to a cursor, or to the request around it', async () => {
  const list = defineList(things, { ...options, pagination: { type: 'cursor', perPage: 2 } });
  const issued = [];
  for (const key of SORTABLE) issued.push([key, (await list(t.db, { sort: key })).meta.nextCursor]);
  const edit = fc.tuple(fc.nat(), pick(0, 1, 4), pick('', 'A', '0', 'f', '_', '.', '%00'));
  const searches = fc
    .tuple(pick(...issued), fc.option(edit, { freq: 3 }), fc.option(queryString, { freq: 2, nil: '' }))
    .map(([[key, cursor], change, rest]) => {
      const [place, cut, inserted] = change ?? [0, 0, ''];
      const at = place % cursor.length;
      return `sort=${key}&cursor=${cursor.slice(0, at)}${inserted}${cursor.slice(at + cut)}&${rest}`;
    });
  await expectPageOrParamError(list, searches, 200);
});
