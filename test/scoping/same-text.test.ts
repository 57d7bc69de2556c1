import { and, eq, inArray, sql } from 'drizzle-orm';
import { alias, integer, pgSchema, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import { managed, scoped, updateRows } from '../../src/index.js';
import { snakeCaseTable, useDatabase } from '../support/database.js';

const shop = pgSchema('the shop');
const inSchema = shop.table('items', { id: integer('id').primaryKey(), fullName: text('Full name') });
const cased = snakeCaseTable('items', { id: integer().primaryKey(), fullName: text() });
const t = useDatabase({ shop, inSchema, cased }, { casing: 'snake_case' });

describe.each([
  ['in a schema', inSchema],
  ['with casing', cased],
])('a table %s that has no scope', (_, items) => {
  const other = alias(items, 'other');
  const some = and(inArray(items.id, [1, 2]), sql`${items.fullName} <> ${"it's"}`.inlineParams());
  const queries = {
    select: (db) => db.select().from(items).where(some).orderBy(items.fullName),
    'select of an alias': (db) => db.select().from(other).where(eq(other.id, 1)),
    join: (db) => db.select().from(items).innerJoin(other, eq(other.id, items.id)),
    insert: (db) =>
      db
        .insert(items)
        .values([{ id: 1, fullName: '$1' }, { id: 2 }])
        .onConflictDoUpdate({ target: items.id, set: { fullName: null } })
        .returning(),
    update: (db) =>
      db
        .update(items)
        .set({ fullName: 'x' })
        .where(some)
        .returning({ id: items.id, loud: sql`upper(${items.fullName})` }),
    delete: (db) => db.delete(items).where(some).returning(),
  };

  test.each(Object.entries(queries))('its %s is written as Drizzle writes it, the second time too', (_, query) => {
    const plain = query(t.db).toSQL();
    for (const db of [scoped(t.db), managed(t.db)]) expect(query(db).toSQL()).toEqual(plain);
  });

  test("a helper's update tells its own columns from those of a subquery", async () => {
    await t.db.insert(items).values([1, 2, 3].map((id) => ({ id, fullName: `Item ${id}` })));
    const next = sql`(${t.db.select({ name: other.fullName }).from(other).where(sql`${other.id} = ${items.id} + 1`)})`;
    for (const id of [1, 2]) {
      const rows = await updateRows(t.db, items, { id }, { fullName: next });
      expect(rows).toEqual([{ id, fullName: `Item ${id + 1}` }]);
    }
  });
});
