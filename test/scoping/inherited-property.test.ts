import { eq } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scoped, softDeleteColumns, tenantColumn, withParent } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => integer('id').primaryKey();
const boards = pgTable('boards', { id: id(), ...tenantColumn(), ...softDeleteColumns() });
const lanes = pgTable('lanes', { id: id(), up: integer('up').references(() => boards.id), ...softDeleteColumns() });
const cards = pgTable('cards', { id: id(), up: integer('up').references(() => lanes.id), mark: integer('mark') });
withParent(lanes, 'up', { inherit: true });
withParent(cards, 'up', { inherit: true });
const t = useDatabase({ boards, lanes, cards });

const six = (record) =>
  fc
    .array(fc.record(record), { minLength: 6, maxLength: 6 })
    .map((rows) => rows.map((row, at) => ({ ...row, id: at + 1 })));
const deletedAt = fc.constantFrom(null, null, null, new Date(0));
const up = fc.option(fc.integer({ min: 1, max: 6 }), { freq: 8 });
const data = fc.tuple(
  six({ tenantId: fc.constantFrom('a', 'a', 'b'), deletedAt }),
  six({ up, deletedAt }),
  six({ up }),
);

test('reads, joins and writes reach the rows whose every parent shows, and no others', async () => {
  let shown = 0;
  for (const [someBoards, someLanes, someCards] of fc.sample(data, { seed: 16, numRuns: 10 })) {
    await t.reset();
    await t.db.insert(boards).values(someBoards);
    await t.db.insert(lanes).values(someLanes);
    await t.db.insert(cards).values(someCards);
    const showsBoard = (board) => board?.tenantId === 'a' && !board.deletedAt;
    const showsLane = (lane) => lane && !lane.deletedAt && showsBoard(someBoards[lane.up - 1]);
    const expected = someCards.filter((card) => showsLane(someLanes[card.up - 1])).map(({ id }) => id);
    shown += expected.length;

    const db = scoped(t.db, { tenant: 'a' });
    const fields = { id: cards.id };
    for (const query of [
      db.select(fields).from(cards),
      db.select(fields).from(lanes).leftJoin(cards, eq(cards.up, lanes.id)),
      db.select(fields).from(lanes).fullJoin(cards, eq(cards.id, lanes.id)),
      db.update(cards).set({ mark: 1 }).returning(fields),
      db.delete(cards).returning(fields),
    ])
      expect((await query).flatMap((row) => row?.id ?? []).sort()).toEqual(expected);
    expect(await t.db.$count(cards)).toBe(6 - expected.length);
  }
  expect(shown).toBeGreaterThan(5);
  expect(shown).toBeLessThan(55);
});
