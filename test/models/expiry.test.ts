import { eq, sql } from 'drizzle-orm';
import { pgTable, timestamp } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  concernIndexes,
  createRow,
  createRows,
  expire,
  expiresWithin,
  expiryColumns,
  extendExpiry,
  idColumn,
  isExpired,
  notExpired,
  timeUntilExpiry,
  ValidationError,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const passes = pgTable('passes', { ...idColumn({ type: 'identity' }), ...expiryColumns() }, (t) => concernIndexes(t));
const legacy = pgTable('legacy', {
  ...idColumn(),
  ...expiryColumns({ key: 'until', column: timestamp({ mode: 'string' }) }),
});

const t = useDatabase({ passes, legacy });
const PAST = new Date('2020-01-01T00:00:00Z');
const LATER = new Date('2100-01-31T12:00:00Z');
const HOUR = 3_600_000;
const seed = () => createRows(t.db, passes, [{}, { expiresAt: PAST }, { expiresAt: LATER }]);
const ids = async (where) => (await t.db.select().from(passes).where(where).orderBy(passes.id)).map((row) => row.id);

test('conditions: NULL never expires, and the moment itself has', async () => {
  await seed();
  expect(await ids(isExpired(passes))).toEqual([2]);
  expect(await ids(notExpired(passes))).toEqual([1, 3]);
  expect(await ids(isExpired(passes, LATER))).toEqual([2, 3]);
  expect(await ids(expiresWithin(passes, { hours: 1 }, new Date(+LATER - HOUR)))).toEqual([3]);
  expect(await ids(expiresWithin(passes, { hours: 1 }, new Date(+LATER - HOUR - 1)))).toEqual([]);
  expect(await ids(expiresWithin(passes, { hours: 1 }, LATER))).toEqual([]);
});

test('expire sets now but keeps a date that has passed; `at` sets any', async () => {
  await seed();
  expect(await expire(t.db, passes, allRows, { returning: false })).toBe(2);
  expect(await ids(isExpired(passes))).toEqual([1, 2, 3]);
  await t.db.update(passes).set(expire.values(passes));
  expect(await ids(eq(passes.expiresAt, PAST))).toEqual([2]);
  expect(await expire(t.db, passes, { id: 2 }, { at: LATER })).toEqual([{ id: 2, expiresAt: LATER }]);
});

test('extendExpiry counts from now where NULL or past, else from the stored value, in one statement', async () => {
  await seed();
  expect(await t.record(() => extendExpiry(t.db, passes, allRows, { hours: 2 }))).toHaveLength(1);
  expect(await ids(expiresWithin(passes, { hours: 2 }))).toEqual([1, 2]);
  expect(await ids(expiresWithin(passes, { minutes: 110 }))).toEqual([]);
  await t.db.update(passes).set(extendExpiry.values(passes, { hours: 1 }));
  expect(await ids(eq(passes.expiresAt, new Date(+LATER + 3 * HOUR)))).toEqual([3]);
});

test('durations are counted in UTC, across daylight saving and short months', async () => {
  const row = await createRow(t.db, passes, { expiresAt: LATER });
  const old = await createRow(t.db, legacy, { until: '2100-01-31 12:00:00.000137' });
  await t.db.transaction(async (tx) => {
    await tx.execute(sql`set local time zone 'America/New_York'`);
    expect(await extendExpiry(tx, passes, row, { months: 1 })).toMatchObject([
      { expiresAt: new Date('2100-02-28T12:00:00Z') },
    ]);
    expect(await extendExpiry(tx, passes, row, { weeks: 4, days: 3 })).toMatchObject([
      { expiresAt: new Date('2100-03-31T12:00:00Z') },
    ]);
    expect(await extendExpiry(tx, legacy, old, { months: 2, milliseconds: 1 })).toMatchObject([
      { until: '2100-03-31 12:00:00.001137' },
    ]);
  });
});

test('an extension that changes nothing gives no row', async () => {
  const endless = await createRow(t.db, legacy, { until: 'infinity' });
  const row = await createRow(t.db, passes, { expiresAt: LATER });
  expect(await extendExpiry(t.db, legacy, endless, { hours: 1 })).toEqual([]);
  expect(await extendExpiry(t.db, legacy, endless, { months: 1 })).toEqual([]);
  expect(await extendExpiry(t.db, passes, row, { hours: 0 })).toEqual([]);
  expect(await extendExpiry(t.db, passes, row, { months: -1, days: 31 })).toEqual([]);
});

test.each([
  {},
  null,
  5,
  '1 day',
  { day: 1 },
  { days: '1' },
  { days: Number.NaN },
  { months: 0.5 },
  { years: 1001 },
  { constructor: 1 },
  { days: 1n },
])('the duration %o is refused', async (duration) => {
  await expect(extendExpiry(t.db, passes, allRows, duration)).rejects.toThrow(ValidationError);
});

test('timeUntilExpiry', () => {
  const at = new Date(+LATER - 5);
  expect([null, PAST, LATER].map((expiresAt) => timeUntilExpiry(passes, { expiresAt }, at))).toEqual([null, 0, 5]);
  expect(timeUntilExpiry(legacy, { until: '2100-01-31 12:00:00' }, at)).toBe(5);
  expect(timeUntilExpiry(legacy, { until: 'infinity' })).toBeNull();
});
