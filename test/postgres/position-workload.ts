import { integer, pgTable, uniqueIndex } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import {
  concernIndexes,
  createRow,
  hardDelete,
  moveHigher,
  moveLower,
  moveTo,
  moveToBottom,
  moveToTop,
  positionColumn,
  restore,
  softDelete,
  softDeleteColumns,
  timestampColumns,
  updateRows,
} from '../../src/index.js';

export const LISTS = 4;
export const ROWS = 400;

export const columns = (order = positionColumn) => ({
  id: integer('id').primaryKey(),
  list: integer('list').notNull(),
  ...order({ scope: 'list', key: 'position' }),
  ...softDeleteColumns(),
  ...timestampColumns(),
});

export const tasks = pgTable('tasks', columns(), (t) => concernIndexes(t));
export const strict = pgTable('strict', columns(), (t) => [uniqueIndex('strict_key').on(t.list, t.position)]);
export const adopted = pgTable('adopted', columns());

export const append = (db, table, id) => createRow(db, table, { id, list: id % LISTS });

// Half of the picks fall on a few rows, so that calls meet on rows as well as on lists.
const row = fc.oneof(fc.nat(11), fc.nat(ROWS - 1)).map((id) => ({ id }));
const draws = fc.sample(fc.tuple(row, row, fc.nat(120)), { seed: 1, numRuns: 800, unbiased: true });

const operations = [
  (db, table, a) => moveHigher(db, table, a),
  (db, table, a) => moveLower(db, table, a),
  (db, table, a) => moveToTop(db, table, a),
  (db, table, a) => moveToBottom(db, table, a),
  (db, table, a, _, position) => moveTo(db, table, a, { position }),
  (db, table, a, b) => moveTo(db, table, a, { before: b }),
  (db, table, a, b) => moveTo(db, table, a, { after: b }),
  (db, table, a, b, number) => updateRows(db, table, [a, b], { list: number % LISTS }),
  (db, table, a) => hardDelete(db, table, { id: Math.max(a.id, 12) }),
  (db, table, a, b) => softDelete(db, table, [a, b]),
  (db, table, a, b) => restore(db, table, [a, b]),
];

/** The `index`th of 800 seeded moves, moves between lists, deletes, soft deletes and restores. */
export const churn = (db, table, index) => operations[index % operations.length](db, table, ...draws[index]);
