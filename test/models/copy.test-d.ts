import { sql } from 'drizzle-orm';
import { type PgTable, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import { counterColumn, type Database, duplicateRow, idColumn, type RowOf, slugColumn } from '../../src/index.js';

declare const db: Database;
const boards = pgTable('boards', { ...idColumn(), name: text('name').notNull(), ...slugColumn(), ...counterColumn() });
const lanes = pgTable('lanes', { ...idColumn(), boardId: text('board_id').references(() => boards.id) });
const board = { id: 'a' };

test('the copy is a row of the table', async () => {
  expectTypeOf(await duplicateRow(db, boards, board)).toEqualTypeOf<RowOf<typeof boards>>();
  await duplicateRow(db, boards, board, { values: { name: sql`'a'`, slug: null }, children: [lanes.boardId] });
  await duplicateRow(db, boards, board, { children: () => [lanes.boardId], actor: 1 });
  const generic = <T extends PgTable>(table: T, row: RowOf<T>): Promise<RowOf<T>> => duplicateRow(db, table, row);
  expectTypeOf(generic).toBeFunction();
});

test('values, children and the row are checked', async () => {
  // @ts-expect-error no such column
  await duplicateRow(db, boards, board, { values: { title: 'a' } });
  // @ts-expect-error of another type
  await duplicateRow(db, boards, board, { values: { name: 1 } });
  // @ts-expect-error not nullable
  await duplicateRow(db, boards, board, { values: { name: null } });
  // @ts-expect-error a counter
  await duplicateRow(db, boards, board, { values: { count: 3 } });
  // @ts-expect-error a table is no column
  await duplicateRow(db, boards, board, { children: [lanes] });
  // @ts-expect-error one row only
  await duplicateRow(db, boards, [board]);
});
