import { isDeleted, isExpired } from 'drizzle-concerns';
import { beforeAll, expect, test } from 'vitest';
import * as byHand from '../../bench/by-hand.js';
import { newestPosts, newestPostsInScope } from '../../bench/cases/select.js';
import { fillPosts } from '../../bench/datasets.js';
import { planOf } from '../../bench/plans.js';
import { posts } from '../../bench/tables.js';
import { useDatabase } from '../support/database.js';

const t = useDatabase({ posts }, { reset: false });
const plan = (query) => planOf(t.query, query.toSQL());

beforeAll(() => t.query(`${fillPosts(5000)}; analyze posts`));

test.each([
  ['with three conditions', newestPosts],
  ['through scoped', newestPostsInScope],
])('a select %s has the plan and the rows of the one by hand', async (_, query) => {
  const expected = await plan(byHand.newestPosts(t.db));
  expect(expected).toEqual([
    'Limit',
    expect.stringContaining('Index Scan Backward using posts_published_at_idx'),
    expect.stringContaining('Index Cond: (published_at <= now())'),
    expect.stringContaining('Filter: ((expires_at IS NULL) OR (expires_at > now()))'),
  ]);
  expect(await plan(query(t.db))).toEqual(expected);
  const rows = await query(t.db);
  expect(rows).toHaveLength(25);
  expect(rows).toEqual(await byHand.newestPosts(t.db));
});

test.each([
  ['posts_deleted_at_idx', isDeleted(posts), posts.deletedAt],
  ['posts_expires_at_idx', isExpired(posts), posts.expiresAt],
])('%s serves its condition', async (index, condition, column) => {
  const lines = await plan(t.db.select().from(posts).where(condition).orderBy(column).limit(25));
  expect(lines[1]).toContain(`Index Scan using ${index}`);
});
