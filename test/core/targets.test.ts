import { and, eq, sql } from 'drizzle-orm';
import {
  bigint,
  date,
  integer,
  numeric,
  pgEnum,
  pgTable,
  primaryKey,
  smallint,
  text,
  timestamp,
  uuid,
} from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  createRow,
  createRows,
  hardDelete,
  softDelete,
  softDeleteColumns,
  TargetError,
  updateRows,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const notes = pgTable('notes', { id: integer('id').primaryKey(), a: integer('a'), ...softDeleteColumns() });
const pairs = pgTable(
  'pairs',
  { left: text('left').notNull(), right: smallint('right').notNull(), a: integer('a') },
  (t) => [primaryKey({ columns: [t.left, t.right] })],
);
const keyless = pgTable('keyless', { a: integer('a') });
const tone = pgEnum('tone', ['low', 'high']);
const keyed = (name, column) => pgTable(`by_${name}`, { id: column.primaryKey() });
const keyTypes = [
  ['integer', keyed('integer', integer('id')), 7, ['abc', 1.5, 2 ** 31, '', Number.NaN, true, {}]],
  [
    'bigint',
    keyed('bigint', bigint('id', { mode: 'bigint' })),
    9007199254740993n,
    [2n ** 63n, '1e3', 9007199254740992],
  ],
  ['uuid', keyed('uuid', uuid('id')), '0b9c7a52-6f0e-4d0c-8a53-2f0f6d7c1e11', ['abc', 7, '0b9c7a52']],
  ['text', keyed('text', text('id')), 'a"\\,{NULL}', ['a\0', 7, {}]],
  ['enum', keyed('enum', tone('id')), 'low', ['middle', 1]],
  ['numeric', keyed('numeric', numeric('id')), '1.5', ['1,5', '1e999999']],
  ['money', keyed('money', numeric('id', { precision: 5, scale: 2 })), '1.50', ['1.504', '77777']],
  [
    'seconds',
    keyed('seconds', timestamp('id', { precision: 0, withTimezone: true })),
    new Date(0),
    [new Date(4), new Date(5)],
  ],
  ['date', keyed('date', date('id')), '2026-02-28', ['2026-02-30', '0000-01-01', 'soon', 7]],
  ['timestamp', keyed('timestamp', timestamp('id')), new Date(5), [new Date(Number.NaN), 'soon', 5]],
];

const t = useDatabase({ notes, pairs, keyless, tone, ...keyTypes.map(([, table]) => table) });
const seed = () =>
  createRows(
    t.db,
    notes,
    [1, 2, 3].map((id) => ({ id, a: id })),
  );
const ids = (rows) => rows.map((row) => row.id).sort();

test('a condition, a key, a row, an array and allRows', async () => {
  const rows = await seed();
  const reached = async (target) => ids(await updateRows(t.db, notes, target, { a: sql`a` }));
  expect(await reached(eq(notes.a, 2))).toEqual([2]);
  expect(await reached({ id: 3 })).toEqual([3]);
  expect(await reached(Object.assign(Object.create(null), { id: 3 }))).toEqual([3]);
  expect(await reached({ ...rows[0], a: 99 })).toEqual([1]);
  expect(await reached([rows[0], { id: 3 }, { id: 3 }, { id: 9 }])).toEqual([1, 3]);
  expect(await reached(allRows)).toEqual([1, 2, 3]);
  expect(await t.record(async () => expect(await reached([])).toEqual([]))).toEqual([]);
});

test('more keys than a statement has parameters', async () => {
  await seed();
  expect(
    await hardDelete(
      t.db,
      notes,
      Array.from({ length: 70_000 }, (_, id) => ({ id: id + 2 })),
      { returning: false },
    ),
  ).toBe(2);
});

test('a composite key must be whole', async () => {
  const rows = await createRows(t.db, pairs, [
    { left: 'a', right: 1 },
    { left: 'a', right: 2 },
    { left: 'b', right: 1 },
    { left: 'b', right: 2 },
  ]);
  expect(await hardDelete(t.db, pairs, [rows[0], rows[3]])).toHaveLength(2);
  expect(await hardDelete(t.db, pairs, rows[1])).toEqual([rows[1]]);
  await expect(hardDelete(t.db, pairs, { left: 'b' })).rejects.toThrow(/primary key \(left, right\)/);
});

test.each([
  [undefined],
  [null],
  [and(undefined)],
  [sql``],
  [{}],
  [{ id: undefined }],
  [{ id: null }],
  [{ a: 1 }],
  [[{ id: 1 }, {}]],
  [1],
  ['1'],
  [true],
  [[undefined]],
])('target %#: TargetError, and nothing is written', async (target) => {
  await seed();
  await expect(hardDelete(t.db, notes, target)).rejects.toThrow(TargetError);
  await expect(softDelete(t.db, notes, target)).rejects.toThrow(TargetError);
  await expect(updateRows(t.db, notes, target, {})).rejects.toThrow(TargetError);
  expect(await t.db.$count(notes, sql`deleted_at is null`)).toBe(3);
});

test('a table or a column is no target, though it has the key’s name', async () => {
  await seed();
  for (const target of [notes, { id: notes.id }, { id: sql`id` }])
    await expect(hardDelete(t.db, notes, target)).rejects.toThrow(TargetError);
});

test('a table without a primary key takes conditions only', async () => {
  const row = await createRow(t.db, keyless, { a: 1 });
  await expect(hardDelete(t.db, keyless, row)).rejects.toThrow(TargetError);
  expect(await hardDelete(t.db, keyless, eq(keyless.a, 1))).toEqual([row]);
});

test('an `or` in raw SQL does not reach a deleted row', async () => {
  await seed();
  await softDelete(t.db, notes, { id: 2 });
  for (const target of [sql`a = 1 or a = 2`, sql`a = 2 or a = 1`])
    expect(ids(await updateRows(t.db, notes, target, { a: sql`a` }))).toEqual([1]);
  expect(ids(await hardDelete(t.db, notes, sql`a = 1 or a = 2`))).toEqual([1, 2]);
});

describe('a key that the column cannot hold matches nothing', () => {
  test.each(keyTypes)('%s', async (_, table, id, misfits) => {
    const row = await createRow(t.db, table, { id });
    for (const misfit of misfits) expect(await hardDelete(t.db, table, { id: misfit })).toEqual([]);
    expect(
      await hardDelete(
        t.db,
        table,
        misfits.map((misfit) => ({ id: misfit })),
      ),
    ).toEqual([]);
    expect(await hardDelete(t.db, table, [...misfits.map((misfit) => ({ id: misfit })), row, row])).toEqual([row]);
  });
});
