// The database of the type tests on Drizzle 1.0. `moduleSuffixes` gives the type project of 1.0 the file that ends in `.v1`.
import { defineRelations } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/postgres-js';
import { comments, posts, users } from './typed-tables.js';

const relations = defineRelations({ users, posts, comments }, (r) => ({
  posts: {
    author: r.one.users({ from: r.posts.authorId, to: r.users.id, optional: false }),
    comments: r.many.comments({ from: r.posts.id, to: r.comments.postId }),
  },
  comments: { user: r.one.users({ from: r.comments.userId, to: r.users.id }) },
}));

export const db = drizzle.mock({ relations });
export { posts };
