import { eq, inArray, sql } from 'drizzle-orm';
import { expect, test } from 'vitest';
import { createRows, managed } from '../../src/index.js';
import { auditLog, comments, posts } from '../managed/schema.js';
import { describeServer, useServer } from '../support/server.js';

describeServer('managed writes on 16 connections', () => {
  const t = useServer({ auditLog, comments, posts });

  test('lose no update, and keep lists and counters exact', async () => {
    const db = managed(t.db);
    await createRows(
      db,
      posts,
      ['a', 'b', 'c', 'd'].map((code) => ({ title: 'Same', code })),
    );
    const writes = [
      (id) => db.insert(comments).values({ postId: id }),
      (id) => db.delete(posts).where(eq(posts.id, id)),
      // Live or deleted, each of the two rows gets this once.
      (id) =>
        db
          .update(posts)
          .set({ deletedAt: null, views: sql`${posts.views} + 1` })
          .where(inArray(posts.id, [id, (id % 4) + 1])),
      (id) =>
        db
          .insert(posts)
          .values({ title: 'Same', code: `new ${id}` })
          .onConflictDoNothing({ target: posts.code }),
      (id) => db.update(posts).set({ position: 1 }).where(eq(posts.id, id)),
    ];
    await Promise.all(
      Array.from({ length: 16 }, async (_, worker) => {
        for (const turn of writes.keys()) await writes[(worker + turn) % writes.length]((worker % 4) + 1);
      }),
    );

    const rows = await t.db.select().from(posts).orderBy(posts.position);
    const live = rows.filter(({ deletedAt }) => !deletedAt);
    expect(rows).toHaveLength(8);
    expect(rows.reduce((sum, { views }) => sum + views, 0)).toBe(32);
    expect(live.map(({ position }) => position)).toEqual(live.map((_, index) => index + 1));
    for (const { id, commentsCount } of rows)
      expect(commentsCount).toBe(await db.$count(comments, eq(comments.postId, id)));
  });
});
