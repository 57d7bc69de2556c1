import { isNull } from 'drizzle-orm';
import { integer, pgTable, text, uniqueIndex } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  ConflictError,
  checkDatabase,
  concernIndexes,
  createRow,
  createRows,
  findBySlug,
  resolveSlug,
  restore,
  scoped,
  slugColumn,
  slugHistoryTable,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  updateRows,
  withTenant,
} from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';

const base = () => ({ id: integer('id').primaryKey(), name: text('name') });
const liveIndex = (t) => [uniqueIndex().on(t.slug).where(isNull(t.deletedAt))];
const history = slugHistoryTable();
const blogs = pgTable('blogs', { ...base(), ...softDeleteColumns({ cascade: () => [posts.blogId] }) });
const posts = pgTable(
  'posts',
  {
    ...base(),
    blogId: integer('blog_id').references(() => blogs.id),
    ...slugColumn({ unique: 'live', history }),
    ...softDeleteColumns(),
  },
  liveIndex,
);
const pages = pgTable(
  'pages',
  { ...base(), ...slugColumn({ unique: 'live', keepChosen: true }), ...softDeleteColumns() },
  liveIndex,
);
const sites = pgTable('sites', {
  ...base(),
  ...tenantColumn(),
  ...slugColumn({ unique: 'global', column: text().notNull().unique() }),
});
const shops = pgTable(
  'shops',
  { ...base(), ...tenantColumn(), ...slugColumn({ unique: ['live', 'global'], history }), ...softDeleteColumns() },
  (t) => concernIndexes(t),
);
const t = useDatabase(
  { history, shops },
  {
    after: `
      create table blogs (id integer primary key, name text, deleted_at timestamptz(3));
      create table posts (id integer primary key, name text, blog_id integer references blogs, slug text not null, deleted_at timestamptz(3));
      create unique index index_posts_on_slug on posts (slug) where deleted_at is null;
      create table pages (id integer primary key, name text, slug text not null, deleted_at timestamptz(3));
      create unique index index_pages_on_slug on pages (slug) where deleted_at is null;
      create table sites (id integer primary key, name text, tenant_id text not null, slug text not null unique);
      alter table sites enable row level security;
      create policy own on sites using (tenant_id = current_setting('drizzle_concerns.tenant', true));
      grant all on sites to pg_monitor`,
  },
);
const slugsOf = (rows) => rows.toSorted((a, b) => a.id - b.id).map(({ slug }) => slug);

test('checkDatabase takes the tables’ own indexes, and misses one that is gone', async () => {
  expect(await checkDatabase(t.db, { blogs, posts, pages, sites, shops })).toEqual([]);
  await t.query('drop index index_pages_on_slug');
  const [problem, ...others] = await checkDatabase(t.db, { pages });
  expect([problem.code, others]).toEqual(['missing_unique_index', []]);
  for (const statement of problem.statements) await t.query(statement);
  expect(await checkDatabase(t.db, { pages })).toEqual([]);
});

describe.each([
  ['without history', pages],
  ['with history', posts],
])("unique: 'live' %s", (_, table) => {
  const create = (id, values) => createRow(t.db, table, { id, name: 'Go', ...values });

  test('a deleted row frees its slug, and a restore takes a suffix only if it must', async () => {
    const first = await create(1);
    expect(await t.record(() => softDelete(t.db, table, first))).toHaveLength(1);
    expect(slugsOf(await restore(t.db, table, first))).toEqual(['go']);
    await softDelete(t.db, table, first);
    expect((await create(2)).slug).toBe('go');
    expect((await findBySlug(t.db, table, 'go', { withDeleted: true })).id).toBe(2);
    await expect(create(3, { slug: 'go' })).rejects.toThrow(ConflictError);
    expect(slugsOf(await restore(t.db, table, first))).toEqual(['go-2']);
    expect(await resolveSlug(t.db, table, 'go')).toMatchObject({ row: { id: 2 }, moved: false });
  });

  test('rows with one slug come back in one call', async () => {
    for (const id of [1, 2, 3]) await softDelete(t.db, table, await create(id));
    expect(slugsOf(await restore(t.db, table, allRows)).sort()).toEqual(['go', 'go-2', 'go-3']);
    expect(() => restore.values(table)).toThrow(ConfigError);
  });
});

test('history holds nothing for a deleted row, and what is left of it after a restore', async () => {
  const post = await createRow(t.db, posts, { id: 1, name: 'One' });
  for (const name of ['Two', 'Three']) await updateRows(t.db, posts, post, { name });
  await softDelete(t.db, posts, post);
  const others = await createRows(t.db, posts, [
    { id: 2, name: 'One' },
    { id: 3, name: 'Three' },
  ]);
  expect(slugsOf(others)).toEqual(['one', 'three']);
  await updateRows(t.db, posts, { id: 3 }, { name: 'Four' });
  expect(slugsOf(await restore(t.db, posts, post))).toEqual(['three-2']);
  const owners = [];
  for (const slug of ['one', 'two', 'three']) owners.push((await resolveSlug(t.db, posts, slug)).row.id);
  expect(owners).toEqual([2, 1, 3]);
});

test('a cascading restore gives the children free slugs', async () => {
  const blog = await createRow(t.db, blogs, { id: 1 });
  await createRows(t.db, posts, [
    { id: 1, blogId: 1, name: 'Go' },
    { id: 2, blogId: 1, name: 'Stay' },
  ]);
  await softDelete(t.db, blogs, blog);
  await createRow(t.db, posts, { id: 3, name: 'Go' });
  await restore(t.db, blogs, blog);
  expect(slugsOf(await scoped(t.db).select().from(posts))).toEqual(['go-2', 'stay', 'go']);
});

test.each([
  ['alone', sites],
  ['with live and history', shops],
])("unique: 'global' %s spans tenants, and finders keep to theirs", async (_, table) => {
  const [a, b] = ['a', 'b'].map((tenant) => scoped(t.db, { tenant }));
  await createRow(a, table, { id: 1, name: 'Go' });
  expect((await createRow(b, table, { id: 2, name: 'Go' })).slug).toBe('go-2');
  const many = Array.from({ length: 401 }, (_, index) => ({ id: index + 3, name: 'Go' }));
  expect((await createRows(b, table, many))[0].slug).toBe('go-3');
  await expect(updateRows(b, table, { id: 2 }, { slug: 'go' })).rejects.toThrow(ConflictError);
  expect((await findBySlug(t.db, table, 'go-2')).tenantId).toBe('b');
  await updateRows(a, table, { id: 1 }, { name: 'Gone' });
  expect(await findBySlug(b, table, 'gone')).toBeUndefined();
  expect(await resolveSlug(b, table, 'go')).toBeUndefined();
  expect((await resolveSlug(a, table, 'go'))?.row.id).toBe(table === shops ? 1 : undefined);
});

test('a global slug gets past rows that a policy hides', async () => {
  const taken = Array.from({ length: 30 }, (_, index) => ({ id: index + 10, name: 'Go', tenantId: 'a' }));
  await createRows(t.db, sites, taken);
  const slugs = await withTenant(t.db, 'b', async (tx) => {
    await tx.execute('set local role pg_monitor');
    const rows = [await createRow(tx, sites, { id: 1, name: 'Go' })];
    await createRow(tx, sites, { id: 2, name: 'Other' });
    return slugsOf([...rows, ...(await updateRows(tx, sites, { id: 2 }, { name: 'Go' }))]);
  });
  expect(slugs).toEqual([expect.stringMatching(/^go-\d+$/), expect.stringMatching(/^go-\d+$/)]);
});

test.each([
  [{ name: 'Go' }, 'stop'],
  [{ name: 'Go', slug: 'go-2' }, 'stop'],
  [{ name: '!' }, 'stop'],
  [{ name: 'Go', slug: 'mine' }, 'mine'],
  [{ name: '!', slug: 'hometown' }, 'hometown'],
])('keepChosen: after a new title, %j has the slug %s', async (values, slug) => {
  const page = await createRow(t.db, pages, { id: 1, ...values });
  expect(slugsOf(await updateRows(t.db, pages, page, { name: 'Stop' }))).toEqual([slug]);
  expect(slugsOf(await updateRows(t.db, pages, page, { slug: null }))).toEqual(['stop']);
});

test('a declaration that cannot hold is refused', async () => {
  expect(() => slugColumn({ unique: true })).toThrow('unique must be');
  const create = (more) =>
    createRow(t.db, pgTable('pages', { ...base(), ...slugColumn({ unique: 'live' }), ...more }), { id: 1 });
  await expect(create({})).rejects.toThrow('Add softDeleteColumns()');
  await expect(create(softDeleteColumns())).rejects.toThrow('needs a unique index on (slug) of the live rows');
});
