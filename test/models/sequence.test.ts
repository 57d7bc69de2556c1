import { sql } from 'drizzle-orm';
import { bigint, pgTable, text, uuid } from 'drizzle-orm/pg-core';
import { afterEach, expect, test, vi } from 'vitest';
import {
  allRows,
  ConfigError,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  idColumn,
  scoped,
  sequenceColumns,
  slugColumn,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  updateRows,
  ValidationError,
} from '../../src/index.js';
import { driver, useDatabase } from '../support/database.js';

const table = (name, options, more = {}) =>
  pgTable(
    name,
    {
      ...idColumn({ type: 'identity' }),
      shop: uuid('shop'),
      note: text('note'),
      ...sequenceColumns(options),
      ...softDeleteColumns(),
      ...more,
    },
    (t) => concernIndexes(t),
  );
const invoices = table('invoices', { prefix: 'INV', reset: 'year', scope: 'shop' });
const tickets = table('tickets', {
  prefix: '#',
  padding: 2,
  startAt: 99,
  sequence: { column: bigint({ mode: 'bigint' }).notNull() },
});
const monthly = table('monthly', { prefix: 'M-', reset: 'month', padding: 0 });
const daily = table('daily', { reset: 'day', timeZone: 'Pacific/Kiritimati' });
const orders = table('orders', {}, tenantColumn());
const odd = table('odd', { prefix: "1 %s' ", padding: 3, startAt: 0 });
const linked = table('linked', { prefix: 'INV' }, slugColumn({ from: 'number' }));

const t = useDatabase({ invoices, tickets, monthly, daily, orders, odd, linked });
afterEach(() => vi.useRealTimers());
const numbers = (rows) => rows.map((row) => row.number);
const today = (timeZone) => new Date().toLocaleDateString('sv', { timeZone }).replaceAll('-', '');
const shop = (index) => `0000000a-0000-4000-8000-${String(index).padStart(12, '0')}`;

test('one row gets the number that a batch would give it, from its INSERT', async () => {
  const numbered = async (of) => [await createRow(t.db, of, {}), await createRow(t.db, of, {})];
  expect(await numbered(tickets)).toMatchObject([
    { sequence: 99n, number: '#99' },
    { sequence: 100n, number: '#100' },
  ]);
  expect(numbers(await numbered(odd))).toEqual(["1 %s' 000", "1 %s' 001"]);
  expect(numbers(await createRows(t.db, odd, [{}, {}]))).toEqual(["1 %s' 002", "1 %s' 003"]);
  expect(await t.record(() => createRow(t.db, invoices, {}))).toHaveLength(4);
});

test('a concern that reads the number gets it as it is stored', async () => {
  expect(await createRow(t.db, linked, {})).toMatchObject({ number: 'INV-00001', slug: 'inv-00001' });
});

test('formats', async () => {
  expect((await createRow(t.db, invoices, {})).number).toBe(`INV-${today('UTC').slice(0, 4)}-00001`);
  expect(await createRows(t.db, tickets, [{}, {}])).toMatchObject([
    { sequence: 99n, number: '#99' },
    { sequence: 100n, number: '#100' },
  ]);
  expect((await createRow(t.db, monthly, {})).number).toBe(`M-${today('UTC').slice(0, 6)}-1`);
  expect((await createRow(t.db, daily, {})).number).toBe(`${today('Pacific/Kiritimati')}-00001`);
});

test('each scope counts on its own; NULL is one, and so is a value in two spellings', async () => {
  const shops = [shop(1), null, shop(2), shop(1).toUpperCase(), undefined, shop(1)];
  const create = async () =>
    (
      await createRows(
        t.db,
        invoices,
        shops.map((id) => ({ shop: id })),
      )
    ).map((row) => row.sequence);
  expect(await create()).toEqual([1, 1, 1, 2, 2, 3]);
  expect(await create()).toEqual([4, 3, 2, 5, 4, 6]);
});

test('a batch may span more scopes than there are locks', async () => {
  const rows = await createRows(
    t.db,
    invoices,
    Array.from({ length: 2200 }, (_, index) => ({ shop: shop(index % 1100) })),
  );
  expect(rows.map((row) => row.sequence).join('')).toBe('1'.repeat(1100) + '2'.repeat(1100));
});

test('a new period starts again', async () => {
  await createRow(t.db, invoices, { sequence: 41, number: 'INV-1999-00041' });
  expect(await createRows(t.db, invoices, [{ sequence: 42, number: 'INV-1999-00042' }, {}])).toMatchObject([
    { sequence: 42 },
    { sequence: 1 },
  ]);
});

if (driver === 'pglite') {
  test('periods change at midnight in the zone', async () => {
    vi.useFakeTimers({ toFake: ['Date'] });
    const at = (time) => vi.setSystemTime(time) && createRow(t.db, daily, {});
    const rows = [await at('2026-03-04T09:00:00Z'), await at('2026-03-04T09:59:00Z'), await at('2026-03-04T10:00:01Z')];
    expect(numbers(rows)).toEqual(['20260304-00001', '20260304-00002', '20260305-00001']);
  });
}

test('a rollback leaves no gap, and a soft-deleted row keeps its number', async () => {
  await softDelete(t.db, tickets, await createRow(t.db, tickets, {}));
  await expect(t.db.transaction((tx) => createRows(tx, tickets, [{}, {}]).then(() => tx.rollback()))).rejects.toThrow(
    'Rollback',
  );
  expect((await createRow(scoped(t.db), tickets, {})).number).toBe('#100');
});

test('a caller’s sequence is kept, and counted on from', async () => {
  expect(numbers(await createRows(t.db, tickets, [{}, { sequence: 200n }]))).toEqual(['#201', '#200']);
  await expect(createRow(t.db, tickets, { sequence: 200n })).rejects.toThrow(ConflictError);
  for (const values of [{ number: '#7' }, { sequence: -1 }, { sequence: 1.5 }, { sequence: sql`1` }]) {
    await expect(createRow(t.db, tickets, values)).rejects.toThrow(ValidationError);
  }
});

test('a row cannot change its number or its scope, but may repeat them', async () => {
  const { id, ...row } = await createRow(t.db, invoices, { shop: shop(1) });
  for (const changes of [{ sequence: 5 }, { number: 'x' }, { shop: null }]) {
    for (const target of [{ id }, allRows])
      await expect(updateRows(t.db, invoices, target, changes)).rejects.toThrow(ValidationError);
  }
  expect(await updateRows(t.db, invoices, { id }, { ...row, note: 'paid' })).toEqual([{ id, ...row, note: 'paid' }]);
});

test('each tenant counts on its own', async () => {
  const rows = [];
  for (const tenant of ['a', 'b', 'a']) rows.push(await createRow(scoped(t.db, { tenant }), orders, {}));
  expect(numbers(rows)).toEqual(['00001', '00001', '00002']);
});

test.each([
  { prefix: 1 },
  { padding: -1 },
  { padding: 21 },
  { startAt: 1.5 },
  { reset: 'week' },
  { timeZone: 'Mars/Olympus' },
  { timeZone: '+02:00' },
])('refuses %j', (options) => {
  expect(() => sequenceColumns(options)).toThrow(ConfigError);
});
