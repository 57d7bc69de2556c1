import { sql } from 'drizzle-orm';
import { integer, jsonb, pgSchema, pgTable, text, uniqueIndex } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { insertOnConflict } from '../../src/core/upsert/on-conflict.js';
import {
  ConfigError,
  concernIndexes,
  createRows,
  notDeleted,
  positionColumn,
  scoped,
  slugColumn,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  timestampColumns,
  uniqueWhileLive,
  ValidationError,
  withDeleted,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const shop = pgSchema('shop');
const stockColumns = () => ({
  sku: text('sku').notNull().unique(),
  email: text('email'),
  count: integer('count').notNull().default(5),
  data: jsonb('data'),
});
const stock = shop.table('stock', stockColumns(), (t) => [uniqueIndex('stock_email').on(sql`lower(${t.email})`)]);
const twin = pgTable('twin', stockColumns(), (t) => [uniqueIndex('twin_email').on(sql`lower(${t.email})`)]);
const cards = pgTable(
  'cards',
  {
    id: integer('id').primaryKey(),
    code: text('code'),
    title: text('title').notNull(),
    list: integer('list').notNull().default(1),
    ...tenantColumn(),
    ...slugColumn({ from: 'title' }),
    ...positionColumn({ scope: 'list' }),
    ...softDeleteColumns(),
    ...timestampColumns(),
  },
  (t) => [...concernIndexes(t), uniqueWhileLive(t, t.code)],
);
const t = useDatabase({ shop, stock, twin, cards });
const acme = () => scoped(t.db, { tenant: 'acme' });

const stored = [
  { sku: 'a', email: 'A@x', count: 1 },
  { sku: 'b', count: 20 },
];

test.each([
  [
    'any rule, and repeats within the call',
    [{ sku: 'c', email: 'a@X' }, { sku: 'c' }, { sku: 'c', email: 'e' }, { sku: 'a' }, { sku: 'd', email: 'E' }],
    () => ({}),
  ],
  ['one rule', [{ sku: 'b' }, { sku: 'z' }, { sku: sql`lower('A')` }], (table) => ({ target: table.sku })],
  [
    'excluded, with its defaults and the stored row',
    [{ sku: 'n', count: 2 }, { sku: 'b' }, { sku: 'a', count: sql`3 + 4`, data: { a: ['"\\'] } }],
    (table) => ({
      target: table.sku,
      set: { count: sql`${table.count} + excluded.count`, data: sql`EXCLUDED."data"` },
    }),
  ],
  [
    'setWhere',
    [{ sku: 'b' }, { sku: 'a' }],
    (table) => ({ target: [table.sku], set: { data: { n: 1 } }, setWhere: sql`excluded.count > ${table.count}` }),
  ],
])('does what PostgreSQL does: %s', async (_, rows, clauseOf) => {
  for (const table of [stock, twin]) await t.db.insert(table).values(stored);
  const clause = clauseOf(twin);
  const native = t.db.insert(twin).values(rows)[clause.set ? 'onConflictDoUpdate' : 'onConflictDoNothing'](clause);
  expect(await insertOnConflict(t.db, stock, rows, clauseOf(stock))).toEqual(await native.returning());
  const all = (table) => t.db.select().from(table).orderBy(table.sku);
  expect(await all(stock)).toEqual(await all(twin));
});

test('refuses one key twice in an update, and a target without a constraint', async () => {
  const twice = insertOnConflict(t.db, stock, [{ sku: 'a' }, { sku: 'a' }], { target: stock.sku, set: { count: 1 } });
  await expect(twice).rejects.toThrow(ValidationError);
  await expect(insertOnConflict(t.db, stock, [{ sku: 'a' }], { target: stock.count })).rejects.toThrow(ConfigError);
});

test('keeps lists and slugs, on a partial index', async () => {
  await createRows(
    acme(),
    cards,
    [1, 2].map((id) => ({ id, code: `c${id}`, title: 'Same' })),
  );
  const set = Object.fromEntries(['list', 'slug', 'title'].map((key) => [key, sql.raw(`excluded.${key}`)]));
  const rows = await insertOnConflict(
    acme(),
    cards,
    [
      { id: 8, code: 'c1', title: 'Moved', list: 2 },
      { id: 9, code: 'c9', title: 'Same' },
    ],
    {
      target: [cards.tenantId, cards.code],
      targetWhere: notDeleted(cards),
      set: { ...set, tenantId: sql`excluded.tenant_id`, updatedAt: sql`excluded.updated_at` },
    },
  );
  expect(rows).toMatchObject([
    { id: 1, title: 'Moved', slug: 'same', list: 2, position: 1 },
    { id: 9, slug: 'same-3', list: 1, position: 2, tenantId: 'acme' },
  ]);
});

test("leaves another tenant's row alone, and a deleted one unless setWhere asks for it", async () => {
  await createRows(scoped(t.db, { tenant: 'other' }), cards, [{ id: 1, title: 'Theirs' }]);
  await softDelete(acme(), cards, await createRows(acme(), cards, [{ id: 2, title: 'Gone' }]));
  const rows = [1, 2].map((id) => ({ id, title: 'Mine' }));
  const clause = { target: cards.id, set: { title: sql`excluded.title` } };
  expect(await insertOnConflict(acme(), cards, rows, clause)).toEqual([]);
  const lifted = await insertOnConflict(acme(), cards, rows, { ...clause, setWhere: withDeleted(cards) });
  expect(lifted).toMatchObject([{ id: 2, title: 'Mine' }]);
  expect((await t.db.select().from(cards).orderBy(cards.id)).map(({ title }) => title)).toEqual(['Theirs', 'Mine']);
});
