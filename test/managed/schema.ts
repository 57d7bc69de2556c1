import { bigint, boolean, integer, pgTable, text, unique } from 'drizzle-orm/pg-core';
import * as c from '../../src/index.js';

const id = () => c.idColumn({ type: 'identity' });

export const auditLog = c.auditTable();

export const posts = pgTable(
  'posts',
  {
    ...id(),
    title: c.normalized(text('title').notNull(), 'squish'),
    code: text('code').unique(),
    views: integer('views').notNull().default(0),
    ...c.slugColumn({ from: 'title' }),
    ...c.positionColumn(),
    ...c.counterColumn({ key: 'commentsCount' }),
    ...c.softDeleteColumns({ cascade: () => [comments.postId] }),
    ...c.actorColumns(),
    ...c.versionColumn(),
  },
  (t) => c.concernIndexes(t),
);

export const comments = pgTable('comments', {
  ...id(),
  postId: bigint('post_id', { mode: 'number' }).references(() => posts.id),
  body: text('body'),
  ...c.softDeleteColumns(),
});

/** It has no soft delete. */
export const steps = pgTable('steps', { ...id(), name: text('name'), ...c.positionColumn() }, (t) =>
  c.concernIndexes(t),
);

/** Its concerns need nothing beyond one statement. */
export const notes = pgTable(
  'notes',
  {
    ...id(),
    body: c.normalized(text('body'), 'squish'),
    ...c.tenantColumn(),
    ...c.actorColumns(),
    ...c.timestampColumns(),
    ...c.versionColumn(),
    ...c.softDeleteColumns(),
  },
  (t) => [unique().on(t.tenantId, t.body)],
);

export const flags = pgTable('flags', {
  ...id(),
  name: text('name'),
  ...c.softDeleteColumns({ key: 'gone', column: boolean('gone').notNull().default(false), defaultScope: false }),
});

export const keys = pgTable('keys', { ...id(), ...c.secretColumn() });

export const bare = pgTable('bare', { id: integer('id').primaryKey(), name: text('name') });

c.withCounter(comments, 'postId', posts.commentsCount);
c.withAudit(posts, auditLog);
