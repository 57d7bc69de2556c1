import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { defineList, paginate, scoped, tenantColumn, withParent } from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';
import { ids } from './schema.js';

const id = () => integer('id').primaryKey();
const boards = pgTable('boards', { id: id(), ...tenantColumn() });
const labels = pgTable('labels', { id: id() });
const cards = pgTable('cards', {
  id: id(),
  boardId: integer('board_id').references(() => boards.id),
  labelId: integer('label_id'),
});
withParent(cards, 'boardId', { inherit: true });

const t = useDatabase(
  { boards, labels, cards },
  {
    relationsV0: (relations) => ({
      ofLabels: relations(labels, ({ many }) => ({ cards: many(cards) })),
      ofCards: relations(cards, ({ one }) => ({
        label: one(labels, { fields: [cards.labelId], references: [labels.id] }),
      })),
    }),
    relationsV1: (r) => ({ labels: { cards: r.many.cards({ from: r.labels.id, to: r.cards.labelId }) } }),
  },
);

test('a relation keeps to the scope that its table has from a parent', async () => {
  await t.query(`insert into boards values (1, 'a'), (2, 'b'); insert into labels values (1);
    insert into cards values (1, 1, 1), (2, 2, 1)`);
  const db = scoped(t.db, { tenant: 'a' });
  const list = defineList(labels, { include: { cards: { always: true } }, filters: { 'cards.id': true } });
  expect(ids((await list(db, 'cards.id=1')).rows[0].cards)).toEqual([1]);
  expect((await list(db, 'cards.id=2')).rows).toEqual([]);
  expect(ids((await paginate(db, db.query.labels.findMany({ with: { cards: true } }), '')).rows[0].cards)).toEqual([1]);
  expect(ids((await paginate(db, db.query.cards.findMany(), '')).rows)).toEqual([1]);
});
