import { sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const lanes = pgTable('lanes', { id: integer('id').primaryKey(), ...c.tenantColumn() });
const cards = pgTable('cards', {
  code: text('code').primaryKey(),
  name: text('name'),
  laneId: integer('lane_id')
    .notNull()
    .references(() => lanes.id),
});
c.withParent(cards, 'laneId', { inherit: true });

const t = useDatabase({ lanes, cards });
const app = () => c.managed(t.db, { tenant: 'acme' });
const card = (code, name, laneId = 1) => ({ code, name, laneId });
const stored = () => t.db.select().from(cards).orderBy(cards.code);

beforeEach(async () => {
  await t.db.insert(lanes).values([
    { id: 1, tenantId: 'acme' },
    { id: 2, tenantId: 'other' },
  ]);
  await t.db.insert(cards).values([card('old', 'Old'), card('theirs', 'Theirs', 2)]);
});

const upserts = Object.entries({
  upsertRows: (rows) => c.upsertRows(app(), cards, rows, { on: 'code' }),
  onConflictDoUpdate: (rows) =>
    app()
      .insert(cards)
      .values(rows)
      .onConflictDoUpdate({ target: cards.code, set: { name: sql`excluded.name`, laneId: sql`excluded.lane_id` } }),
});

test.each(upserts)("%s writes a table that inherits its tenant, and no other tenant's row", async (_, upsert) => {
  await upsert(['new', 'old', 'theirs'].map((code) => card(code, 'Mine')));
  const expected = [card('new', 'Mine'), card('old', 'Mine'), card('theirs', 'Theirs', 2)];
  expect(await stored()).toEqual(expected);
  for (const code of ['old', 'newer'])
    await expect(upsert([card(code, 'Moved', 2)])).rejects.toThrow(c.ValidationError);
  expect(await stored()).toEqual(expected);
});

test("findOrCreateRow does not give another tenant's row", async () => {
  const find = (code) => c.findOrCreateRow(app(), cards, card(code, 'Mine'), { on: 'code' });
  expect(await find('old')).toEqual({ row: card('old', 'Old'), created: false });
  expect(await find('new')).toEqual({ row: card('new', 'Mine'), created: true });
  await expect(find('theirs')).rejects.toThrow(c.ConflictError);
});
