import { defineList, paginateByCursor, scoped, softDeleteColumns, sortIndex, tenantColumn } from 'drizzle-concerns';
import { desc, eq } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeAll, expect, test, vi } from 'vitest';
import { useDatabase } from '../../support/database.js';

const authors = pgTable('authors', { id: integer('id').primaryKey(), name: text('name') });
const posts = pgTable(
  'posts',
  {
    id: integer('id').primaryKey(),
    stage: integer('stage').notNull(),
    score: integer('score').notNull(),
    due: integer('due'),
    authorId: integer('author_id'),
    votes: integer('votes').notNull(),
    ...tenantColumn(),
    ...softDeleteColumns(),
  },
  (t) => [
    sortIndex(t, 'score'),
    sortIndex(t, 'votes'),
    sortIndex(t, '-due', { nulls: 'last' }),
    sortIndex(t, ['-stage', 'score']),
    sortIndex(t, ['-stage', 'id']),
  ],
);

const t = useDatabase({ authors, posts }, { reset: false });
const PER_PAGE = 10;

beforeAll(async () => {
  await t.query(`insert into authors select n, n::text from generate_series(0, 999) n`);
  // `stage` has few values and follows the key, which tempts the planner to filter the key's index.
  await t.query(`insert into posts select n, n / 2000, n * 7919 % 1000, case when n % 3 > 0 then n * 31 % 500 end, n % 1000,
    (n % 701 = 0)::int,     case when n % 5 = 0 then 'b' else 'a' end, case when n % 11 = 0 then now() end from generate_series(1, 8000) n`);
  await t.query('analyze');
});

function nodesOf(plan) {
  return [plan, ...(plan.Plans ?? []).flatMap(nodesOf)];
}

/** How the statement of one call reads `posts`. */
async function scansOf(run) {
  const spy = vi.spyOn(t.db.dialect, 'sqlToQuery');
  await run();
  const { sql, params } = spy.mock.results.at(-1).value;
  spy.mockRestore();
  const [{ 'QUERY PLAN': plans }] = await t.query(`explain (analyze, format json) ${sql}`, params);
  return nodesOf(plans[0].Plan).filter((node) => node['Relation Name'] === 'posts');
}

async function expectRangeScans(read) {
  let cursor = '';
  for (const stride of [PER_PAGE, 3000, 2000, 700]) {
    cursor = (await read({ cursor, per_page: stride })).meta.nextCursor;
    const { prevCursor } = (await read({ cursor, per_page: 1 })).meta;
    for (const from of [cursor, prevCursor]) {
      const scans = await scansOf(() => read({ cursor: from, per_page: PER_PAGE }));
      expect(scans.length).toBeGreaterThan(0);
      for (const scan of scans) {
        expect(scan).toMatchObject({
          'Node Type': expect.stringMatching(/^Index/),
          'Index Name': expect.stringMatching(/_sort_idx$/),
        });
        expect(scan['Index Cond']).toMatch(/score|due|stage/);
        expect(scan['Actual Rows'] + (scan['Rows Removed by Filter'] ?? 0)).toBeLessThanOrEqual(PER_PAGE + 1);
      }
    }
  }
}

const list = defineList(posts, {
  sort: { fields: ['id', 'stage', 'score', 'due', 'votes'], nulls: 'last' },
  pagination: { type: 'cursor', maxPerPage: 3000 },
});

test.each(['score', '-score', '-stage,score', 'stage,-score', '-stage,id', '-due'])(
  'sorted by %s, a page at any depth reads no more than a page from each index range',
  (sort) =>
    expectRangeScans((params) =>
      list(scoped(t.db, { tenant: 'a' }), { ...params, sort }, { columns: { id: posts.id } }),
    ),
);

test('so does a page inside a large tie that few rows follow', async () => {
  const read = (params) => list(scoped(t.db, { tenant: 'a' }), { ...params, sort: 'votes' });
  const cursor = (await read({ per_page: 3000 })).meta.nextCursor;
  expect(await scansOf(() => read({ cursor, per_page: PER_PAGE }))).toMatchObject([
    { 'Index Name': 'posts_votes_sort_idx', 'Actual Rows': PER_PAGE + 1 },
  ]);
});

test("so does a caller's own select with a join", () => {
  const db = scoped(t.db, { tenant: 'a' });
  const query = db
    .select({ name: authors.name })
    .from(posts)
    .leftJoin(authors, eq(authors.id, posts.authorId))
    .orderBy(desc(posts.stage), posts.score);
  return expectRangeScans((params) => paginateByCursor(db, query, params, { maxPerPage: 3000 }));
});
