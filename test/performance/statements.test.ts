import { allRows, createRow, softDelete } from 'drizzle-concerns';
import { expect, test } from 'vitest';
import { VERBS } from '../../bench/cases/verbs.js';
import { unstamped } from '../../bench/compare.js';
import { fillDrafts, fillPosts } from '../../bench/datasets.js';
import { drafts, posts } from '../../bench/tables.js';
import { useDatabase } from '../support/database.js';

const t = useDatabase({ drafts, posts });

/** The result of a call, and the first word of each statement that it sent. */
async function sent(call) {
  let result: unknown;
  const statements = await t.record(async () => {
    result = await call();
  });
  return { result, statements: statements.map((text) => text.split(' ')[0]) };
}

test.each(Object.keys(VERBS))('%s of one row is one UPDATE, and gives what the one by hand gives', async (name) => {
  const [ours, byHand] = VERBS[name];
  await t.query(fillDrafts(3));
  const expected = unstamped(await byHand(t.db, 2));
  expect(expected).toHaveLength(1);
  await t.query(fillDrafts(3));
  expect(await sent(async () => unstamped(await ours(t.db, 2)))).toEqual({ result: expected, statements: ['update'] });
});

test('a soft delete of many rows with returning: false is one UPDATE', async () => {
  await t.query(fillDrafts(2500));
  expect(await sent(() => softDelete(t.db, drafts, allRows, { returning: false }))).toEqual({
    result: 2500,
    statements: ['update'],
  });
});

test.each([
  ['no sibling', 'Fresh', 'fresh'],
  ['200 siblings', 'Go', 'go-201'],
])('createRow with a slug that has %s is one INSERT', async (_, title, slug) => {
  await t.query(fillPosts(2000));
  expect(await sent(() => createRow(t.db, posts, { title }))).toMatchObject({
    result: { slug },
    statements: ['insert'],
  });
});
