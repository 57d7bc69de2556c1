// The baselines: the same tables and work in plain Drizzle. Nothing here comes from the library.
import { and, desc, eq, gt, isNull, lte, or, type SQL, sql } from 'drizzle-orm';
import { bigint, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import type { Database } from '../test/support/drivers.js';

const now = sql`now()`;
const id = () => bigint('id', { mode: 'number' }).primaryKey().generatedByDefaultAsIdentity();
const time = (name: string) => timestamp(name, { withTimezone: true, precision: 3 });
const stamps = () => ({
  createdAt: time('created_at').notNull().defaultNow(),
  updatedAt: time('updated_at').notNull().defaultNow(),
});

const postsNamed = (name: string) =>
  pgTable(name, {
    id: id(),
    title: text('title').notNull(),
    slug: text('slug').notNull(),
    publishedAt: time('published_at'),
    expiresAt: time('expires_at'),
    deletedAt: time('deleted_at'),
    ...stamps(),
  });

const posts = postsNamed('posts');
const drafts = postsNamed('drafts');

const passes = pgTable('passes', { id: id(), expiresAt: time('expires_at') });

const places = pgTable('places', {
  id: id(),
  name: text('name').notNull(),
  country: text('country').notNull(),
  population: integer('population').notNull(),
  slug: text('slug').notNull(),
  ...stamps(),
});

export function newestPosts(db: Database) {
  const unexpired = or(isNull(posts.expiresAt), gt(posts.expiresAt, now));
  return db
    .select()
    .from(posts)
    .where(and(lte(posts.publishedAt, now), unexpired, isNull(posts.deletedAt)))
    .orderBy(desc(posts.publishedAt))
    .limit(25);
}

function updateDraft(db: Database, key: number, set: Record<string, SQL>, where?: SQL) {
  return db
    .update(drafts)
    .set({ ...set, updatedAt: now })
    .where(and(eq(drafts.id, key), isNull(drafts.deletedAt), where))
    .returning();
}

export function publish(db: Database, key: number) {
  return updateDraft(db, key, { publishedAt: now }, or(isNull(drafts.publishedAt), gt(drafts.publishedAt, now)));
}

export function softDelete(db: Database, key: number) {
  return updateDraft(db, key, { deletedAt: now });
}

export function extendExpiry(db: Database, key: number) {
  return updateDraft(db, key, { expiresAt: sql`greatest(${drafts.expiresAt}, now()) + interval '1 hour'` });
}

export function extendPass(db: Database, key: number) {
  const expiresAt = sql`greatest(${passes.expiresAt}, now()) + interval '1 hour'`;
  return db.update(passes).set({ expiresAt }).where(eq(passes.id, key)).returning();
}

export async function softDeleteAll(db: Database): Promise<number> {
  return (await db.update(drafts).set({ deletedAt: now, updatedAt: now }).where(isNull(drafts.deletedAt))).count;
}

export async function insertPost(db: Database, title: string, slug: string) {
  const [row] = await db.insert(posts).values({ title, slug }).returning();
  return row!;
}

export function insertPlaces(db: Database, rows: (typeof places.$inferInsert)[]) {
  return db.transaction(async (tx) => {
    const inserted: (typeof places.$inferSelect)[] = [];
    for (let start = 0; start < rows.length; start += 1000) {
      const chunk = rows.slice(start, start + 1000);
      inserted.push(...(await tx.insert(places).values(chunk).returning()));
    }
    return inserted;
  });
}
