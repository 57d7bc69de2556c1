import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  checkDatabase,
  createRow,
  hardDelete,
  moveHigher,
  moveTo,
  nextPosition,
  positionColumn,
  reorder,
  repairPositions,
  restore,
  softDelete,
  softDeleteColumns,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const declare = (options) =>
  pgTable('items', {
    id: text('id').primaryKey(),
    ...positionColumn({ column: integer(), ...options }),
    ...softDeleteColumns(),
  });
const items = declare({ startAt: 0 });
const before = 'create table items (id text primary key, position integer unique, deleted_at timestamptz(3))';
const t = useDatabase({ items }, { migrate: false, before });
const [A, B, C] = [...'ABC'].map((id) => ({ id }));

/** `A0 B c2`: a letter alone has no position, and a small one is soft-deleted. */
function load(rows) {
  const values = rows
    .split(' ')
    .map(([id, ...digits]) => `('${id}', ${digits.join('') || null}, ${id === id.toLowerCase() ? 'now()' : null})`);
  return t.query(`insert into items values ${values}`);
}

async function shown() {
  const rows = await t.query('select id, position from items where deleted_at is null order by position, id');
  return rows.map(({ id, position }) => `${id}${position ?? ''}`).join(' ');
}

const append = (id) => t.db.insert(items).values({ id, position: nextPosition(items) });

test.each([
  ['A0 B1 C2', () => moveHigher(t.db, items, B), 'B0 A1 C2'],
  ['A0 B1 C2', () => moveTo(t.db, items, C, { position: 0 }), 'C0 A1 B2'],
  ['A0 B1 C2', () => reorder(t.db, items, [C, B]), 'C0 B1 A2'],
  ['A0 B1 C2', () => hardDelete(t.db, items, A), 'B0 C1'],
  ['A0', () => softDelete(t.db, items, A).then(() => restore(t.db, items, A)), 'A0'],
  ['A0 B1', () => append('C'), 'A0 B1 C2'],
  ['a-5', () => append('C'), 'C0'],
  ['a0', () => createRow(t.db, items, C), 'C0'],
  ['A B0', () => moveTo(t.db, items, B, { after: A }), 'A0 B1'],
  ['A1 B2 C3', () => repairPositions(t.db, items), 'A0 B1 C2'],
  ['d0 A-3 B7 C', () => repairPositions(t.db, items), 'A0 B1 C2'],
])('a list that counts from 0 stays so: %s (%#)', async (rows, write, after) => {
  await load(rows);
  await write();
  expect(await shown()).toBe(after);
});

test('checkDatabase accepts it, and names the option where it is missing', async () => {
  await load('A0 B1 C2');
  expect(await checkDatabase(t.db, { items })).toEqual([]);
  expect(await checkDatabase(t.db, { items: declare() })).toMatchObject([
    { code: 'broken_list', fix: expect.stringContaining('startAt: 0') },
  ]);
  await t.query("delete from items where id = 'A'");
  expect(await checkDatabase(t.db, { items })).toMatchObject([{ fix: 'Run repairPositions(db, table).' }]);
});

test.each([2, -1, '0', null])('startAt: %j is refused', (startAt) => {
  expect(() => declare({ startAt })).toThrow('startAt must be 0 or 1.');
});
