import { eq, getTableColumns } from 'drizzle-orm';
import { integer, pgSchema, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  findBySlug,
  hardDelete,
  idColumn,
  nextSlug,
  resolveSlug,
  slugColumn,
  slugHistoryTable,
  softDelete,
  softDeleteColumns,
  updateRows,
} from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';

const history = slugHistoryTable();
const posts = pgTable(
  'posts',
  { ...idColumn({ type: 'identity' }), name: text('name'), ...slugColumn({ history }), ...softDeleteColumns() },
  (t) => concernIndexes(t),
);
const site = pgSchema('site');
const pages = site.table(
  'pages',
  {
    book: text('book').notNull(),
    n: integer('n').notNull(),
    lang: text('lang'),
    name: text('name'),
    ...slugColumn({ history, scope: 'lang' }),
  },
  (t) => [...concernIndexes(t), primaryKey({ columns: [t.book, t.n] })],
);
const siteHistory = slugHistoryTable('old_slugs', { schema: 'site' });
const tags = pgTable('tags', { ...idColumn(), name: text('name'), ...slugColumn({ history: siteHistory }) }, (t) =>
  concernIndexes(t),
);
const t = useDatabase({ history, posts, site, pages, siteHistory, tags });

const create = (name) => createRow(t.db, posts, { name });
const rename = async (row, name) => (await updateRows(t.db, posts, row, { name }))[0];

test('every old slug leads to the row as it is now', async () => {
  const row = await rename(await rename(await create('A'), 'B'), 'C');
  expect(await resolveSlug(t.db, posts, 'a')).toEqual({ row, moved: true });
  expect(await resolveSlug(t.db, posts, 'b')).toEqual({ row, moved: true });
  expect(await resolveSlug(t.db, posts, 'c')).toEqual({ row, moved: false });
  expect(await findBySlug(t.db, posts, 'a')).toBeUndefined();
  expect(await resolveSlug(t.db, posts, 'a', { where: eq(posts.name, 'A') })).toBeUndefined();
  for (const text of ['d', '', '\0', undefined]) expect(await resolveSlug(t.db, posts, text)).toBeUndefined();
});

test('no other row takes a slug that history holds', async () => {
  await rename(await create('A'), 'B');
  expect((await create('A')).slug).toBe('a-2');
  expect(await createRows(t.db, posts, [{ name: 'A' }, { name: 'C' }])).toMatchObject([{ slug: 'a-3' }, { slug: 'c' }]);
  expect((await rename({ id: 4 }, 'A')).slug).toBe('a-4');
  expect(
    await t.db
      .insert(posts)
      .values({ slug: nextSlug(posts, 'A') })
      .returning(),
  ).toMatchObject([{ slug: 'a-5' }]);
  await expect(createRow(t.db, posts, { slug: 'a' })).rejects.toThrow(ConflictError);
  await expect(updateRows(t.db, posts, { id: 2 }, { slug: 'a' })).rejects.toMatchObject({ fields: ['slug'] });
  expect(await t.db.$count(posts)).toBe(5);
  expect(await resolveSlug(t.db, posts, 'a')).toMatchObject({ row: { id: 1 }, moved: true });
});

test('a row takes back its own, made or given', async () => {
  const [first, second] = await createRows(t.db, posts, [{ name: 'A' }, { name: 'A' }, { name: 'A' }]);
  await updateRows(t.db, posts, allRows, { name: 'B' });
  expect((await rename(second, 'A')).slug).toBe('a-2');
  expect(await updateRows(t.db, posts, first, { slug: 'a' })).toMatchObject([{ slug: 'a' }]);
  expect(await resolveSlug(t.db, posts, 'a')).toMatchObject({ row: { id: 1 }, moved: false });
  expect(await resolveSlug(t.db, posts, 'b')).toMatchObject({ row: { id: 1 }, moved: true });
});

test('a soft delete keeps the slugs, and a hard delete frees them', async () => {
  const row = await rename(await create('A'), 'B');
  await softDelete(t.db, posts, row);
  expect(await resolveSlug(t.db, posts, 'a')).toBeUndefined();
  expect(await resolveSlug(t.db, posts, 'a', { withDeleted: true })).toMatchObject({ moved: true });
  await create('A');
  await hardDelete(t.db, posts, row);
  expect(await t.db.select({ slug: history.slug }).from(history)).toEqual([{ slug: 'a-2' }]);
  expect((await create('A')).slug).toBe('a');
});

test('an ordinary delete frees them too', async () => {
  await rename(await create('A'), 'B');
  await t.db.delete(posts);
  expect(await resolveSlug(t.db, posts, 'a')).toBeUndefined();
  await rename(await create('A'), 'C');
  expect(await resolveSlug(t.db, posts, 'a')).toMatchObject({ row: { id: 2 }, moved: true });
});

test('a row from an ordinary insert gets its redirect when it is renamed', async () => {
  await t.db.insert(posts).values({ name: 'A', slug: 'old' });
  await rename({ id: 1 }, 'B');
  expect(await resolveSlug(t.db, posts, 'old')).toMatchObject({ row: { slug: 'b' }, moved: true });
});

test('a row does not take back a slug that an ordinary insert has taken', async () => {
  const row = await rename(await create('A'), 'B');
  await t.db.insert(posts).values({ slug: 'a' });
  expect((await rename(row, 'A')).slug).toBe('a-2');
});

test('history is per table and scope, and follows a row to another scope or key', async () => {
  const key = { book: 'x,"{y}\\', n: 1 };
  const resolve = (lang) => resolveSlug(t.db, pages, 'a', { scope: { lang } });
  await rename(await create('A'), 'B');
  await createRow(t.db, pages, { ...key, name: 'A' });
  await updateRows(t.db, pages, key, { lang: 'en' });
  expect(await resolve(null)).toMatchObject({ row: { lang: 'en', slug: 'a' }, moved: true });
  expect(await resolve('de')).toBeUndefined();
  await updateRows(t.db, pages, key, { n: 2, name: 'B' });
  expect(await resolve('en')).toMatchObject({ row: { n: 2, slug: 'b' }, moved: true });
  await hardDelete(t.db, pages, allRows);
  expect(await t.db.$count(history)).toBe(2);
});

test('the stored format', async () => {
  await createRow(t.db, pages, { book: 'x', n: 1, name: 'A' });
  await createRow(t.db, tags, { id: 'k', name: 'A' });
  const read = (table) => t.query(`select table_name, scope::text, slug, row_key::text from ${table}`);
  expect(await read('slug_history')).toEqual([
    { table_name: 'site.pages', scope: '{NULL}', slug: 'a', row_key: '{x,1}' },
  ]);
  expect(await read('site.old_slugs')).toEqual([{ table_name: 'tags', scope: '{}', slug: 'a', row_key: '{k}' }]);
  expect(Object.keys(getTableColumns(history))).toEqual([
    'tableName',
    'scope',
    'slug',
    'rowKey',
    'tenant',
    'createdAt',
  ]);
});
