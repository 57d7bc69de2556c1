import { eq } from 'drizzle-orm';
import { bigint, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { modelOf } from '../../src/core/concern/model.js';
import {
  createRow,
  hardDelete,
  moveHigher,
  moveLower,
  moveTo,
  moveToTop,
  positionColumn,
  reorder,
  repairPositions,
  softDeleteColumns,
  ValidationError,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const items = pgTable('items', {
  id: text('id').primaryKey(),
  list: bigint('list', { mode: 'bigint' }),
  ...positionColumn({ scope: 'list', column: integer() }),
  ...softDeleteColumns(),
});
const t = useDatabase({ items });
const [A, B, C] = [...'ABC'].map((id) => ({ id }));

/** `A1 B c3`: a letter alone has no position, and a small one is soft-deleted. */
function load(rows, list = 1) {
  const values = rows.split(' ').map(([id, ...digits]) => {
    return `('${id}', ${list}, ${digits.join('') || null}, ${id === id.toLowerCase() ? 'now()' : null})`;
  });
  return t.query(`insert into items values ${values}`);
}

async function shown() {
  const rows = await t.query('select id, position from items where deleted_at is null order by list, position, id');
  return rows.map(({ id, position }) => `${id}${position ?? ''}`).join(' ');
}

function diagnose() {
  const self = modelOf(items).concerns.find(({ name }) => name === 'position');
  return self.definition.diagnose(self, t.db);
}

test.each([
  ['A10 B20 C30', () => moveHigher(t.db, items, C), 'A1 C2 B3'],
  ['A10 B20 C30', () => moveLower(t.db, items, eq(items.position, 10)), 'B1 A2 C3'],
  ['A10 B20 C30', () => moveTo(t.db, items, C, { position: 2 }), 'A1 C2 B3'],
  ['A10 B20 C30', () => createRow(t.db, items, { id: 'D', list: 1n }), 'A10 B20 C30 D31'],
  ['A1 B1 C1', () => moveHigher(t.db, items, B), 'B1 A2 C3'],
  ['A1 B1 C2', () => moveTo(t.db, items, C, { after: A }), 'A1 C2 B3'],
  ['A1 B1 C2', () => hardDelete(t.db, items, A), 'B1 C2'],
  ['A0 B1 C2', () => moveToTop(t.db, items, B), 'B1 A2 C3'],
  ['A0 B1 C2', () => moveHigher(t.db, items, B), 'B1 A2 C3'],
  ['A0 B1 C2 D3', () => moveTo(t.db, items, C, { position: 3 }), 'A1 B2 C3 D4'],
  ['A1700000000 B1700000001', () => moveHigher(t.db, items, B), 'B1700000000 A1700000001'],
  ['A1700000000 B1700000001', () => moveTo(t.db, items, B, { before: A }), 'B1700000000 A1700000001'],
  ['A1 B2147483647', () => moveLower(t.db, items, B), 'A1 B2147483647'],
  ['A1 B2147483647', () => moveTo(t.db, items, B, { position: 2 ** 31 }), 'A1 B2147483647'],
  ['A B1 C2', () => moveLower(t.db, items, C), 'B1 A2 C3'],
  ['A B C', () => moveTo(t.db, items, C, { before: B }), 'A1 C2 B3'],
  ['A B1', () => createRow(t.db, items, { id: 'C', list: 1n }), 'B1 A2 C3'],
  ['A5 B5 C', () => reorder(t.db, items, [C]), 'C1 A2 B3'],
])('a write repairs what it meets: %s (%#)', async (before, write, after) => {
  await load(before);
  await write();
  expect(await shown()).toBe(after);
});

test.each([
  ['moveHigher', () => moveHigher(t.db, items, B)],
  ['moveTo', () => moveTo(t.db, items, B, { position: 1 })],
])('a step by %s fires an update trigger once for each of the two rows', async (_, move) => {
  await load('A1 B2 C3');
  await t.query(`create table fired (id text, was int, now int);
    create function fire() returns trigger language plpgsql
      as $$ begin insert into fired values (new.id, old.position, new.position); return null; end $$;
    create trigger fire after update on items for each row execute function fire()`);
  try {
    await move();
    expect(await t.query('select * from fired order by id')).toEqual([
      { id: 'A', was: 1, now: 2 },
      { id: 'B', was: 2, now: 1 },
    ]);
  } finally {
    await t.query('drop function fire cascade; drop table fired');
  }
});

test('soft-deleted rows that kept their numbers make way under a unique index', async () => {
  await t.query('create unique index items_key on items (list, position)');
  await load('A1 x2 B3 y4 z-1');
  await createRow(t.db, items, { id: 'C', list: 1n });
  await t.query('drop index items_key');
  expect(await shown()).toBe('A1 B2 C3');
});

test('repairPositions works in batches, can be stopped, and keeps the order', async () => {
  await load('A7 B3 C3 D x3');
  await load('E2 F4', 2);
  await load('G1 H2 y2', 3);
  await load('I J', null);
  expect(await diagnose()).toEqual([
    { code: 'broken_list', problem: expect.stringMatching(/^3 lists/), fix: expect.stringMatching(/repairPositions/) },
  ]);

  const stop = new AbortController();
  const first = await repairPositions(t.db, items, {
    batchSize: 1,
    signal: stop.signal,
    onProgress: () => stop.abort(),
  });
  expect((await diagnose())[0].problem).toMatch(/^2 lists/);
  const progress = [];
  const rest = await repairPositions(t.db, items, { batchSize: 3, onProgress: ({ done }) => progress.push(done) });

  expect([first + rest, progress.length, progress.at(-1)]).toEqual([8, 2, rest]);
  expect(await shown()).toBe('B1 C2 A3 D4 E1 F2 G1 H2 I1 J2');
  expect(await diagnose()).toEqual([]);
  expect(await repairPositions(t.db, items)).toBe(0);
  await expect(repairPositions(t.db, items, { batchSize: 0 })).rejects.toThrow(ValidationError);
});
