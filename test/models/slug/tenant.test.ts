import { pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  backfillSlugs,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  findBySlug,
  findBySlugOrId,
  idColumn,
  nextSlug,
  publishColumns,
  resolveSlug,
  ScopeError,
  scoped,
  slugColumn,
  slugHistoryTable,
  tenantColumn,
  updateRows,
} from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';

const history = slugHistoryTable();
const shared = () => ({ ...idColumn({ type: 'identity' }), ...tenantColumn(), name: text('name') });
const posts = pgTable('posts', { ...shared(), ...slugColumn({ history }) }, (t) => concernIndexes(t));
const drafts = pgTable(
  'drafts',
  { ...shared(), ...slugColumn({ column: text() }), ...publishColumns({ defaultScope: true }) },
  (t) => concernIndexes(t),
);
const t = useDatabase({ history, posts, drafts });
const as = (tenant) => scoped(t.db, { tenant });

test.each([
  ['with history', posts],
  ['without, among rows that the scope hides', drafts],
])('slugs are per tenant, %s', async (_, table) => {
  for (const tenant of ['a', 'b']) {
    const db = as(tenant);
    const rows = [
      await createRow(db, table, { name: 'Go' }),
      ...(await createRows(db, table, [{ name: 'Go' }, { name: 'Go' }])),
      ...(await db
        .insert(table)
        .values({ slug: nextSlug(table, 'Go') })
        .returning()),
    ];
    expect(rows.map((row) => row.slug)).toEqual(['go', 'go-2', 'go-3', 'go-4']);
  }
});

test('finders take the tenant from a scoped database, and from scope on a plain one', async () => {
  const row = await createRow(as('a'), posts, { name: 'Go' });
  expect(await findBySlug(as('a'), posts, 'go')).toEqual(row);
  expect(await findBySlug(as('b'), posts, 'go', { scope: { tenantId: 'a' } })).toBeUndefined();
  expect(await findBySlugOrId(as('b'), posts, row.id)).toBeUndefined();
  expect(await findBySlug(t.db, posts, 'go', { scope: { tenantId: 'a' } })).toEqual(row);
  await expect(findBySlug(t.db, posts, 'go')).rejects.toThrow(ConfigError);
  await expect(findBySlug(as(undefined), posts, 'go')).rejects.toThrow(ScopeError);
});

test('redirects stay within the tenant', async () => {
  await createRow(as('a'), posts, { name: 'Go' });
  const [row] = await updateRows(as('a'), posts, allRows, { name: 'Stop' });
  expect(await resolveSlug(as('a'), posts, 'go')).toEqual({ row, moved: true });
  expect(await resolveSlug(as('b'), posts, 'go')).toBeUndefined();
  expect((await createRow(as('b'), posts, { name: 'Go' })).slug).toBe('go');
  expect(await as('b').select().from(history)).toMatchObject([{ tenant: 'b', scope: ['b'], slug: 'go' }]);
  await updateRows(t.db, posts, row, { tenantId: 'b' });
  expect(await resolveSlug(t.db, posts, 'stop', { scope: { tenantId: 'a' } })).toBeUndefined();
});

test('a backfill on a scoped database fills the tenant, drafts included', async () => {
  await t.db.insert(drafts).values(['a', 'b', 'b'].map((tenantId) => ({ tenantId, name: 'Go' })));
  expect(await backfillSlugs(as('b'), drafts)).toBe(2);
  expect((await t.db.select().from(drafts).orderBy(drafts.id)).map((row) => row.slug)).toEqual([null, 'go', 'go-2']);
});
