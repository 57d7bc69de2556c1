import { randomUUID } from 'node:crypto';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { paginate, paginateByCursor } from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';

const posts = pgTable('posts', { id: integer('id').primaryKey(), title: text('title').notNull() });
const t = useDatabase({ posts });

const sizeOf = (headers) => Object.entries(headers).reduce((sum, pair) => sum + pair.join(': ').length + 2, 0);
const byTitle = () => t.db.select().from(posts).orderBy(posts.title);
const seed = (length) => t.db.insert(posts).values([1, 2, 3].map((id) => ({ id, title: String(id).repeat(length) })));

test('the headers stay under 3 KB with a filter of 30 uuids', async () => {
  await seed(1);
  const url = new URL(
    `https://example.com/?page=2&per_page=1&id[in]=${Array.from({ length: 30 }, () => randomUUID())}`,
  );
  const { headers, meta } = await paginate(t.db, byTitle(), url);
  expect(sizeOf(headers)).toBeLessThan(3072);
  expect([headers['X-Total-Pages'], meta.totalPages]).toEqual(['3', 3]);
});

test.each([1, 400, 800, 2000])(
  'and with cursors on a title of %i characters, which meta always has',
  async (length) => {
    await seed(length);
    const url = new URL('https://example.com/?per_page=1');
    url.searchParams.set('cursor', (await paginateByCursor(t.db, byTitle(), url)).meta.nextCursor);
    const { headers, meta, rows } = await paginateByCursor(t.db, byTitle(), url);
    expect(rows).toMatchObject([{ id: 2 }]);
    expect(sizeOf(headers)).toBeLessThan(3072);
    expect(meta).toMatchObject({ nextCursor: expect.any(String), prevCursor: expect.any(String) });
    if (length <= 800) expect(headers['X-Next-Cursor']).toBe(meta.nextCursor);
    if (length === 1) expect(headers.Link).toContain('rel="next"');
  },
);
