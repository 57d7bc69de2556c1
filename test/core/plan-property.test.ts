import { sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
  defineConcern,
  positionColumn,
  restore,
  slugColumn,
  softDeleteColumns,
  updateRows,
  withCounter,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

// A chain: title → summary → slug and lane → position and counter; note → deletedAt → position, counter and label.
const CONCERNS = [
  (name) =>
    defineConcern({
      name,
      references: () => ({ from: 'title' }),
      columns: () => ({ summary: text() }),
      create: () => ({ assign: ({ title }) => ({ summary: `on ${title}` }) }),
      update: (_, { touches }) =>
        touches('title')
          ? { fill: (_tx, changes) => changes.map((change) => change.set({ summary: `on ${change.next.title}` })) }
          : undefined,
    }),
  (name) =>
    defineConcern({
      name,
      references: () => ({ from: 'summary' }),
      writes: () => ['lane'],
      columns: () => ({ spare: text() }),
      create: () => ({ assign: ({ summary }) => ({ lane: summary.length % 3 }) }),
      update: (_, { touches }) =>
        touches('summary')
          ? { fill: (_tx, changes) => changes.map((change) => change.set({ lane: change.next.summary.length % 3 })) }
          : undefined,
    }),
  (name) =>
    defineConcern({
      name,
      columns: () => ({ junk: text() }),
      create: () => ({ assign: ({ note }) => (note === 'junk' ? { deletedAt: new Date(0) } : undefined) }),
      update: (_, { set }) => (set.note === 'junk' ? { set: { deletedAt: new Date(0) } } : undefined),
    }),
  (name) =>
    defineConcern({
      name,
      columns: () => ({ label: text() }),
      update: (_, { set }) =>
        'deletedAt' in set ? { set: { label: sql`concat(label, ${set.deletedAt ? '-' : '+'}::text)` } } : undefined,
    }),
];

function schemaOf(names, order) {
  const sets = [
    ...CONCERNS.map((define, index) => define(names[index]).columns()),
    slugColumn({ from: 'summary' }),
    positionColumn({ scope: 'lane' }),
    softDeleteColumns(),
  ];
  const lanes = pgTable('lanes', { id: integer('id').primaryKey(), ...counterColumn() });
  const own = { id: integer('id').primaryKey(), title: text('title'), note: text('note'), lane: integer('lane') };
  const cards = pgTable('cards', Object.assign(own, ...order.map((index) => sets[index])), (t) => concernIndexes(t));
  return { lanes, cards: withCounter(cards, 'lane', lanes.count) };
}

// They sort before, between and after the built-in concerns.
const NAMES = ['aa', 'ab', 'd', 'junk', 'q', 'so', 'trash', 'zz'];
const ORDER = [0, 1, 2, 3, 4, 5, 6];
const t = useDatabase(schemaOf(NAMES, ORDER));

const id = fc.integer({ min: 1, max: 5 });
const title = fc.constantFrom('a', 'bb', 'ccc', 'a!');
const call = fc.oneof(
  fc.record({ ids: fc.uniqueArray(id, { minLength: 1, maxLength: 3 }), changes: fc.record({ title }) }),
  fc.record({ ids: fc.uniqueArray(id, { minLength: 1, maxLength: 2 }), changes: fc.constant({ note: 'junk' }) }),
  fc.record({ back: id }),
  fc.record({ create: fc.record({ title, note: fc.constantFrom(null, 'junk') }) }),
);

async function outcome({ lanes, cards }, calls) {
  await t.reset();
  await createRows(t.db, lanes, [{ id: 0 }, { id: 1 }, { id: 2 }]);
  await createRows(
    t.db,
    cards,
    ['a', 'bb', 'a', 'ccc', 'bb'].map((text, index) => ({ id: index + 1, title: text })),
  );
  for (const [index, { ids, changes, back, create }] of calls.entries()) {
    if (create) await createRow(t.db, cards, { id: 10 + index, ...create });
    else if (back) await restore(t.db, cards, { id: back });
    else
      await updateRows(
        t.db,
        cards,
        ids.map((key) => ({ id: key })),
        changes,
      );
  }
  return { cards: await t.query('select * from cards order by id'), lanes: await t.query('table lanes order by id') };
}

test('the names of concerns and the order of their spreads decide nothing', async () => {
  const names = fc.shuffledSubarray(NAMES, { minLength: CONCERNS.length });
  const order = fc.shuffledSubarray(ORDER, { minLength: ORDER.length });
  const property = fc.asyncProperty(names, order, fc.array(call, { minLength: 3, maxLength: 6 }), async (...given) => {
    const rows = await outcome(schemaOf(given[0], given[1]), given[2]);
    expect(rows).toEqual(await outcome(schemaOf(NAMES, ORDER), given[2]));
    for (const card of rows.cards) expect(card.slug).toMatch(new RegExp(`^on-${card.title.replace('!', '')}(-\\d+)?$`));
    for (const lane of rows.lanes) {
      const live = rows.cards.filter((card) => card.summary.length % 3 === lane.id && card.deleted_at === null);
      expect(live.map(({ position }) => position).sort()).toEqual(live.map((_, index) => index + 1));
      expect(lane.count).toBe(live.length);
    }
  });
  await fc.assert(property, { seed: 13, numRuns: 12 });
});
