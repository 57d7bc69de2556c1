import {
  defineList,
  hidden,
  paginate,
  paginateByCursor,
  scoped,
  tenantColumn,
  updateRows,
  withParent,
} from 'drizzle-concerns';
import { desc, gt, sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { alias, integer, pgSchema, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeAll, expect, test } from 'vitest';
import { driver, drizzleMajor, useDatabase } from '../../support/database.js';
import { bothWays, ids, range, walk } from './walk.js';

// A page keeps its order and some of its SQL for the next. These selects look alike, and must not get each other's.

const id = () => integer('id').primaryKey();
const columns = () => ({
  id: id(),
  title: text('title').notNull(),
  body: text('body').notNull(),
  pin: hidden(text('pin')),
});
const archive = pgSchema('archive');
const notes = pgTable('notes', columns());
const oldNotes = archive.table('notes', columns());
const people = pgTable('people', { id: id(), fullName: text().notNull() });
const boards = pgTable('boards', { id: id(), ...tenantColumn() });
const cards = pgTable('cards', { id: id(), boardId: integer('board_id').references(() => boards.id) });

const t = useDatabase(
  { archive, notes, oldNotes, people, boards, cards },
  {
    reset: false,
    relationsV0: (relations) => ({
      ofCards: relations(cards, ({ one }) => ({
        board: one(boards, { fields: [cards.boardId], references: [boards.id] }),
      })),
    }),
    relationsV1: (r) => ({ cards: { board: r.one.boards({ from: r.cards.boardId, to: r.boards.id }) } }),
  },
);

beforeAll(() =>
  t.query(`insert into notes values (1, 'c', 'x', '1'), (2, 'b', 'y', '2'), (3, 'a', 'z', '3');
    insert into archive.notes values (7, 'p', '', ''), (8, 'q', '', ''), (9, 'r', '', '');
    alter table people add full_name text; insert into people values (1, 'camel', 'snake');
    insert into boards values (1, 'a'), (2, 'b');
    insert into cards select n, n % 2 + 1 from generate_series(2500, 1, -1) as n; analyze`),
);

const read = (query, db = t.db, size = 2) => walk((params) => paginateByCursor(db, query, params), size);
const rowsOf = (key, ...values) => bothWays(values.map((value) => ({ [key]: value })));

test('tables and aliases of one name keep their own rows', async () => {
  const titles = (table) => read(t.db.select({ title: table.title }).from(table).orderBy(table.title));
  for (const table of [notes, alias(notes, 'n')]) expect(await titles(table)).toEqual(rowsOf('title', 'a', 'b', 'c'));
  for (const table of [oldNotes, alias(oldNotes, 'n'), alias(oldNotes, 'notes')]) {
    expect(await titles(table)).toEqual(rowsOf('title', 'p', 'q', 'r'));
  }
});

test("an order by another table's column leaves nothing behind for the table's own", async () => {
  const byBody = (table) => read(t.db.select({ id: notes.id }).from(notes).orderBy(desc(table.body)));
  const mistaken = pgSchema('archive').table('notes', { body: integer('body').notNull() });
  await expect(byBody(mistaken)).rejects.toThrow();
  expect(await byBody(notes)).toEqual(rowsOf('id', 3, 2, 1));
});

// In 1.0 the casing belongs to the table.
if (drizzleMajor === 0 && driver === 'pg') {
  test('two databases keep their own casing', async () => {
    const snake = drizzle({ client: t.db.$client, casing: 'snake_case' });
    for (const [plain, name] of [
      [t.db, 'camel'],
      [snake, 'snake'],
    ]) {
      for (const db of [plain, scoped(plain, {})]) {
        const rows = [{ id: 1, fullName: name }];
        expect(await read(db.select().from(people).orderBy(people.fullName), db)).toEqual(bothWays(rows));
        expect(await updateRows(db, people, { id: 1 }, { fullName: name })).toEqual(rows);
      }
    }
  });
}

// Only 1.0 can give a column another name.
if (drizzleMajor === 1) {
  const labels = (column) => t.db.select({ label: column.as('label') }).from(notes);

  test('two columns under one name keep their own values', async () => {
    expect(await read(labels(notes.title).orderBy(notes.id))).toEqual(rowsOf('label', 'c', 'b', 'a'));
    expect(await read(labels(notes.body).orderBy(notes.id))).toEqual(rowsOf('label', 'x', 'y', 'z'));
  });

  test("a column under another's name does not stand for it in the order", async () => {
    const query = t.db.select({ label: notes.body.as('title') }).from(notes);
    expect(await read(query.orderBy(notes.title))).toEqual(rowsOf('label', 'z', 'y', 'x'));
  });
}

test('a page with relations keeps its order under any plan', () =>
  t.db.transaction(async (tx) => {
    const settings = {
      enable_nestloop: 'off',
      enable_indexscan: 'off',
      parallel_setup_cost: '0',
      parallel_tuple_cost: '0',
      min_parallel_table_scan_size: '0',
      jit: 'off',
    };
    for (const [name, value] of Object.entries(settings)) {
      await tx.execute(sql`select set_config(${name}, ${value}, true)`);
    }
    const query = tx.query.cards.findMany({ with: { board: true }, orderBy: (card) => [card.id] });
    for (const page of [1, 12, 14, 28]) {
      const first = (page - 1) * 90 + 1;
      expect(ids(await paginate(tx, query, { page, per_page: 90 }))).toEqual(range(first, Math.min(first + 89, 2500)));
    }
    const list = defineList(cards, { include: { board: { always: true } }, pagination: { type: 'cursor' } });
    const { forwards, backwards } = await walk((params) => list(tx, params, { where: gt(cards.id, 2400) }), 40);
    expect(ids({ rows: forwards })).toEqual(range(2401, 2500));
    expect(backwards).toEqual(forwards);
  }));

test('a scope that a table gets after its first page holds for the next', async () => {
  const db = scoped(t.db, { tenant: 'a' });
  const list = defineList(cards, { include: { board: { always: true } }, pagination: { type: 'cursor' } });
  const pages = async (from) => [
    ids(await paginateByCursor(from, t.db.select().from(cards), 'per_page=2')),
    ids(await paginate(from, t.db.query.cards.findMany({ with: { board: true } }), 'per_page=2')),
    ids(await list(from, 'per_page=2')),
  ];
  const thrice = (...all) => [all, all, all];
  expect(await pages(t.db)).toEqual(thrice(1, 2));
  expect(await pages(db)).toEqual(thrice(1, 2));
  expect((await list(db, 'per_page=2')).rows.map(({ board }) => board?.id)).toEqual([undefined, 1]);
  await db.update(cards).set({ boardId: 2 }).where(sql`false`);

  withParent(cards, 'boardId', { inherit: true });
  expect(await pages(db)).toEqual(thrice(2, 4));
  expect(await pages(t.db)).toEqual(thrice(1, 2));
  expect(await db.update(cards).set({ id: 1 }).where(sql`${cards.id} = 1`).returning()).toEqual([]);
});
