import { paginateByCursor } from 'drizzle-concerns';
import { sql } from 'drizzle-orm';
import {
  bigint,
  boolean,
  char,
  customType,
  date,
  doublePrecision,
  integer,
  numeric,
  pgEnum,
  pgTable,
  primaryKey,
  real,
  text,
  time,
  timestamp,
  uuid,
} from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { useDatabase } from '../../support/database.js';
import { bothWays, walk } from './walk.js';

const level = pgEnum('level', ['low', 'high', 'extreme']);
const collated = customType({ dataType: () => 'text' });
const bytes = customType({ dataType: () => 'bytea' });
const things = pgTable(
  'things',
  {
    a: integer('a').notNull(),
    b: text('b').notNull(),
    firm: integer('firm').notNull(),
    loose: integer('loose'),
    big: bigint('big', { mode: 'bigint' }),
    exact: numeric('exact'),
    single: real('single'),
    double: doublePrecision('double'),
    stamp: timestamp('stamp', { withTimezone: true }),
    local: timestamp('local', { mode: 'string' }),
    day: date('day'),
    clock: time('clock'),
    ref: uuid('ref'),
    level: level('level'),
    word: collated('word'),
    code: char('code', { length: 3 }),
    flag: boolean('flag'),
    blob: bytes('blob'),
    list: integer('list').array(),
  },
  (t) => [primaryKey({ columns: [t.a, t.b] })],
);

const t = useDatabase({ level, things }, { reset: false });
beforeAll(() => t.query('alter table things alter word type text collate "und-x-icu"'));

// Few values, so that rows tie, and neighbours that a JavaScript value would merge.
const VALUES = {
  firm: ['1', '2'],
  loose: ['-2147483648', '0', '2147483647'],
  big: ['9007199254740992', '9007199254740993', '-9223372036854775808'],
  exact: ['1.0', '1.00', '1.00000000000000000001', 'NaN', '-1e40'],
  single: ['0.1', '0.10000001', 'Infinity', '1e-40'],
  double: ['0.3', '0.30000000000000004', '-0', '0', '1e300', 'NaN'],
  stamp: ['2026-01-01 00:00:00.000137Z', '2026-01-01 00:00:00.000274Z', 'infinity', '1800-01-01Z', '0005-02-29Z BC'],
  local: ['2026-03-08 02:30:00.000001', '2026-03-08 02:30:00', '-infinity', '12026-01-01'],
  day: ['2024-02-29', '2024-03-01', '0044-03-15 BC'],
  clock: ['10:30:00.000001', '10:30', '24:00'],
  ref: ['00000000-0000-0000-0000-000000000001', 'ffffffff-0000-0000-0000-000000000000'],
  level: ['low', 'high', 'extreme'],
  word: ['a', 'B', 'ä', '', ' a', 'null', '\'"\\', '😀'],
  code: ['a', 'a b', ''],
  flag: ['true', 'false'],
  blob: ['\\x00', '\\x00ff', '\\x'],
  list: ['{}', '{1,2}', '{1,NULL}'],
};

const values = fc.record(
  Object.fromEntries(
    Object.entries(VALUES).map(([key, all]) => [key, fc.constantFrom(...all, ...(key === 'firm' ? [] : [null, null]))]),
  ),
);
const sorts = fc.uniqueArray(
  fc.record({
    key: fc.constantFrom(...Object.keys(VALUES), 'firm', 'b'),
    direction: fc.constantFrom('asc', 'desc'),
    nulls: fc.constantFrom('', 'nulls first', 'nulls last'),
  }),
  { minLength: 1, maxLength: 4, selector: ({ key }) => key },
);

function insert(rows, from = 0) {
  const keyed = rows.map((row, at) => ({ ...row, a: (from + at) % 3, b: `k${from + at}` }));
  return t.query('insert into things select * from json_populate_recordset(null::things, $1::text::json)', [
    JSON.stringify(keyed),
  ]);
}

function reader(sort) {
  const terms = sort.map(({ key, direction, nulls }) => sql`${things[key]} ${sql.raw(`${direction} ${nulls}`)}`);
  return (params) =>
    paginateByCursor(
      t.db,
      t.db
        .select({ b: things.b })
        .from(things)
        .orderBy(...terms),
      params,
    );
}

function plainOrder(sort) {
  const terms = sort.map(({ key, direction, nulls }) => `"${key}" ${direction} ${nulls}`);
  const { direction } = sort.at(-1);
  return t.query(`select b from things order by ${terms}, a ${direction}, b ${direction}`);
}

test('a walk in either direction equals one plain ORDER BY', async () => {
  await insert(fc.sample(values, { seed: 5, numRuns: 14 }));
  const everyType = Object.keys(VALUES).map((key) => [[{ key, direction: 'asc', nulls: '' }], 2]);
  await fc.assert(
    fc.asyncProperty(sorts, fc.integer({ min: 2, max: 5 }), async (sort, perPage) => {
      expect(await walk(reader(sort), perPage)).toEqual(bothWays(await plainOrder(sort)));
    }),
    { seed: 20260101, numRuns: 55, examples: everyType },
  );
});

test('rows that stay come once each, in order, while others are inserted and deleted between pages', async () => {
  const rows = (length) => fc.array(values, { minLength: length, maxLength: length });
  await fc.assert(
    fc.asyncProperty(sorts, rows(12), rows(4), async (sort, start, later) => {
      await t.query('delete from things');
      await insert(start);
      const before = (await plainOrder(sort)).map(({ b }) => b);
      const seen = [];
      const deleted = [];
      let cursor = '';
      for (let page = 0; cursor !== null; page++) {
        const result = await reader(sort)({ per_page: 3, cursor });
        seen.push(...result.rows.map(({ b }) => b));
        cursor = result.meta.nextCursor;
        if (!later[page]) continue;
        // The cursor's own row, and one from anywhere.
        deleted.push(seen.at(-1), `k${page * 3}`);
        await t.query('delete from things where b in ($1, $2)', deleted.slice(-2));
        await insert([later[page]], 100 + page);
      }
      const stays = (b) => before.includes(b) && !deleted.includes(b);
      expect(seen.filter(stays)).toEqual(before.filter(stays));
      expect(new Set(seen).size).toBe(seen.length);
    }),
    { seed: 20260102, numRuns: 12 },
  );
});
