import { type AnyPgColumn, bigint, boolean, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  allRows,
  auditTable,
  auditTrail,
  counterColumn,
  createRow,
  expiryColumns,
  idColumn,
  notDeleted,
  purgeDeleted,
  purgeExpired,
  recount,
  restore,
  softDelete,
  softDeleteColumns,
  uniqueWhileLive,
  withAudit,
  withCounter,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

const log = auditTable();
const posts = pgTable(
  'posts',
  {
    ...idColumn({ type: 'identity' }),
    title: text('title').notNull(),
    ...counterColumn({ key: 'commentsCount' }),
    ...counterColumn({ key: 'views', column: bigint({ mode: 'bigint' }) }),
    ...softDeleteColumns({ cascade: (): AnyPgColumn[] => [comments.postId] }),
  },
  (t) => [uniqueWhileLive(t, t.title)],
);
const comments = pgTable('comments', {
  ...idColumn(),
  postId: integer('post_id').references(() => posts.id),
  parentId: text('parent_id'),
  ...softDeleteColumns({ key: 'goneAt', cascade: (): AnyPgColumn[] => [comments.parentId] }),
});
const flags = pgTable('flags', { ...idColumn(), ...softDeleteColumns({ key: 'gone', column: boolean().notNull() }) });
const sessions = pgTable('sessions', { ...idColumn(), ...expiryColumns() });

test('soft delete', async () => {
  expectTypeOf<typeof comments.$inferSelect.goneAt>().toEqualTypeOf<Date | null>();
  expectTypeOf<typeof flags.$inferSelect.gone>().toEqualTypeOf<boolean>();
  expectTypeOf(await softDelete(db, posts, { id: 1 })).toEqualTypeOf<(typeof posts.$inferSelect)[]>();
  expectTypeOf(await restore(db, comments, allRows, { returning: false })).toEqualTypeOf<number>();
  withHooks(comments, { afterRestore: ({ rows }) => expectTypeOf(rows[0]!.id).toEqualTypeOf<string>() });
  // @ts-expect-error The table has no soft delete.
  notDeleted(sessions);
  // @ts-expect-error The same for a verb.
  await softDelete(db, sessions, allRows);
  // @ts-expect-error The columns come from a function.
  softDeleteColumns({ cascade: [comments.postId] });
});

test('purges', async () => {
  expectTypeOf(await purgeDeleted(db, posts, { olderThan: { days: 1 }, dryRun: true })).toEqualTypeOf<number>();
  expectTypeOf(await purgeExpired(db, sessions)).toEqualTypeOf<number>();
  // @ts-expect-error The table has no expiry.
  await purgeExpired(db, posts);
});

test('audit', async () => {
  expectTypeOf(withAudit(posts, log, { except: ['views'] })).toEqualTypeOf<typeof posts>();
  const [entry] = await auditTrail(db, posts, { id: 1 });
  expectTypeOf(entry!.changes.deletedAt?.to).toEqualTypeOf<Date | null | undefined>();
  expectTypeOf(entry!.changes.views?.from).toEqualTypeOf<bigint | null | undefined>();
  const [stored] = await db.select().from(log);
  expectTypeOf(stored!.actor).toEqualTypeOf<string | null>();
  expectTypeOf(stored!.changes.title?.to).toEqualTypeOf<unknown>();
  // @ts-expect-error No such column.
  withAudit(posts, log, { only: ['titel'] });
  // @ts-expect-error Not a log.
  withAudit(posts, comments);
});

test('counters', async () => {
  expectTypeOf((await createRow(db, posts, { title: 'a' })).commentsCount).toEqualTypeOf<number>();
  expectTypeOf(withCounter(comments, 'postId', posts.commentsCount)).toEqualTypeOf<typeof comments>();
  expectTypeOf(await recount(db, posts, allRows, { returning: false })).toEqualTypeOf<number>();
  // @ts-expect-error No such column.
  withCounter(comments, 'post', posts.commentsCount);
  // @ts-expect-error The table has no counter.
  await recount(db, comments, allRows);
});
