import { and, eq, gt, inArray, isNotNull, sql } from 'drizzle-orm';
import { boolean, integer, pgTable, text } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  counterColumn,
  createRow,
  createRows,
  hardDelete,
  idColumn,
  isPublished,
  publish,
  publishColumns,
  recount,
  restore,
  softDelete,
  softDeleteColumns,
  timestampColumns,
  unpublish,
  updateEach,
  updateRows,
  upsertRows,
  versionColumn,
  withCounter,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const posts = pgTable('posts', {
  ...id(),
  ...counterColumn({ key: 'good' }),
  ...counterColumn({ key: 'dated' }),
  ...counterColumn({ key: 'spare' }),
  ...timestampColumns(),
  ...versionColumn(),
  ...softDeleteColumns({ cascade: () => [comments.postId] }),
});
const comments = pgTable('comments', {
  ...id(),
  postId: integer('post_id').references(() => posts.id),
  body: text('body'),
  stars: integer('stars'),
  approved: boolean('approved').default(true),
  ...publishColumns(),
  ...timestampColumns(),
  ...softDeleteColumns(),
});
withCounter(comments, 'postId', posts.good, { where: and(eq(comments.approved, true), sql`stars > 2`), touch: true });
withCounter(comments, 'postId', posts.dated, { where: isNotNull(comments.publishedAt) });
withCounter(comments, 'postId', posts.spare);
withHooks(comments, {
  beforeUnpublish: ({ rows, tx }) => updateRows(tx, comments, rows, { stars: 5 }),
});

const t = useDatabase({ posts, comments });

test('counts stay exact through every write that changes the answer', async () => {
  const steps = [
    (_, n) =>
      createRows(t.db, comments, [
        { postId: 1 + (n % 2), stars: n },
        { postId: 1, stars: null },
      ]),
    (target, n) => updateRows(t.db, comments, target, { stars: sql`(coalesce(stars, 0) + ${n}) % 6` }),
    (target, n) => updateRows(t.db, comments, target, { approved: n > 1, postId: n % 3 || null }),
    (_, n) =>
      upsertRows(
        t.db,
        comments,
        [
          { id: 1000 + n, postId: 2, stars: n },
          { id: 1010, postId: 1, stars: n },
        ],
        { on: 'id', withDeleted: true },
      ),
    (_, n) =>
      updateEach(t.db, comments, [
        { id: 1, stars: n },
        { id: 2, approved: n > 2 },
      ]),
    (target) => publish(t.db, comments, target),
    (target) => unpublish(t.db, comments, target),
    (target) => softDelete(t.db, comments, target),
    (target) => restore(t.db, comments, target),
    (_, n) => hardDelete(t.db, comments, { id: n }),
    async () => restore(t.db, posts, await softDelete(t.db, posts, { id: 1 })),
  ];
  await createRows(t.db, posts, [{}, {}]);
  const seen = new Set();
  for (const [step, n] of fc.sample(fc.tuple(fc.constantFrom(steps[0], ...steps), fc.nat(5)), {
    seed: 16,
    numRuns: 70,
  })) {
    await step(n % 2 ? allRows : sql`id % 3 = ${n % 3}`, n);
    const rows =
      await t.query(`select good, dated, count(c.id) filter (where approved and stars > 2)::int as "trueGood",
      count(published_at)::int as "trueDated" from posts left join comments c on post_id = posts.id and c.deleted_at is null group by posts.id`);
    for (const { good, dated, trueGood, trueDated } of rows) {
      expect([good, dated]).toEqual([trueGood, trueDated]);
      seen.add(`${good} ${dated}`);
    }
  }
  expect(seen.size).toBeGreaterThan(8);
  expect(await recount(t.db, posts, allRows)).toEqual([]);
});

test('touch changes the parent with that count alone, and other columns cost nothing', async () => {
  const post = await createRow(t.db, posts, { updatedAt: new Date(0) });
  const comment = await createRow(t.db, comments, { postId: post.id, stars: 1 });
  expect(await t.record(() => updateRows(t.db, comments, comment, { body: 'x' }))).toHaveLength(1);
  expect(await t.db.select().from(posts)).toEqual([{ ...post, spare: 1 }]);
  await updateRows(t.db, comments, comment, { stars: 3 });
  const [touched] = await t.db.select().from(posts);
  expect(touched).toMatchObject({ good: 1, version: post.version + 1 });
  expect(touched.updatedAt.getTime()).toBeGreaterThan(0);
  expect(() => publish.values(comments)).toThrow(ConfigError);
});

test.each([
  ['reads the clock', isPublished(comments)],
  ['reads the clock', sql`${comments.createdAt} > NOW() - interval '1 day'`],
  ['reads the clock', sql`created_at::date = current_date`],
  ['reads the clock', sql`created_at > 'today'`],
  ['columns of comments alone', eq(posts.good, 1)],
  ['columns of comments alone', inArray(comments.id, sql`(select 1)`)],
  ['cannot count by updatedAt', gt(comments.updatedAt, new Date(0))],
  ['takes a condition', true],
])('a condition is refused: %s', (message, where) => {
  expect(() => withCounter(comments, 'postId', posts.spare, { where })).toThrow(message);
});
