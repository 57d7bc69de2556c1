import { asc } from 'drizzle-orm';
import { integer, pgSchema, pgTable, text } from 'drizzle-orm/pg-core';

import { defineConcern, softDeleteColumns, tenantColumn } from '../../src/index.js';

import { useDatabase } from '../support/database.js';

const ranking = defineConcern({
  name: 'place',
  columns: () => ({ place: integer() }),
  order: ({ columns }) => [asc(columns.place)],
});

const id = () => integer('id').primaryKey();

/** A table without concerns, a soft-deleted one, a tenant's, a junction, and one with everything in another schema. */
export const blog = pgSchema('blog');
export const users = pgTable('users', { id: id(), ref: integer('ref'), ...softDeleteColumns() });
export const posts = pgTable('posts', { id: id(), ref: integer('ref'), ...tenantColumn(), ...softDeleteColumns() });
export const notes = blog.table('notes', {
  id: id(),
  ref: integer('ref'),
  ...tenantColumn(),
  ...softDeleteColumns(),
  ...ranking.columns(),
});
export const links = pgTable('links', { id: id(), ref: integer('ref'), to: integer('to'), ...tenantColumn() });
export const labels = pgTable('labels', { id: id(), ref: integer('ref'), name: text('name') });

export const tables = { users, posts, notes, links, labels };

export const relations = {
  relationsV0: (relations) => ({
    ofUsers: relations(users, ({ many }) => ({ posts: many(posts) })),
    ofPosts: relations(posts, ({ one, many }) => ({
      user: one(users, { fields: [posts.ref], references: [users.id] }),
      notes: many(notes),
    })),
    ofNotes: relations(notes, ({ one }) => ({ post: one(posts, { fields: [notes.ref], references: [posts.id] }) })),
  }),
  relationsV1: (r) => ({
    users: { posts: r.many.posts({ from: r.users.id, to: r.posts.ref }) },
    posts: {
      user: r.one.users({ from: r.posts.ref, to: r.users.id }),
      notes: r.many.notes({ from: r.posts.id, to: r.notes.ref }),
      labels: r.many.labels({ from: r.posts.id.through(r.links.ref), to: r.labels.id.through(r.links.to) }),
    },
    notes: { post: r.one.posts({ from: r.notes.ref, to: r.posts.id }) },
  }),
};

export const useBlog = () => useDatabase({ blog, ...tables }, relations);

/** In `posts` and `notes`, rows 1 and 2 are tenant a's live ones, 3 is its deleted one, and 4 is tenant b's. */
export async function seed(db) {
  const deletedAt = new Date(0);
  const rows = [
    { id: 1, ref: 1, tenantId: 'a', place: 2 },
    { id: 2, ref: 2, tenantId: 'a', place: 1 },
    { id: 3, ref: 1, tenantId: 'a', place: 0, deletedAt },
    { id: 4, ref: 1, tenantId: 'b', place: 1 },
  ];
  await db.insert(users).values([{ id: 1 }, { id: 2, deletedAt }, { id: 3 }]);
  await db.insert(posts).values(rows.map(({ place: _, ...row }) => row));
  await db.insert(notes).values(rows);
  await db.insert(labels).values([1, 2, 3, 4].map((id) => ({ id, ref: id })));
  await db.insert(links).values([
    { id: 1, ref: 1, to: 1, tenantId: 'a' },
    { id: 2, ref: 1, to: 2, tenantId: 'b' },
  ]);
}

export const ids = (rows) => rows.map((row) => row.id);
export const sortedIds = (rows) => ids(rows).sort();
