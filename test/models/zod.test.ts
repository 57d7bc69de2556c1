import { pgTable, text } from 'drizzle-orm/pg-core';
import { createInsertSchema, createSelectSchema, createUpdateSchema } from 'drizzle-zod';
import { expect, test } from 'vitest';
import {
  concernIndexes,
  createRow,
  expiryColumns,
  idColumn,
  normalized,
  positionColumn,
  publishColumns,
  scheduleColumns,
  searchColumn,
  slugColumn,
  softDeleteColumns,
  tagsColumn,
  timestampColumns,
  tokenColumn,
  updateRows,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const articles = pgTable(
  'articles',
  {
    ...idColumn(),
    title: normalized(text().notNull(), 'squish'),
    ...slugColumn({ from: 'title' }),
    ...positionColumn(),
    ...tokenColumn(),
    ...tagsColumn(),
    ...searchColumn({ from: 'title' }),
    ...publishColumns(),
    ...scheduleColumns(),
    ...expiryColumns(),
    ...softDeleteColumns(),
    ...timestampColumns(),
  },
  (columns) => concernIndexes(columns),
);
const newArticle = createInsertSchema(articles, { title: (title) => title.min(3) }).partial({
  slug: true,
  position: true,
});
withHooks(articles, { validateCreate: newArticle, validateUpdate: createUpdateSchema(articles) });
const t = useDatabase({ articles });

test('an insert schema asks for what an ordinary insert needs, and has no generated column', () => {
  const schema = createInsertSchema(articles);
  const missing = schema.safeParse({}).error.issues.map(({ path }) => path[0]);
  expect(missing).toEqual(['title', 'slug', 'position']);
  expect(schema.shape).not.toHaveProperty('search');
});

test('a parsed body makes a row that the select schema accepts', async () => {
  const row = await createRow(t.db, articles, newArticle.parse({ title: 'Hello   World', tags: ['A'] }));
  expect(row).toMatchObject({ title: 'Hello World', slug: 'hello-world', position: 1, tags: ['a'] });
  expect(createSelectSchema(articles).parse(row)).toEqual(row);
  expect(createSelectSchema(articles).safeParse({ ...row, position: '1' }).success).toBe(false);
});

test('the schemas serve as validators', async () => {
  await expect(createRow(t.db, articles, { title: ' a  ' })).rejects.toMatchObject({ details: [{ field: 'title' }] });
  const row = await createRow(t.db, articles, { title: 'Fine' });
  await expect(updateRows(t.db, articles, row, { title: 7 })).rejects.toMatchObject({ details: [{ field: 'title' }] });
});
