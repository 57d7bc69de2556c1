import {
  type CursorMeta,
  defineList,
  defineSort,
  hidden,
  inBatches,
  isPublished,
  type OffsetMeta,
  paginate,
  paginateByCursor,
  publishColumns,
  sortIndex,
} from 'drizzle-concerns';
import { count, eq, type SQL, sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import type { Database } from '../support/drivers.js';

declare const db: Database;

const users = pgTable('users', { id: integer('id').primaryKey(), name: text('name'), pin: hidden(text('pin')) });
const posts = pgTable(
  'posts',
  { id: integer('id').primaryKey(), title: text('title').notNull(), ...publishColumns() },
  (t) => [
    sortIndex(t, ['-publishedAt', 'title'], { nulls: { publishedAt: 'last' } }),
    // @ts-expect-error: no such column
    sortIndex(t, '-titel'),
  ],
);
type Post = typeof posts.$inferSelect;

test('a sort takes the keys of visible columns', () => {
  expectTypeOf(defineSort(posts, { fields: ['title'], default: ['-publishedAt', 'id'] })('')).toEqualTypeOf<SQL[]>();
  // @ts-expect-error: no such column
  defineSort(posts, { fields: ['titel'] });
  // @ts-expect-error: no such column
  defineSort(posts, { fields: ['title'], default: 'titel' });
  // @ts-expect-error: hidden
  defineSort(users, { fields: ['pin'] });
  // @ts-expect-error: no such column
  defineList(posts, { sort: { fields: ['titel'] } });
  // @ts-expect-error: no such column
  defineList(posts, { filters: { titel: true } });
});

test("a list's rows keep their types", async () => {
  const list = defineList(posts, {
    filters: { title: true, live: { scope: isPublished }, q: { with: (value, t) => eq(t.title, value) } },
  });
  expectTypeOf((await list(db, '')).rows).toEqualTypeOf<Post[]>();
  expectTypeOf((await list(db, '', { where: eq(posts.id, 1) })).rows).toEqualTypeOf<Post[]>();
  const columns = { id: posts.id, size: sql<number>`1`, when: { at: posts.publishedAt } };
  expectTypeOf((await list(db, '', { columns })).rows).toEqualTypeOf<
    { id: number; size: number; when: { at: Date | null } }[]
  >();
  expectTypeOf((await defineList(users)(db, '')).rows).toEqualTypeOf<{ id: number; name: string | null }[]>();
});

test('meta follows the type of pagination and the count', async () => {
  type Exact = { total: number; page: number; perPage: number; totalPages: number };
  expectTypeOf((await defineList(posts)(db, '')).meta).toEqualTypeOf<Exact>();
  expectTypeOf((await defineList(posts, { pagination: { perPage: 5 } })(db, '')).meta).toEqualTypeOf<Exact>();
  const byCursor = defineList(posts, { pagination: { type: 'cursor', secret: 'x' } });
  expectTypeOf((await byCursor(db, '')).meta).toEqualTypeOf<CursorMeta>();
  const capped = defineList(posts, { pagination: { count: 'capped', maxCount: 100 } });
  expectTypeOf((await capped(db, '')).meta).toEqualTypeOf<OffsetMeta<'capped'>>();
  expectTypeOf((await paginate(db, db.select().from(posts), '', { count: 'none' })).meta).not.toHaveProperty('total');
  // @ts-expect-error: cursors count nothing
  defineList(posts, { pagination: { type: 'cursor', count: 'exact' } });
  // @ts-expect-error: numbered pages sign nothing
  defineList(posts, { pagination: { secret: 'x' } });
});

test("a caller's select keeps its rows' types", async () => {
  const joined = db.select({ post: posts, name: users.name }).from(posts).leftJoin(users, eq(users.id, posts.id));
  expectTypeOf((await paginateByCursor(db, joined.orderBy(posts.id), '')).rows).toEqualTypeOf<Awaited<typeof joined>>();
  const grouped = db.select({ n: count() }).from(posts).groupBy(posts.title).limit(5);
  expectTypeOf((await paginate(db, grouped, '')).rows).toEqualTypeOf<{ n: number }[]>();
  // @ts-expect-error: it has run already
  paginate(db, await grouped, '');
});

test('a batch is rows of the table or the selection', async () => {
  for await (const rows of inBatches(db, posts, { size: 5 })) expectTypeOf(rows).toEqualTypeOf<Post[]>();
  for await (const rows of inBatches(db, posts, { columns: { id: posts.id } })) {
    expectTypeOf(rows).toEqualTypeOf<{ id: number }[]>();
  }
});
