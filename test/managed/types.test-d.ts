import { eq, sql } from 'drizzle-orm';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import { pgTable, text } from 'drizzle-orm/pg-core';
import type { PgliteDatabase } from 'drizzle-orm/pglite';
import { expectTypeOf, test } from 'vitest';
import {
  createRow,
  type Database,
  idColumn,
  type Managed,
  managed,
  positionColumn,
  scoped,
  slugColumn,
  type Transaction,
} from '../../src/index.js';

const posts = pgTable('posts', {
  ...idColumn(),
  title: text().notNull(),
  ...slugColumn({ from: 'title' }),
  ...positionColumn(),
});
const bare = pgTable('bare', { name: text().notNull() });

declare const plain: NodePgDatabase;
const db = managed(plain, { actor: 'kit' });

test('what a concern fills is optional, and nothing else', async () => {
  expectTypeOf(await db.insert(posts).values({ title: 'a' }).returning()).toEqualTypeOf<
    (typeof posts.$inferSelect)[]
  >();
  const upsert = db
    .insert(posts)
    .values([{ title: sql`'a'` }])
    .onConflictDoUpdate({ target: posts.id, set: { title: 'b' } });
  expectTypeOf(await upsert.returning({ slug: posts.slug })).toEqualTypeOf<{ slug: string }[]>();
  // @ts-expect-error The title is required.
  db.insert(posts).values({});
  // @ts-expect-error There is no such column.
  db.insert(posts).values({ title: 'a', titel: 'b' });
  // @ts-expect-error The name is required.
  db.insert(bare).values({});
  // @ts-expect-error A plain database fills nothing.
  plain.insert(posts).values({ title: 'a' });
});

test("the result is the driver's", async () => {
  expectTypeOf((await db.insert(posts).values({ title: 'a' })).rowCount).toEqualTypeOf<number | null>();
  expectTypeOf((await db.delete(posts).where(eq(posts.title, 'a'))).rowCount).toEqualTypeOf<number | null>();
});

test('transactions and scopes stay managed', async () => {
  const rows = await db.transaction((tx) =>
    tx.transaction(async (inner) => inner.insert(posts).values({ title: 'a' }).returning()),
  );
  expectTypeOf(rows[0]!.slug).toEqualTypeOf<string>();
  await scoped(db, { tenant: 'a' }).insert(posts).values({ title: 'a' });
  await managed({} as Transaction)
    .insert(posts)
    .values({ title: 'a' });
  await managed({} as NodePgDatabase | PgliteDatabase)
    .insert(posts)
    .values({ title: 'a' })
    .returning();
});

test('it goes wherever the plain database does', async () => {
  const same: NodePgDatabase = db;
  const generic = <T extends Database>(inner: Managed<T>): T => inner;
  await createRow(generic(db), posts, { title: 'a' });
  await createRow(same, posts, { title: 'a' });
});
