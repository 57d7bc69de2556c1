import { bigint, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import type { AuditEntry, CursorMeta } from '../../src/index.js';
import { auditFeed, auditTable, idColumn, purgeAudit, revertTo } from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

const log = auditTable('audit_log', { indexes: ['actor'] });
const posts = pgTable('posts', { ...idColumn(), title: text('title').notNull(), dueAt: timestamp('due_at') });
const orders = pgTable('orders', { ...idColumn(), total: bigint('total', { mode: 'bigint' }) });
type Post = typeof posts.$inferSelect;

test('a feed of one table has its types, and any other has unknown values', async () => {
  const { rows, meta } = await auditFeed(db, posts, '?actor=sam', { target: { id: 'a' }, perPage: 5 });
  expectTypeOf(rows).toEqualTypeOf<AuditEntry<Post>[]>();
  expectTypeOf(rows[0]!.changes.dueAt?.to).toEqualTypeOf<Date | null | undefined>();
  expectTypeOf(meta).toEqualTypeOf<CursorMeta>();
  expectTypeOf((await auditFeed(db, log)).rows).toEqualTypeOf<AuditEntry[]>();
  expectTypeOf((await auditFeed(db, [posts, orders])).rows).toEqualTypeOf<AuditEntry[]>();
  // @ts-expect-error: a target needs one table
  await auditFeed(db, log, {}, { target: { id: 1 } });
  // @ts-expect-error: the key is text
  await auditFeed(db, posts, {}, { target: { id: 1 } });
});

test('a revert takes an entry or its id, and gives the row', async () => {
  const { rows } = await auditFeed(db, posts);
  expectTypeOf(await revertTo(db, posts, { id: 'a' }, rows[0]!)).toEqualTypeOf<Post[]>();
  await revertTo(db, posts, { id: 'a' }, '7', { except: ['title'], actor: 1 });
  // @ts-expect-error: no such key
  await revertTo(db, posts, { id: 'a' }, 7, { only: ['total'] });
  // @ts-expect-error: one row
  await revertTo(db, posts, [{ id: 'a' }], 7);
});

test('a purge needs an age, and an index a column', async () => {
  expectTypeOf(await purgeAudit(db, log, { olderThan: { days: 1 } })).toEqualTypeOf<number>();
  // @ts-expect-error: the age is missing
  await purgeAudit(db, posts, { dryRun: true });
  // @ts-expect-error: no index is offered for it
  auditTable('log', { indexes: ['changes'] });
});
