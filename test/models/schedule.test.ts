import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  finishSchedule,
  hasEnded,
  idColumn,
  isActiveAt,
  isUpcoming,
  reschedule,
  scheduleColumns,
  startSchedule,
  updateRows,
  ValidationError,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const table = (name, options) =>
  pgTable(name, { ...idColumn({ type: 'identity' }), ...scheduleColumns(options) }, (t) => concernIndexes(t));
const offers = table('offers');
const sales = table('sales', { start: false, end: { key: 'until' } });
const launches = table('launches', { end: false });

const t = useDatabase({ offers, sales, launches });
const hour = (h) => new Date(Date.UTC(2020, 0, 1, h));
const LATER = new Date('2999-01-01T00:00:00Z');
const ids = async (from, where) => (await t.db.select().from(from).where(where).orderBy(from.id)).map((row) => row.id);

test('the start counts and the end does not; a NULL start has not begun and a NULL end never comes', async () => {
  const [row] = await createRows(t.db, offers, [
    { startsAt: hour(9), endsAt: hour(12) },
    { startsAt: hour(9) },
    { endsAt: hour(12) },
    {},
  ]);
  expect(await ids(offers, isUpcoming(offers, hour(8)))).toEqual([1, 2]);
  expect(await ids(offers, isActiveAt(offers, hour(9)))).toEqual([1, 2]);
  expect(await ids(offers, isActiveAt(offers, hour(12)))).toEqual([2]);
  expect(await ids(offers, hasEnded(offers, hour(12)))).toEqual([1, 3]);
  expect([hasEnded, isActiveAt].map((condition) => condition(offers, hour(12)).matches(row))).toEqual([true, false]);
});

test('with one column, only that one counts', async () => {
  await createRows(t.db, sales, [{ until: hour(12) }, {}]);
  await createRows(t.db, launches, [{ startsAt: hour(9) }, {}]);
  expect(await ids(sales, isActiveAt(sales, hour(11)))).toEqual([1, 2]);
  expect(await ids(sales, isUpcoming(sales, hour(11)))).toEqual([]);
  expect(await ids(launches, isActiveAt(launches))).toEqual([1]);
  expect(await ids(launches, hasEnded(launches))).toEqual([]);
  await expect(startSchedule(t.db, sales, allRows)).rejects.toThrow(ConfigError);
  await expect(reschedule(t.db, launches, allRows, { end: LATER })).rejects.toThrow(ConfigError);
  expect(() => scheduleColumns({ start: false, end: false })).toThrow(ConfigError);
  expect(() => scheduleColumns({ start: true })).toThrow(ConfigError);
});

test('starting and finishing set now, but keep a date that has passed', async () => {
  await createRows(t.db, offers, [{ startsAt: hour(9), endsAt: hour(12) }, { startsAt: LATER }, {}]);
  expect(await startSchedule(t.db, offers, allRows, { returning: false })).toBe(2);
  expect(await ids(offers, isActiveAt(offers))).toEqual([2, 3]);
  expect(await t.record(() => finishSchedule(t.db, offers, allRows))).toHaveLength(1);
  await t.db.update(offers).set({ ...startSchedule.values(offers), ...finishSchedule.values(offers) });
  expect(await ids(offers, hasEnded(offers))).toEqual([1, 2, 3]);
  expect(await ids(offers, isActiveAt(offers, hour(9)))).toEqual([1]);
  expect(await ids(offers, hasEnded(offers, hour(12)))).toEqual([1]);
});

test('finishing an upcoming row cancels it', async () => {
  const row = await createRow(t.db, offers, { startsAt: LATER });
  await finishSchedule(t.db, offers, row);
  expect([await ids(offers, isUpcoming(offers)), await ids(offers, hasEnded(offers))]).toEqual([[], [1]]);
});

test('reschedule takes either date or both, and null clears one', async () => {
  const row = await createRow(t.db, offers, {});
  expect(await t.record(() => reschedule(t.db, offers, row, { start: hour(9), end: hour(9) }))).toHaveLength(1);
  expect(await reschedule(t.db, offers, row, { end: hour(12) })).toEqual([
    { id: 1, startsAt: hour(9), endsAt: hour(12) },
  ]);
  expect(await reschedule(t.db, offers, row, { end: hour(12) }, { returning: false })).toBe(0);
  expect(await reschedule(t.db, offers, row, { start: null, returning: false })).toBe(1);
  await t.db.update(offers).set(reschedule.values(offers, { end: hour(13) }));
  expect(await t.db.select().from(offers)).toEqual([{ id: 1, startsAt: null, endsAt: hour(13) }]);
});

test.each([
  ['createRow', () => createRow(t.db, offers, { startsAt: hour(9), endsAt: hour(8) })],
  ['updateRows', () => updateRows(t.db, offers, allRows, { endsAt: hour(8) })],
  ['reschedule with both', () => reschedule(t.db, offers, allRows, { start: hour(9), end: hour(8) })],
  ['reschedule with the end', () => reschedule(t.db, offers, allRows, { end: hour(8) })],
  ['reschedule with the start', () => reschedule(t.db, offers, allRows, { start: hour(13) })],
  ['reschedule with neither', () => reschedule(t.db, offers, allRows, {})],
  ['reschedule with text', () => reschedule(t.db, offers, allRows, { end: 'tomorrow' })],
  ['finishSchedule', () => finishSchedule(t.db, offers, allRows, { at: hour(8) })],
  ['startSchedule', () => startSchedule(t.db, offers, allRows, { at: hour(13) })],
])('%s refuses a window that cannot be, and writes nothing', async (_, call) => {
  const rows = await createRows(t.db, offers, [{}, { startsAt: hour(9), endsAt: hour(12) }]);
  await expect(call()).rejects.toThrow(ValidationError);
  expect(await t.db.select().from(offers).orderBy(offers.id)).toEqual(rows);
});
