import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import { type Database, findOrCreateRow, slugColumn, updateEach, upsertRows } from '../../src/index.js';

declare const db: Database;
const products = pgTable('products', {
  id: integer('id').primaryKey().generatedAlwaysAsIdentity(),
  sku: text('sku').notNull().unique(),
  ...slugColumn({ from: 'sku' }),
});
type Product = typeof products.$inferSelect;

test('an upsert takes new rows and column keys, and gives rows or numbers', async () => {
  const result = await upsertRows(db, products, [{ sku: 'a' }], { on: 'sku', update: ['slug'] });
  expectTypeOf(result.unchanged).toEqualTypeOf<Product[]>();
  const counts = await upsertRows(db, products, [], { on: ['sku'], returning: false });
  expectTypeOf(counts.skipped).toEqualTypeOf<number>();
  expectTypeOf((await findOrCreateRow(db, products, { sku: 'a' }, { on: 'sku' })).row).toEqualTypeOf<Product>();
  // @ts-expect-error: no such column
  await upsertRows(db, products, [], { on: 'name' });
  // @ts-expect-error: sku is required
  await upsertRows(db, products, [{}], { on: 'sku' });
});

test('updateEach takes a key that no insert may give', async () => {
  expectTypeOf(await updateEach(db, products, [{ id: 1, sku: 'b' }])).toEqualTypeOf<Product[]>();
  // @ts-expect-error: sku is text
  await updateEach(db, products, [{ id: 1, sku: 2 }]);
});
