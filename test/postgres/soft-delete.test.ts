import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, timestamp } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  auditTable,
  auditTrail,
  createRow,
  createRows,
  idColumn,
  isDeleted,
  notDeleted,
  positionColumn,
  purgeDeleted,
  restore,
  retryTransaction,
  softDelete,
  softDeleteColumns,
  updateRows,
  withAudit,
  withHooks,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const id = () => idColumn({ type: 'identity' });
const log = auditTable();
const notes = pgTable('notes', { ...id(), views: integer('views').default(0), ...softDeleteColumns() });
// Whole seconds stand in for the same millisecond, which a test cannot aim at.
const seconds = () => timestamp({ withTimezone: true, precision: 0 });
const posts = pgTable('posts', {
  ...id(),
  ...softDeleteColumns({ column: seconds(), cascade: () => [comments.postId] }),
});
const comments = pgTable('comments', {
  ...id(),
  postId: integer('post_id'),
  parentId: integer('parent_id'),
  ...positionColumn({ scope: 'postId' }),
  ...softDeleteColumns({ column: seconds(), cascade: () => [comments.parentId] }),
});
const drafts = pgTable('drafts', { ...id(), ...softDeleteColumns() });
withAudit(notes, log);

let calls = [];
for (const table of [notes, posts]) {
  withHooks(table, { beforeSoftDelete: () => calls.push('before'), afterSoftDelete: () => calls.push('after') });
}

describeServer('soft delete', () => {
  const t = useServer({ log, notes, posts, comments, drafts });
  const ids = async (where) =>
    (await t.db.select().from(comments).where(where).orderBy(comments.id)).map((row) => row.id);

  test.each([
    ['in one statement', drafts, []],
    ['with hooks', notes, ['before', 'after']],
    ['with a cascade', posts, ['before', 'after']],
  ])('of 16 deletes of one row %s, one reports it and its hooks run once', async (_, table, expected) => {
    const row = await createRow(t.db, table, {});
    calls = [];
    const results = await race(16, (index) =>
      index % 2 ? softDelete(t.db, table, row) : t.db.transaction((tx) => softDelete(tx, table, row)),
    );
    expect(results.flat()).toHaveLength(1);
    expect(calls).toEqual(expected);
  });

  test('children and parents deleted at once do not deadlock, and each restore brings back its own', async () => {
    const parents = await createRows(t.db, posts, Array(12).fill({}));
    const children = await createRows(
      t.db,
      comments,
      parents.flatMap(({ id }) => Array(8).fill({ postId: id })),
    );
    // In each group of eight, the fifth job deletes the post instead of its comment.
    const results = await race(children.length, (index) =>
      index % 8 === 4
        ? softDelete(t.db, posts, { id: children[index].postId }).then(() => [])
        : softDelete(t.db, comments, children[index]),
    );
    expect(await ids(notDeleted(comments))).toEqual([]);
    await restore(t.db, posts, allRows);
    expect(await ids(isDeleted(comments))).toEqual(results.flat().map((row) => row.id));
  });

  test('a child whose delete commits while the cascade waits stays deleted', async () => {
    const post = await createRow(t.db, posts, {});
    const [child] = await createRows(t.db, comments, [{ postId: post.id }, { postId: post.id }]);
    await whileHeld(
      t,
      (tx) => softDelete(tx, comments, child),
      () => softDelete(t.db, posts, post),
    );
    await restore(t.db, posts, post);
    expect(await ids(isDeleted(comments))).toEqual([child.id]);
  });

  test('a child that leaves while the cascade waits stays live with its replies, and one that arrives is taken', async () => {
    const [post, other] = await createRows(t.db, posts, [{}, {}]);
    await createRows(t.db, comments, [{ postId: post.id }, { parentId: 1 }, { postId: other.id }]);
    const swap = (tx) => tx.update(comments).set({ postId: sql`3 - ${comments.postId}` });
    await whileHeld(t, swap, () => softDelete(t.db, posts, post));
    expect(await ids(isDeleted(comments))).toEqual([3]);
  });

  test('under REPEATABLE READ a cascade that has been overtaken fails with 40001', async () => {
    const post = await createRow(t.db, posts, {});
    const child = await createRow(t.db, comments, { postId: post.id });
    const cascade = () =>
      retryTransaction(t.db, (tx) => softDelete(tx, posts, post), { isolationLevel: 'repeatable read', attempts: 1 });
    await expect(whileHeld(t, (tx) => softDelete(tx, comments, child), cascade)).rejects.toMatchObject({
      cause: { code: '40001' },
    });
  });

  test('a purge spares a row that is restored while it waits', async () => {
    const [saved] = await softDelete(t.db, drafts, await createRows(t.db, drafts, [{}, {}]));
    expect(
      await whileHeld(
        t,
        (tx) => restore(tx, drafts, saved),
        () => purgeDeleted(t.db, drafts),
      ),
    ).toBe(1);
    expect(await t.db.$count(drafts, eq(drafts.id, saved.id))).toBe(1);
  });

  test('a purge goes on past its first read of keys, and the audit past its first statement', async () => {
    await t.query('insert into notes (deleted_at) select now() from generate_series(1, 50002)');
    expect(await purgeDeleted(t.db, notes, { batchSize: 50_001, actor: 'cron' })).toBe(50_002);
    expect(await t.db.$count(log, eq(log.actor, 'cron'))).toBe(50_002);
  });

  test('the audit trail of 100 updates at once is one unbroken chain', async () => {
    const note = await createRow(t.db, notes, {});
    await race(100, () => updateRows(t.db, notes, note, { views: sql`${notes.views} + 1` }));
    const [, ...updates] = await auditTrail(t.db, notes, note);
    expect(updates.map(({ changes }) => changes.views)).toEqual(
      Array.from({ length: 100 }, (_, from) => ({ from, to: from + 1 })),
    );
  });
});
