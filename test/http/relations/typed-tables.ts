import { hidden } from 'drizzle-concerns';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';

export const users = pgTable('app_users', {
  id: integer().primaryKey(),
  name: text().notNull(),
  password: hidden(text()),
});
export const posts = pgTable('app_posts', {
  id: integer().primaryKey(),
  title: text().notNull(),
  authorId: integer().notNull(),
});
export const comments = pgTable('app_comments', {
  id: integer().primaryKey(),
  body: text(),
  postId: integer(),
  userId: integer(),
});
