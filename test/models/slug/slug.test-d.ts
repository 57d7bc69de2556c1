import { integer, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  backfillSlugs,
  concernIndexes,
  createRow,
  findBySlug,
  findBySlugOrId,
  hasSlug,
  idColumn,
  nextSlug,
  resolveSlug,
  slugColumn,
  slugHistoryTable,
} from '../../../src/index.js';
import type { Database } from '../../support/drivers.js';

declare const db: Database;

const history = slugHistoryTable();
const posts = pgTable(
  'posts',
  { ...idColumn(), title: text().notNull(), ...slugColumn({ from: 'title', history }) },
  (t) => concernIndexes(t),
);
const pages = pgTable('pages', {
  ...idColumn(),
  name: text(),
  siteId: integer().notNull(),
  lang: text(),
  ...slugColumn({ scope: ['siteId', 'lang'], key: 'path', column: varchar({ length: 20 }) }),
});
const plain = pgTable('plain', { ...idColumn(), slug: text() });

test('the slug is optional in createRow and required in an ordinary insert', async () => {
  expectTypeOf(await createRow(db, posts, { title: 'A' })).toEqualTypeOf<{ id: string; title: string; slug: string }>();
  db.insert(posts).values({ title: 'A', slug: nextSlug(posts, 'A') });
  // @ts-expect-error: nothing fills it here
  db.insert(posts).values({ title: 'A' });
});

test('the types follow key and column', () => {
  expectTypeOf<typeof pages.$inferSelect.path>().toEqualTypeOf<string | null>();
  hasSlug(pages, 'a').matches({ path: null });
});

test('build sees the keys in fields', () => {
  slugColumn({ from: { fields: ['first', 'last'], build: (row) => `${row.first} ${row.last}` } });
  slugColumn({ from: { fields: ['first'], build: (row: { first: string }) => row.first.trim() } });
  // @ts-expect-error: not among the fields
  slugColumn({ from: { fields: ['first'], build: (row) => `${row.last}` } });
  // @ts-expect-error: not a key
  slugColumn({ from: 1 });
  // @ts-expect-error: not a history table
  slugColumn({ history: plain });
});

test('finders give the row, and need every key of a scope', async () => {
  type Post = typeof posts.$inferSelect;
  expectTypeOf(await findBySlugOrId(db, posts, 1)).toEqualTypeOf<Post | undefined>();
  expectTypeOf(await resolveSlug(db, posts, 'a')).toEqualTypeOf<{ row: Post; moved: boolean } | undefined>();
  findBySlug(db, pages, 'a', { scope: { siteId: 1, lang: null } });
  // @ts-expect-error: no scope
  findBySlug(db, pages, 'a');
  // @ts-expect-error: no lang
  findBySlug(db, pages, 'a', { scope: { siteId: 1 } });
  // @ts-expect-error: siteId is a number
  nextSlug(pages, 'a', { scope: { siteId: '1', lang: 'en' } });
});

test('the history table has typed rows', () => {
  expectTypeOf<typeof history.$inferSelect.scope>().toEqualTypeOf<(string | null)[]>();
  expectTypeOf<typeof history.$inferSelect.createdAt>().toEqualTypeOf<Date>();
});

test('a table without the concern is refused', () => {
  // @ts-expect-error: a column named slug is not enough
  findBySlug(db, plain, 'a');
  // @ts-expect-error: likewise
  hasSlug(plain, 'a');
  // @ts-expect-error: likewise
  backfillSlugs(db, plain);
  hasSlug(plain.slug, 'a');
});

test('a scope whose keys the types do not know does not ask for every column', () => {
  const options = { scope: 'siteId' };
  const loose = pgTable('loose', { ...idColumn(), name: text(), siteId: integer(), ...slugColumn(options) });
  findBySlug(db, loose, 'a', { scope: { siteId: 1 } });
});
