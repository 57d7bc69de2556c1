import { eq, sql } from 'drizzle-orm';
import { bigint, date, integer, pgTable, primaryKey, text, timestamp, uuid } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  assignNumber,
  auditTable,
  auditTrail,
  ConfigError,
  ConflictError,
  checkDatabase,
  concernIndexes,
  containsText,
  createRow,
  createRows,
  idColumn,
  managed,
  NotFoundError,
  ScopeError,
  scoped,
  sequenceColumns,
  slugColumn,
  softDelete,
  softDeleteColumns,
  stateColumn,
  tenantColumn,
  transition,
  updateEach,
  updateRows,
  upsertRows,
  ValidationError,
  versionColumn,
  withAudit,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const table = (name, options, more = {}) =>
  pgTable(
    name,
    { ...idColumn({ type: 'identity' }), shop: integer('shop'), ...sequenceColumns(options), ...more },
    (t) => concernIndexes(t),
  );
const YEARLY = { prefix: 'INV', reset: 'year', padding: 1 };
const dated = (name, column, options = {}) => table(name, { ...YEARLY, date: 'on', ...options }, { on: column });
const zoned = (options = {}) => timestamp('on', { withTimezone: true, ...options });
const PARIS = { timeZone: 'Europe/Paris' };

const drafts = table(
  'drafts',
  { ...YEARLY, scope: 'shop', date: 'on', onCreate: false },
  { on: date('on'), code: text('code').unique(), ...softDeleteColumns() },
);
const byClock = table('by_clock', YEARLY, { on: date('on') });
const days = dated('days', date('on'), { timeZone: 'America/Los_Angeles' });
const dayDates = dated('day_dates', date('on', { mode: 'date' }), { timeZone: 'America/Los_Angeles' });
const instants = dated('instants', zoned(), PARIS);
const instantTexts = dated('instant_texts', zoned({ mode: 'string' }), PARIS);
const zoneless = dated('zoneless', timestamp('on'), PARIS);
const zonelessTexts = dated('zoneless_texts', timestamp('on', { mode: 'string' }), PARIS);
const rounded = dated('rounded', zoned({ precision: 0 }));
const defaulted = dated('defaulted', date('on').notNull().default(sql`make_date(2019, 5, 1)`), { reset: 'month' });
const tenanted = table(
  'tenanted',
  { onCreate: false, padding: 1, sequence: { column: bigint({ mode: 'bigint' }) } },
  { ...tenantColumn(), ...slugColumn({ from: 'number' }) },
);
const twice = table(
  'twice',
  { onCreate: false, prefix: 'A' },
  sequenceColumns({ onCreate: false, prefix: 'B', sequence: { key: 'count' }, number: { key: 'receipt' } }),
);
const paired = pgTable(
  'paired',
  { book: uuid('book').notNull(), page: integer('page').notNull(), ...sequenceColumns({ onCreate: false }) },
  (t) => [primaryKey({ columns: [t.book, t.page] }), ...concernIndexes(t)],
);
const eager = table('eager', { scope: 'shop', onCreate: false });
withHooks(eager, { beforeUpdate: ({ tx, rows }) => assignNumber(tx, eager, rows) });

const log = auditTable();
function invoicesWith(moment) {
  const invoices = table(
    `invoices_${moment}`,
    { ...YEARLY, date: 'issuedAt', onCreate: false },
    {
      ...versionColumn(),
      ...stateColumn({
        states: ['draft', 'issued'],
        transitions: { issue: { from: 'draft', to: 'issued' } },
        stamps: ['issued'],
        strict: true,
        frozen: { issued: ['shop', 'number', 'sequence', 'issuedAt'] },
      }),
    },
  );
  withAudit(invoices, log);
  withHooks(invoices, {
    async [`${moment}Transition`]({ tx, rows }) {
      await assignNumber(tx, invoices, rows);
      if (rows.some(({ shop }) => shop === 13)) throw new Error('unlucky');
    },
  });
  return invoices;
}
const [before, after] = [invoicesWith('before'), invoicesWith('after')];

const t = useDatabase({
  ...{ drafts, byClock, days, dayDates, instants, instantTexts, zoneless, zonelessTexts, rounded, defaulted },
  ...{ tenanted, twice, paired, eager, log, before, after },
});
const year = new Date().getUTCFullYear();
const numbers = (rows) => rows.map((row) => row.number);
const stored = async (of) => numbers(await t.db.select().from(of).orderBy(of.id));

describe('assignNumber', () => {
  test('drafts use up no number, and a row is numbered once', async () => {
    expect(await t.record(() => createRow(t.db, drafts, {}))).toHaveLength(1);
    const [, second] = await createRows(t.db, drafts, [{ number: ' ' }, { sequence: null }]);
    expect(await assignNumber(t.db, drafts, second)).toMatchObject([{ sequence: 1, number: `INV-${year}-1` }]);
    expect(await assignNumber(t.db, drafts, second, { required: true })).toEqual([]);
    expect(await stored(drafts)).toEqual([null, null, `INV-${year}-1`]);
    await expect(assignNumber(t.db, drafts, { id: 99 }, { required: true })).rejects.toThrow(NotFoundError);
  });

  test('a misspelt option numbers no row', async () => {
    await createRow(t.db, drafts, { shop: 1 });
    await expect(assignNumber(t.db, drafts, allRows, { wher: eq(drafts.shop, 2) })).rejects.toThrow(ConfigError);
    expect(await stored(drafts)).toEqual([null]);
  });

  test('an array is numbered in its order, and a condition by date and then by key', async () => {
    const dates = [null, '2020-03-01', '2020-02-01', '2020-03-01', '2021-01-01', '2020-01-01', '2020-12-01'];
    await createRows(
      t.db,
      drafts,
      dates.map((on) => ({ on })),
    );
    await assignNumber(t.db, drafts, [{ id: '7' }, { id: 99 }, { id: 6 }, { id: 7 }]);
    expect(await assignNumber(t.db, drafts, allRows, { returning: false })).toBe(5);
    expect((await stored(drafts)).join(' ').replaceAll('INV-', '')).toBe(
      `${year}-1 2020-4 2020-3 2020-5 2021-1 2020-2 2020-1`,
    );
  });

  test('the order holds for a composite key in another spelling', async () => {
    const book = '0000000a-0000-4000-8000-00000000000b';
    const keys = [3, 1, 2].map((page) => ({ book: book.toUpperCase(), page }));
    await createRows(t.db, paired, keys);
    await assignNumber(t.db, paired, keys);
    expect((await t.db.select().from(paired).orderBy(paired.page)).map((row) => row.sequence)).toEqual([2, 3, 1]);
  });

  test('a deleted draft is passed over, and a deleted document keeps its number', async () => {
    const [a, b, c] = await createRows(t.db, drafts, Array(3).fill({ on: '2020-01-01' }));
    await assignNumber(t.db, drafts, a);
    await softDelete(t.db, drafts, [a, b]);
    expect(await assignNumber(t.db, drafts, [b, c])).toMatchObject([{ id: c.id, sequence: 2 }]);
    expect(await assignNumber(t.db, drafts, b, { withDeleted: true })).toMatchObject([{ sequence: 3 }]);
  });

  test('3,000 rows in more scopes than there are locks take a few statements', async () => {
    const rows = Array.from({ length: 3000 }, (_, index) => ({ shop: index % 300, on: `202${index % 4}-01-01` }));
    const made = await createRows(t.db, drafts, rows);
    expect((await t.record(() => assignNumber(t.db, drafts, made.reverse()))).length).toBeLessThan(15);
    const found = await t.db.select().from(drafts).orderBy(drafts.id);
    expect(numbers(found)).toEqual(rows.map((_, index) => `INV-202${index % 4}-${10 - Math.floor(index / 300)}`));
  });

  test('it keeps to the tenant, and what is made from the number follows', async () => {
    const [a, b] = ['a', 'b'].map((tenant) => managed(t.db, { tenant }));
    for (const db of [a, b, a]) await db.insert(tenanted).values({});
    expect(await assignNumber(b, tenanted, allRows)).toMatchObject([{ sequence: 1n, number: '1', slug: '1' }]);
    expect(await assignNumber(b, tenanted, { id: 1 })).toEqual([]);
    expect(numbers(await assignNumber(a, tenanted, allRows))).toEqual(['1', '2']);
  });

  test('key picks one of several sets', async () => {
    const row = await createRow(t.db, twice, {});
    await expect(assignNumber(t.db, twice, row)).rejects.toThrow(ConfigError);
    expect(await assignNumber(t.db, twice, row, { key: 'receipt' })).toMatchObject([
      { number: null, receipt: 'B-00001' },
    ]);
  });

  test('an import keeps its number, and the database refuses a repeat in the NULL scope too', async () => {
    const on = '2020-01-01';
    expect(numbers(await createRows(t.db, drafts, [{ sequence: 7, on }, { on }]))).toEqual(['INV-2020-7', null]);
    expect(numbers(await assignNumber(t.db, drafts, allRows))).toEqual(['INV-2020-8']);
    await expect(createRow(t.db, drafts, { sequence: 7, on })).rejects.toThrow(ConflictError);
    expect(await checkDatabase(t.db, { drafts, before })).toEqual([]);
  });

  test.each([
    ['before', before, ['create', 'assignNumber', 'transition'], { number: `INV-${year}-1`, version: 3 }],
    ['after', after, ['create', 'transition', 'assignNumber'], { number: null, version: 2 }],
  ])('in the hook %s the transition that freezes the row', async (_, invoices, events, returned) => {
    const [unlucky, row] = await createRows(t.db, invoices, [{ shop: 13 }, { shop: 1 }]);
    await expect(transition(t.db, invoices, unlucky, 'issue')).rejects.toThrow('unlucky');
    expect(await transition(t.db, invoices, row, 'issue')).toMatchObject([{ state: 'issued', ...returned }]);
    expect(await t.db.select().from(invoices).orderBy(invoices.id)).toMatchObject([
      { state: 'draft', number: null, version: 1 },
      { state: 'issued', number: `INV-${year}-1`, version: 3 },
    ]);
    expect((await auditTrail(t.db, invoices, row)).map(({ event }) => event)).toEqual(events);
  });
});

describe('a numbered row', () => {
  const writes = {
    updateRows: (set) => updateRows(t.db, drafts, { id: 1 }, set),
    'a condition': (set) => updateRows(t.db, drafts, allRows, set),
    updateEach: (set) => updateEach(t.db, drafts, [{ id: 1, ...set }]),
    upsertRows: (set) => upsertRows(t.db, drafts, [{ code: 'a', ...set }], { on: 'code' }),
    'a managed update': (set) => managed(t.db).update(drafts).set(set),
  };

  test.each(Object.keys(writes))('keeps its scope, period and number under %s', async (way) => {
    const write = writes[way];
    await createRow(t.db, drafts, { code: 'a', shop: 1, on: '2019-01-01' });
    await write({ shop: 2, on: '2020-06-01' });
    await expect(write({ sequence: 5, number: 'INV-2020-5' })).rejects.toThrow('can only be given by assignNumber');
    await assignNumber(t.db, drafts, allRows);
    for (const set of [{ shop: 3 }, { on: '2021-01-01' }, { on: sql`make_date(2019, 1, 1)` }, { sequence: null }])
      await expect(write(set)).rejects.toThrow(ValidationError);
    await write({ shop: 2, on: '2020-12-31', sequence: 1, number: 'INV-2020-1' });
    expect(await t.db.select().from(drafts)).toMatchObject([{ shop: 2, on: '2020-12-31', number: 'INV-2020-1' }]);
  });

  test.each(Object.keys(writes))('is refused by %s for the column that differs, and no other', async (way) => {
    const row = { code: 'a', shop: 1, sequence: 1, number: 'INV-2020-1' };
    await createRow(t.db, drafts, row);
    for (const [field, value] of Object.entries({ shop: 2, number: 'INV-2020-2' }))
      await expect(writes[way]({ ...row, [field]: value })).rejects.toMatchObject({ details: [{ field }] });
    await expect(writes[way]({ shop: sql`1 + 1` })).rejects.toMatchObject({ details: [{ field: 'shop' }] });
  });

  test('can get only a date in the period of its number, where the clock has decided that', async () => {
    const row = await createRow(t.db, instants, {});
    const on = (at) => updateRows(t.db, instants, row, { on: new Date(at) });
    await expect(on('2020-06-01')).rejects.toThrow('cannot leave the year');
    await on(`${row.number.slice(4, 8)}-06-01`);
    await expect(on('2020-06-01')).rejects.toThrow('cannot leave the year');
  });

  test('cannot change its scope in the update whose hook has numbered it', async () => {
    const row = await createRow(t.db, eager, { shop: 1 });
    await expect(updateRows(t.db, eager, row, { shop: 2 })).rejects.toThrow(ValidationError);
    expect(await stored(eager)).toEqual([null]);
  });

  test('is safe from the ordinary updates of a scoped database', async () => {
    const db = scoped(t.db);
    await db.insert(drafts).values({ code: 'a', shop: 1 });
    for (const set of [{ shop: 2 }, { on: '2020-01-01' }, { number: 'x' }, { sequence: 1 }])
      await expect(async () => db.update(drafts).set(set)).rejects.toThrow(ScopeError);
    const conflict = { target: drafts.code, set: { shop: sql`excluded.shop` } };
    await expect(async () => db.insert(drafts).values({ code: 'a' }).onConflictDoUpdate(conflict)).rejects.toThrow(
      ScopeError,
    );
    await db.update(drafts).set({ code: 'b' }).where(eq(drafts.id, 1));
    await db.update(byClock).set({ number: 'x' });
  });
});

describe('date', () => {
  test("an imported invoice keeps to its own year, and leaves this year's numbers alone", async () => {
    async function run(of) {
      for (const row of [{}, { sequence: 900, on: '2019-11-30' }, {}, { on: '2019-12-01' }])
        await createRow(t.db, of, row);
      return (await stored(of)).join(' ').replaceAll(/INV-(?!2019)\d+/g, 'now');
    }
    expect(await run(byClock)).toBe('now-1 now-900 now-901 now-902');
    expect(await run(days)).toBe('now-1 INV-2019-900 now-2 INV-2019-901');
  });

  test.each([
    ['a date', days, '2019-12-31', '2020-01-01'],
    ['a date read as a Date', dayDates, new Date('2019-12-31'), new Date('2020-01-01')],
    ['a timestamptz', instants, new Date('2019-12-31T22:59:59.999Z'), '2019-12-31T23:00:00Z'],
    ['a timestamptz as text', instantTexts, '2020-01-01T07:59:59+09:00', '2019-12-31 18:00:00-05'],
    ['a timestamp', zoneless, new Date('2019-12-31T22:59:59Z'), new Date('2019-12-31T23:00:00Z')],
    ['a timestamp as text', zonelessTexts, '2019-12-31 22:59:59', '2019-12-31 23:00:00'],
    ['a time that its column rounds', rounded, new Date('2019-12-31T23:59:59.4Z'), new Date('2019-12-31T23:59:59.6Z')],
    ['SQL', days, sql`date '2020-01-01' - 1`, sql`make_date(2020, 1, 1)`],
  ])('the year ends at the right moment for %s', async (_, of, last, first) => {
    const [old] = [await createRow(t.db, of, { on: last }), await createRow(t.db, of, { on: first })];
    await createRows(t.db, of, [{ on: first }, { on: last }, { on: first }]);
    expect(await stored(of)).toEqual(['INV-2019-1', 'INV-2020-1', 'INV-2020-2', 'INV-2019-2', 'INV-2020-3']);
    await expect(updateRows(t.db, of, old, { on: first })).rejects.toThrow('cannot leave the year');
  });

  test("the column's default decides, and NULL counts with the present period", async () => {
    expect((await createRow(t.db, defaulted, {})).number).toBe('INV-201905-1');
    expect(numbers(await createRows(t.db, defaulted, [{}, { on: '2019-06-01' }]))).toEqual([
      'INV-201905-2',
      'INV-201906-1',
    ]);
    const rows = await createRows(t.db, rounded, [{ on: null }, { on: sql`now()` }, {}]);
    expect(rows.map((row) => row.sequence)).toEqual([1, 2, 3]);
  });

  test('a given number counts in its own period, whatever its date', async () => {
    const rows = [{ on: '2019-01-01' }, { on: '2020-01-02', sequence: 4, number: 'INV-2019-4' }, { on: '2020-01-03' }];
    expect(numbers(await createRows(t.db, days, rows))).toEqual(['INV-2019-5', 'INV-2019-4', 'INV-2020-1']);
  });

  test('it costs one row no further statement', async () => {
    expect(await t.record(() => createRow(t.db, days, { on: '2019-01-01' }))).toHaveLength(4);
  });

  test('what has no period is refused', async () => {
    await expect(createRow(t.db, days, { on: sql`'infinity'` })).rejects.toThrow(ValidationError);
    await expect(createRows(t.db, days, [{}, { on: '2019-02-30' }])).rejects.toThrow(ValidationError);
    expect(await stored(days)).toEqual([]);
  });
});

test('bad options are refused', async () => {
  expect(() => sequenceColumns({ date: 'on' })).toThrow('needs reset');
  expect(() => sequenceColumns({ onCreate: 'no' })).toThrow(ConfigError);
  for (const [bad, problem] of [
    [table('bad', { ...YEARLY, date: 'no' }), 'names no column'],
    [dated('bad', text('on')), 'date or timestamp'],
    [dated('bad', zoned().$onUpdate(Date)), 'every update changes'],
    [table('bad', { onCreate: false, number: { column: text().notNull() } }), 'Remove notNull()'],
  ])
    await expect(createRow(t.db, bad, {})).rejects.toThrow(problem);
});

test('a number can be searched, though its column is only one of a set', async () => {
  await createRow(t.db, days, { on: '2019-01-01' });
  expect(await t.db.$count(days, containsText([days.number], '2019-1'))).toBe(1);
});
