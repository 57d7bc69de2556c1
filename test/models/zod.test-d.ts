import { pgTable, text } from 'drizzle-orm/pg-core';
import { createInsertSchema, createSelectSchema } from 'drizzle-zod';
import { expectTypeOf, test } from 'vitest';
import {
  createRow,
  idColumn,
  normalized,
  positionColumn,
  publishColumns,
  searchColumn,
  slugColumn,
  stateColumn,
  tagsColumn,
  timestampColumns,
  tokenColumn,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

const articles = pgTable('articles', {
  ...idColumn(),
  title: normalized(text().notNull(), 'squish'),
  ...slugColumn({ from: 'title' }),
  ...positionColumn(),
  ...tokenColumn(),
  ...tagsColumn(),
  ...stateColumn({ states: ['open', 'shut'], default: 'open', transitions: { shut: { from: 'open', to: 'shut' } } }),
  ...searchColumn({ from: 'title' }),
  ...publishColumns(),
  ...timestampColumns(),
});

test('a select schema gives the row type', () => {
  expectTypeOf(createSelectSchema(articles).parse({})).toEqualTypeOf<typeof articles.$inferSelect>();
});

test('an insert schema gives what an insert and createRow take', () => {
  const values = createInsertSchema(articles).parse({});
  expectTypeOf<keyof typeof values>().toEqualTypeOf<keyof typeof articles.$inferInsert>();
  db.insert(articles).values(values);
  createRow(db, articles, createInsertSchema(articles).partial({ slug: true, position: true }).parse({}));
});
