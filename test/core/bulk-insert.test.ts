import { sql } from 'drizzle-orm';
import {
  bigint,
  boolean,
  char,
  customType,
  date,
  doublePrecision,
  integer,
  interval,
  json,
  jsonb,
  numeric,
  pgEnum,
  pgTable,
  point,
  real,
  serial,
  text,
  time,
  timestamp,
  uuid,
  varchar,
} from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createRows, idColumn, ValidationError } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const size = pgEnum('Size', ['small', 'x "large"']);
const bytes = customType({
  dataType: () => 'bytea',
  fromDriver: (value) => [...value],
  toDriver: (value) => Buffer.from(value),
});
const pair = customType({
  dataType: () => 'text',
  fromDriver: (value) => value.split('|'),
  toDriver: (value) => value.join('|'),
});
const lowered = customType({ dataType: () => 'text', toDriver: (value) => sql`lower(${value})` });
let made = 0;

const things = pgTable('things', {
  ...idColumn({ type: 'identity' }),
  serial: serial('serial'),
  text: text('text').default("it's"),
  undeclared: text('undeclared'),
  short: varchar('short', { length: 12 }),
  padded: char('padded', { length: 3 }),
  counted: integer('counted').$defaultFn(() => ++made),
  touched: integer('touched').$onUpdate(() => 7),
  doubled: integer('doubled').generatedAlwaysAs(sql`counted * 2`),
  big: bigint('big', { mode: 'bigint' }),
  money: numeric('money', { precision: 12, scale: 2 }),
  real: real('real'),
  double: doublePrecision('double').default(sql`1 + 1`),
  flag: boolean('flag').default(true),
  size: size('size').default('small'),
  sizes: size('sizes').array(),
  uuid: uuid('uuid'),
  at: timestamp('at', { withTimezone: true }),
  local: timestamp('local'),
  day: date('day'),
  time: time('time'),
  span: interval('span'),
  spot: point('spot'),
  json: json('json'),
  jsonb: jsonb('jsonb').default({ a: 1 }),
  words: text('words').array(),
  numbers: integer('numbers').array(),
  bytes: bytes('bytes'),
  pair: pair('pair'),
  lowered: lowered('lowered'),
});

const t = useDatabase(
  { size, things },
  { after: `alter table things alter undeclared set default 'only the database knows'` },
);

const words = fc.oneof(
  fc.constantFrom('', 'NULL', '\\', '"', '{a,b}', "'", ' x ', '😀\n'),
  fc.string({ maxLength: 12 }),
);
const dates = fc.date({ min: new Date('1950-01-01'), max: new Date('2200-01-01'), noInvalidDate: true });
const documents = fc.dictionary(
  fc.constantFrom('a', '"', ''),
  fc.oneof(words, fc.integer(), fc.array(fc.boolean()), fc.constant(null)),
  { noNullPrototype: true },
);
const nullable = {
  text: words,
  undeclared: words,
  short: words,
  padded: fc.constantFrom('a', 'abc'),
  counted: fc.integer({ min: -9, max: 9 }),
  touched: fc.integer(),
  big: fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
  money: fc.constantFrom('10.5', '0.005', '-1e3'),
  real: fc.constantFrom(0.1, 1e10, -2),
  double: fc.double({ min: 1e-300, max: 1e300, noNaN: true }),
  flag: fc.boolean(),
  size: fc.constantFrom(...size.enumValues),
  sizes: fc.subarray([...size.enumValues]),
  uuid: fc.uuid(),
  at: dates,
  local: dates,
  day: dates.map((day) => day.toISOString().slice(0, 10)),
  time: fc.constant('10:30:00.5'),
  span: fc.constant('1 day 02:00:00'),
  spot: fc.tuple(fc.integer(), fc.integer()),
  json: documents,
  jsonb: fc.oneof(documents, fc.array(documents, { maxLength: 2 })),
  words: fc.array(words, { maxLength: 3 }),
  numbers: fc.array(fc.integer(), { maxLength: 3 }),
  bytes: fc.array(fc.nat(255), { maxLength: 4 }),
  pair: fc.tuple(words, words),
};
const row = fc.record(
  {
    serial: fc.integer(),
    ...Object.fromEntries(Object.entries(nullable).map(([key, value]) => [key, fc.option(value)])),
  },
  { requiredKeys: [], noNullPrototype: true },
);
const unsendable = fc.constantFrom({ text: sql`upper('a')` }, { lowered: 'ABC' }, { id: 5000 });

async function stored(insert) {
  await t.reset();
  made = 0;
  return { returned: await insert(), table: await t.query('select things::text from things order by id') };
}

test('createRows stores and returns what insert().values() does', async () => {
  const property = fc.asyncProperty(
    fc.array(row, { minLength: 20, maxLength: 30 }),
    fc.option(unsendable, { freq: 2 }),
    async (some, odd) => {
      const rows = odd ? [...some, odd] : some;
      const expected = await stored(() => t.db.insert(things).values(rows).returning());
      const actual = await stored(() => createRows(t.db, things, rows));
      expect(actual).toEqual(expected);
      expect(t.statements.at(-1).includes('unnest')).toBe(!odd);
    },
  );
  await fc.assert(property, { seed: 8, numRuns: 14 });
});

test('text that is too long is refused rather than cut', async () => {
  for (const bad of [{ short: 'x'.repeat(13) }, { padded: 'abcd' }]) {
    await expect(createRows(t.db, things, Array(20).fill(bad))).rejects.toThrow(ValidationError);
  }
});
