// The database of the type tests on Drizzle 0.45. `moduleSuffixes` gives the type project of 1.0 the file that ends in `.v1`.
import { relations } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/postgres-js';
import { comments, posts, users } from './typed-tables.js';

const ofPosts = relations(posts, ({ one, many }) => ({
  author: one(users, { fields: [posts.authorId], references: [users.id] }),
  comments: many(comments),
}));
const ofComments = relations(comments, ({ one }) => ({
  post: one(posts, { fields: [comments.postId], references: [posts.id] }),
  user: one(users, { fields: [comments.userId], references: [users.id] }),
}));

export const db = drizzle.mock({ schema: { users, posts, comments, ofPosts, ofComments } });
export { posts };
