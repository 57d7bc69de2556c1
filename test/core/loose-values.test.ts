import { randomBytes } from 'node:crypto';
import { entityKind, sql } from 'drizzle-orm';
import {
  bigint,
  boolean,
  customType,
  date,
  doublePrecision,
  integer,
  jsonb,
  numeric,
  PgDialect,
  pgTable,
  text,
  timestamp,
  uuid,
} from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { driver, drizzleMajor, useDatabase } from '../support/database.js';

const domain = (name) => customType({ dataType: () => name });
const id = () => c.idColumn({ type: 'identity' });
const columns = () => ({
  ...id(),
  flag: boolean('flag'),
  text: text('text'),
  count: integer('count'),
  big: bigint('big', { mode: 'bigint' }),
  near: bigint('near', { mode: 'number' }),
  money: numeric('money'),
  double: doublePrecision('double'),
  uuid: uuid('uuid'),
  at: timestamp('at', { withTimezone: true }),
  local: timestamp('local', { mode: 'string' }),
  day: date('day'),
  json: jsonb('json'),
  flags: boolean('flags').array(),
  words: text('words').array(),
  shout: c.normalized(text('shout'), (value) => value.toUpperCase()),
  code: domain('code')('code'),
  cents: domain('cents')('cents'),
});
const things = pgTable('things', columns());
const hooked = pgTable('things', columns());
let fromHook = {};
c.withHooks(hooked, {
  beforeCreate({ values }) {
    for (const row of values) Object.assign(row, fromHook);
  },
});

const cards = pgTable(
  'cards',
  {
    ...id(),
    board: text('board'),
    lane: domain('code')('lane'),
    name: text('name').unique(),
    body: text('body'),
    made: boolean('made').$defaultFn(() => 'yes'),
    ...c.positionColumn({ scope: ['board', 'lane'] }),
    ...c.publishColumns(),
    ...c.searchColumn({ from: ['body'] }),
  },
  (t) => c.concernIndexes(t),
);

// drizzle-kit would quote the domains' names, which is what they are created with.
const t = useDatabase(
  { things, cards },
  {
    before: `create domain code as varchar(5) default 'none'; create domain cents as numeric(6, 2) check (value >= 0)`,
  },
);

const MAY = new Date('2030-05-01T09:00:00Z');
const REFUSED = Symbol('refused');
const TOO_BIG = Symbol('refused by the database');

/** For each column: what is given, and the text that PostgreSQL then holds. */
const CASES = {
  flag: [
    ...[true, 'true', 1, 1n, 'YES', ' on ', 't'].map((given) => [given, 'true']),
    ...[false, 'false', 0, '0', 'off', 'f'].map((given) => [given, 'false']),
    ...['', 'maybe', 2, {}, [true]].map((given) => [given, REFUSED]),
  ],
  text: [
    [5, '5'],
    [5n, '5'],
    [true, 'true'],
    [MAY, '2030-05-01T09:00:00.000Z'],
    [new URL('https://example.com/a'), 'https://example.com/a'],
    ...[{ a: 1 }, Object.create(null), ['a'], new Uint8Array(1), () => 1].map((given) => [given, REFUSED]),
  ],
  count: [
    ...[7, '7', ' +7 ', 7n].map((given) => [given, '7']),
    ...[1.5, '1.5', '', 'x', true, '2147483648', Number.NaN, MAY, [7]].map((given) => [given, REFUSED]),
  ],
  big: [
    [7, '7'],
    ['9223372036854775807', '9223372036854775807'],
    [2n ** 63n - 1n, '9223372036854775807'],
    [2n ** 63n, TOO_BIG],
  ],
  near: [
    ['9007199254740993', '9007199254740993'],
    [9007199254740993n, '9007199254740993'],
  ],
  money: [
    [1.5, '1.5'],
    [7n, '7'],
    [Number.NaN, 'NaN'],
    [true, REFUSED],
  ],
  double: [
    ['1.5', '1.5'],
    ['-Infinity', '-Infinity'],
    ['1,5', REFUSED],
  ],
  uuid: [[5, REFUSED]],
  at: [
    ...[MAY, MAY.toJSON(), '2030-05-01T11:00+02:00', { toISOString: () => MAY.toJSON() }].map((given) => [
      given,
      '2030-05-01 09:00:00',
    ]),
    ...['2030-05-01T09:00:00', '2030-05-01', '2030-02-30T09:00:00Z', +MAY].map((given) => [given, REFUSED]),
  ],
  local: [
    [MAY, '2030-05-01 09:00:00'],
    ['2030-05-01 09:00', '2030-05-01 09:00:00'],
  ],
  day: [
    [new Date('2030-05-01'), '2030-05-01'],
    [20300501, REFUSED],
  ],
  json: [
    ['true', '"true"'],
    [true, 'true'],
    [5, '5'],
    [[1], '[1]'],
    [5n, REFUSED],
  ],
  flags: [
    [['true', 0, null], '{t,f,NULL}'],
    [['maybe'], REFUSED],
    ['true', REFUSED],
  ],
  words: [
    [['a', 1], '{a,1}'],
    [[{}], REFUSED],
  ],
  shout: [
    [true, 'TRUE'],
    [{}, REFUSED],
  ],
  code: [
    ['a"\\,{', 'a"\\,{'],
    ['NULL', 'NULL'],
    [12, '12'],
    [null, null],
    ['x'.repeat(16), TOO_BIG],
  ],
  cents: [
    ['1.005', '1.01'],
    [2, '2.00'],
    [-1, TOO_BIG],
  ],
};

const WAYS = {
  createRow: (row) => c.createRow(t.db, things, row),
  '19 rows': (row) => c.createRows(t.db, things, Array(19).fill(row), { returning: false }),
  '20 rows': (row) => c.createRows(t.db, things, Array(20).fill(row), { returning: false }),
  async updateRows(row) {
    await t.query('insert into things default values');
    await c.updateRows(t.db, things, c.allRows, row);
  },
  'a hook': (row) => {
    fromHook = row;
    return c.createRows(t.db, hooked, [{}, {}]);
  },
};

const hasTransactions = driver !== 'neon-http';
if (!hasTransactions) delete WAYS['a hook'];
const inTransaction = test.runIf(hasTransactions);

async function outcomes(row) {
  const shown = Object.keys(row).map(
    (key) => `("${key}"${key === 'at' ? " at time zone 'UTC'" : ''})::text as "${key}"`,
  );
  const found = {};
  for (const [way, write] of Object.entries(WAYS)) {
    await t.query('delete from things');
    found[way] = await write(row).then(
      () => t.query(`select distinct ${shown} from things`),
      (error) => (error instanceof c.ValidationError ? error.details[0].field : error),
    );
  }
  return found;
}

const inEveryWay = (outcome) => Object.fromEntries(Object.keys(WAYS).map((way) => [way, outcome]));

test.each(Object.keys(CASES))('what %s stores depends on the value alone', async (key) => {
  for (const [index, [given, stored]] of CASES[key].entries()) {
    const expected = stored === REFUSED ? key : stored === TOO_BIG ? expect.any(String) : [{ [key]: stored }];
    expect(await outcomes({ [key]: given }), `case ${index}`).toEqual(inEveryWay(expected));
  }
});

test('so does any mix of such values in a row', async () => {
  const readable = Object.entries(CASES)
    .map(([key, cases]) => [key, cases.filter(([, stored]) => typeof stored !== 'symbol')])
    .filter(([, cases]) => cases.length > 0);
  const rows = fc.record(Object.fromEntries(readable.map(([key, cases]) => [key, fc.constantFrom(...cases)])), {
    requiredKeys: ['flag'],
  });
  const side = (row, index) => Object.fromEntries(Object.entries(row).map(([key, pair]) => [key, pair[index]]));
  const property = fc.asyncProperty(rows, async (row) => {
    expect(await outcomes(side(row, 0))).toEqual(inEveryWay([side(row, 1)]));
  });
  await fc.assert(property, { seed: 12, numRuns: 12 });
});

inTransaction('a hook cannot set a key that is no column', async () => {
  await expect(WAYS['a hook']({ colour: 'red' })).rejects.toMatchObject({ details: [{ field: 'colour' }] });
});

inTransaction("a default function's value is read too", async () => {
  expect(await c.createRow(t.db, cards, {})).toMatchObject({ made: true });
});

describe('a domain', () => {
  test('gives its default to the rows of a batch that leave it out', async () => {
    const rows = await c.createRows(t.db, things, [{ code: 'a' }, ...Array(20).fill({ count: 1 })]);
    expect(rows.map(({ code }) => code)).toEqual(['a', ...Array(20).fill('none')]);
  });

  inTransaction("refuses a row's own value that is too long", async () => {
    await c.createRows(t.db, things, [{}, {}]);
    const setEach = (code) =>
      c.changeRows(t.db, things, c.allRows, {
        event: 'update',
        set: { count: 1 },
        steps: () => ({ fill: (_, changes) => changes.forEach((change) => void change.set({ code })) }),
      });
    await expect(setEach('x'.repeat(6))).rejects.toThrow(c.ValidationError);
    expect(await setEach('x'.repeat(5))).toMatchObject([{ code: 'xxxxx' }, { code: 'xxxxx' }]);
  });

  inTransaction('refuses SQL whose result is too long, where a concern works it out first', async () => {
    await expect(c.createRow(t.db, cards, { lane: sql`repeat('x', 6)` })).rejects.toThrow(c.ValidationError);
    expect(await c.createRow(t.db, cards, { lane: sql`repeat('x', 5)` })).toMatchObject({ lane: 'xxxxx' });
  });
});

inTransaction('a time with a zone is read in a verb, and one without is refused', async () => {
  const card = await c.createRow(t.db, cards, {});
  for (const at of ['2030-05-01T09:00:00', '2030-05-01', '2030-02-30T09:00:00Z', 'soon']) {
    await expect(c.publish(t.db, cards, card, { at })).rejects.toMatchObject({ details: [{ field: 'at' }] });
  }
  expect(await c.publish(t.db, cards, card, { at: '2030-05-01T11:00+02:00' })).toMatchObject([{ publishedAt: MAY }]);
});

test("a verb of the user's own reads booleans and times, and refuses an object for text", async () => {
  const thing = await c.createRow(t.db, things, {});
  const change = (set) => c.changeRows(t.db, things, thing, { event: 'update', set });
  expect(await change({ flag: 'true', at: MAY.toJSON(), count: '7' })).toMatchObject([
    { flag: true, at: MAY, count: 7 },
  ]);
  for (const set of [{ flag: 'maybe' }, { at: '2030-05-01T09:00' }, { text: { a: 1 } }]) {
    await expect(change(set)).rejects.toMatchObject({ details: [{ field: Object.keys(set)[0] }] });
  }
});

inTransaction("an object is refused as a list's scope outside a write too", async () => {
  const locking = t.db.transaction((tx) => c.lockList(tx, cards, { board: { a: 1 }, lane: null }));
  await expect(locking).rejects.toMatchObject({ status: 422, details: [{ field: 'board' }] });
});

inTransaction('text is read as a position', async () => {
  await c.createRows(t.db, cards, [{}, {}]);
  expect(await c.createRow(t.db, cards, { position: '1' })).toMatchObject({ position: 1 });
});

inTransaction.each([
  ['10 KB in a unique column', () => ({ name: randomBytes(7500).toString('base64') })],
  ['4 KB in a unique column', () => ({ name: randomBytes(3000).toString('base64') })],
  [
    'a search source too large for its vector',
    () => ({
      body: randomBytes(600_000)
        .toString('hex')
        .replace(/.{100}/g, 'w$& '),
    }),
  ],
  ["an object as a list's scope", () => ({ board: { a: 1 } })],
])('%s is a 422', async (_, row) => {
  expect(await c.createRow(t.db, cards, row()).catch((error) => error)).toMatchObject({ status: 422 });
});

test('so is a value too large for its index in an ordinary insert', async () => {
  const insert = t.db.insert(cards).values({ name: randomBytes(7500).toString('base64'), position: 1, made: true });
  expect(c.toErrorReply(await insert.catch((error) => error)).status).toBe(422);
});

test('a dialect that loses the select of an insert, as the AWS Data API does in 0.45, gets VALUES', async () => {
  // Drizzle's own class cannot be imported without the AWS SDK.
  class AwsPgDialect extends PgDialect {
    static [entityKind] = 'AwsPgDialect';
    buildInsertQuery(config, ...rest) {
      return super.buildInsertQuery(drizzleMajor === 0 ? { ...config, select: undefined } : config, ...rest);
    }
  }
  Object.setPrototypeOf(t.db.dialect, AwsPgDialect.prototype);
  try {
    expect(await c.createRows(t.db, things, Array(20).fill({ count: 1 }))).toHaveLength(20);
    expect(t.statements.at(-1).includes('unnest')).toBe(drizzleMajor !== 0);
  } finally {
    Object.setPrototypeOf(t.db.dialect, PgDialect.prototype);
  }
});
