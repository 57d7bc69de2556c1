import { alias, bigint, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  byPosition,
  concernIndexes,
  createRow,
  idColumn,
  lockList,
  moveHigher,
  moveTo,
  nextPosition,
  positionColumn,
  rankColumn,
  reorder,
  repairPositions,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

const tasks = pgTable('tasks', { ...idColumn(), list: integer(), ...positionColumn({ scope: 'list' }) }, (t) =>
  concernIndexes(t),
);
const cards = pgTable('cards', { ...idColumn(), ...rankColumn({ key: 'place' }) });
const manual = pgTable('manual', { ...idColumn(), ...positionColumn({ managed: false }) });
const legacy = pgTable('legacy', positionColumn({ key: 'sortOrder', column: bigint({ mode: 'bigint' }) }));
const plain = pgTable('plain', { ...idColumn(), position: integer(), name: text() });
type Task = typeof tasks.$inferSelect;

test('rows follow the key and the column', () => {
  expectTypeOf<Task>().toEqualTypeOf<{ id: string; list: number | null; position: number }>();
  expectTypeOf<typeof cards.$inferSelect>().toEqualTypeOf<{ id: string; place: string }>();
  expectTypeOf<typeof legacy.$inferSelect>().toEqualTypeOf<{ sortOrder: bigint | null }>();
});

test('only helpers fill the column, and only where it is managed', () => {
  createRow(db, tasks, {});
  createRow(db, cards, {});
  db.insert(tasks).values({ position: nextPosition(tasks, { list: null }) });
  // @ts-expect-error
  db.insert(tasks).values({});
  // @ts-expect-error
  createRow(db, manual, {});
});

test('verbs give rows, or their number', async () => {
  expectTypeOf(await moveHigher(db, tasks, { id: 'a' })).toEqualTypeOf<Task[]>();
  expectTypeOf(await moveTo(db, cards, { id: 'a' }, { position: 1 }, { returning: false })).toEqualTypeOf<number>();
  expectTypeOf(await reorder(db, tasks, [{ id: 'a' }])).toEqualTypeOf<Task[]>();
  expectTypeOf(await repairPositions(db, cards)).toEqualTypeOf<number>();
  withHooks(tasks, { afterMoveTo: ({ rows }) => expectTypeOf(rows).toEqualTypeOf<Task[]>() });
  db.select()
    .from(tasks)
    .orderBy(byPosition(alias(tasks, 'other')), byPosition(cards), byPosition(plain.position));
});

test('mistakes do not compile', () => {
  // @ts-expect-error
  positionColumn({ direction: 'sideways' });
  // @ts-expect-error
  byPosition(plain);
  // @ts-expect-error
  moveHigher(db, plain, { id: 'a' });
  // @ts-expect-error
  moveTo(db, tasks, { id: 'a' }, { position: 1, before: { id: 'b' } });
  // @ts-expect-error
  moveTo(db, tasks, { id: 'a' }, { after: { id: 1 } });
  // @ts-expect-error
  nextPosition(cards);
  // @ts-expect-error
  lockList(db, tasks, { lst: 1 });
  // @ts-expect-error
  withHooks(plain, { afterReorder: () => {} });
});
