import { integer, pgSchema, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { hidden, softDeleteColumns, tenantColumn } from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';

const id = () => integer('id').primaryKey();

export const crm = pgSchema('crm');
export const firms = crm.table('firms', {
  id: id(),
  name: text('name').notNull(),
  apiKey: hidden(text('api_key')),
  ...softDeleteColumns(),
});
export const users = pgTable('users', {
  id: id(),
  name: text('name').notNull(),
  password: hidden(text('password')),
  firmId: integer('firm_id'),
  ...tenantColumn(),
  ...softDeleteColumns(),
});
export const posts = pgTable('posts', {
  id: id(),
  title: text('title').notNull(),
  at: timestamp('at', { withTimezone: true }),
  authorId: integer('author_id'),
  ...tenantColumn(),
  ...softDeleteColumns(),
});
export const comments = pgTable('comments', {
  id: id(),
  stars: integer('stars'),
  postId: integer('post_id'),
  userId: integer('user_id'),
  ...tenantColumn(),
  ...softDeleteColumns(),
});
/** A to-one relation of `posts` that no unique key backs. */
export const covers = pgTable('covers', { id: id(), postId: integer('post_id'), url: text('url') });

export const tables = { firms, users, posts, comments, covers };

export const relations = {
  relationsV0: (relations) => ({
    ofUsers: relations(users, ({ one, many }) => ({
      firm: one(firms, { fields: [users.firmId], references: [firms.id] }),
      posts: many(posts),
    })),
    ofPosts: relations(posts, ({ one, many }) => ({
      author: one(users, { fields: [posts.authorId], references: [users.id] }),
      comments: many(comments),
      cover: one(covers),
    })),
    ofComments: relations(comments, ({ one }) => ({
      post: one(posts, { fields: [comments.postId], references: [posts.id] }),
      user: one(users, { fields: [comments.userId], references: [users.id] }),
    })),
    ofCovers: relations(covers, ({ one }) => ({
      post: one(posts, { fields: [covers.postId], references: [posts.id] }),
    })),
  }),
  relationsV1: (r) => ({
    users: {
      firm: r.one.firms({ from: r.users.firmId, to: r.firms.id }),
      posts: r.many.posts({ from: r.users.id, to: r.posts.authorId }),
    },
    posts: {
      author: r.one.users({ from: r.posts.authorId, to: r.users.id }),
      comments: r.many.comments({ from: r.posts.id, to: r.comments.postId }),
      cover: r.one.covers({ from: r.posts.id, to: r.covers.postId }),
      praise: r.many.comments({ from: r.posts.id, to: r.comments.postId, where: { stars: { gte: 4 } } }),
      commenters: r.many.users({
        from: r.posts.id.through(r.comments.postId),
        to: r.users.id.through(r.comments.userId),
      }),
    },
    comments: { user: r.one.users({ from: r.comments.userId, to: r.users.id }) },
  }),
};

export const useBlog = () => useDatabase({ crm, ...tables }, relations);

/** All is tenant a's and live, but for: firm 2, user 3, post 6 and comment 4 (deleted); user 4, post 7 and comment 5 (b's). */
export async function seed(db) {
  const [gone, foreign] = [{ deletedAt: new Date(0) }, { tenantId: 'b' }];
  const insert = (table, rows) =>
    db.insert(table).values(rows.map((row, at) => ({ id: at + 1, tenantId: 'a', ...row })));
  await insert(firms, [
    { name: 'Acme', apiKey: 'SECRET' },
    { name: 'Bust', ...gone },
  ]);
  await insert(users, [
    { name: 'Zoe', firmId: 1, password: 'SECRET' },
    { name: 'Abe', firmId: 2, password: 'SECRET' },
    { name: 'Del', ...gone },
    { name: 'Bea', ...foreign },
  ]);
  await insert(posts, [
    { title: 'b', authorId: 1, at: new Date(1000) },
    { title: 'a', authorId: 2 },
    { title: 'b', authorId: 3, at: new Date(3000) },
    { title: 'c', authorId: 4 },
    { title: 'b', authorId: 1, at: new Date(1000) },
    { title: 'd', authorId: 1, ...gone },
    { title: 'e', authorId: 4, ...foreign },
  ]);
  await insert(comments, [
    { postId: 1, userId: 1, stars: 1 },
    { postId: 1, userId: 2, stars: 5 },
    { postId: 1, userId: 3, stars: 5 },
    { postId: 2, userId: 1, stars: 5, ...gone },
    { postId: 3, userId: 1, stars: 5, ...foreign },
  ]);
  await insert(covers, [
    { postId: 1, url: 'x' },
    { postId: 1, url: 'y' },
    { postId: 2, url: 'a' },
  ]);
}

export const ids = (rows) => rows.map((row) => row.id);

/** The rows of all pages, by number or by cursor. */
export async function walk(read, params = {}) {
  const rows = [];
  let next = {};
  while (next) {
    const page = await read({ per_page: 2, ...params, ...next });
    const { nextCursor, page: number, totalPages } = page.meta;
    rows.push(...page.rows);
    next = nextCursor ? { cursor: nextCursor } : number < totalPages && { page: number + 1 };
  }
  return rows;
}
