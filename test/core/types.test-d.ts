import { and, eq, sql } from 'drizzle-orm';
import { alias, boolean, index, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  allRows,
  concernIndexes,
  createRow,
  createRows,
  defineConcern,
  hardDelete,
  idColumn,
  isPublished,
  normalized,
  notDeleted,
  publish,
  publishColumns,
  softDelete,
  softDeleteColumns,
  timestampColumns,
  updateRows,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

const posts = pgTable(
  'posts',
  {
    ...idColumn(),
    title: normalized(text('title').notNull(), 'squish'),
    ...publishColumns(),
    ...softDeleteColumns(),
    ...timestampColumns(),
  },
  (t) => [...concernIndexes(t), index('posts_title').on(t.title).where(notDeleted(t))],
);
const plain = pgTable('plain', { id: integer('id').primaryKey(), deletedAt: timestamp('deleted_at') });
type Post = {
  id: string;
  title: string;
  publishedAt: Date | null;
  deletedAt: Date | null;
  createdAt: Date;
  updatedAt: Date;
};

test('rows and inserts', () => {
  expectTypeOf<typeof posts.$inferSelect>().toEqualTypeOf<Post>();
  expectTypeOf({ title: 'a' }).toExtend<typeof posts.$inferInsert>();
  expectTypeOf(createRow(db, posts, { title: sql`'a'` })).resolves.toEqualTypeOf<Post>();
  expectTypeOf(createRows(db, posts, [{ title: 'a' }], { returning: false })).resolves.toEqualTypeOf<number>();
  createRow(db, posts, { title: 'a', publishedAt: null });
  updateRows(db, plain, allRows, { deletedAt: null });
  // @ts-expect-error the title is required
  createRow(db, posts, {});
  // @ts-expect-error no such column
  updateRows(db, posts, allRows, { titel: 'a' });
});

test('keys and columns of your own', () => {
  const custom = pgTable('custom', {
    ...idColumn({ type: 'identity', key: 'no' }),
    ...publishColumns({ key: 'live', column: boolean('live').notNull() }),
    ...softDeleteColumns({ column: timestamp('gone', { mode: 'string' }) }),
    ...timestampColumns({ createdAt: { key: 'born' } }),
  });
  expectTypeOf<typeof custom.$inferSelect>().toEqualTypeOf<{
    no: number;
    live: boolean;
    deletedAt: string | null;
    born: Date;
    updatedAt: Date;
  }>();
  expectTypeOf({ live: true }).toExtend<typeof custom.$inferInsert>();
  isPublished(custom).matches({ live: true });
  // @ts-expect-error the row lacks the column
  isPublished(custom).matches({ publishedAt: null });
  // @ts-expect-error no such option
  softDeleteColumns({ tuch: false });
});

test('conditions take what has the concern, and bare columns', () => {
  notDeleted(alias(posts, 'other'));
  notDeleted(db.select({ gone: posts.deletedAt }).from(posts).as('sub'));
  notDeleted(plain.deletedAt);
  // @ts-expect-error a column of that name is not the concern
  notDeleted(plain);
  // @ts-expect-error the subquery does not select it
  notDeleted(db.select({ id: posts.id }).from(posts).as('sub'));
});

test('verbs', () => {
  expectTypeOf(publish(db, posts, { id: 'a' })).resolves.toEqualTypeOf<Post[]>();
  expectTypeOf(softDelete(db, posts, and(eq(posts.id, 'a')), { returning: false })).resolves.toEqualTypeOf<number>();
  db.transaction((tx) => hardDelete(tx, plain, [{ id: 1 }]));
  db.update(posts).set({ ...publish.values(posts), title: 'a' });
  // @ts-expect-error the table lacks the concern
  softDelete(db, plain, allRows);
  // @ts-expect-error a bare key is no target
  softDelete(db, posts, 'a');
});

test('hooks', () => {
  withHooks(posts, {
    beforeCreate: ({ values }) => expectTypeOf(values[0]!.title).toEqualTypeOf<string>(),
    async afterPublish({ rows, tx }) {
      expectTypeOf(rows).toEqualTypeOf<Post[]>();
      expectTypeOf(await tx.select({ id: plain.id }).from(plain)).toEqualTypeOf<{ id: number }[]>();
      await tx.insert(plain).values({ id: 1 });
      await softDelete(tx, posts, rows);
    },
  });
  // @ts-expect-error the table has no such event
  withHooks(plain, { afterPublish() {} });
});

test('a concern of your own', () => {
  const one = defineConcern({
    name: 'one',
    fills: true,
    events: ['pin'],
    options: { limit: 3 },
    columns: () => ({ label: text().notNull() }),
  });
  const two = defineConcern({ name: 'two', columns: () => ({ on: boolean(), at: timestamp() }) });
  const table = pgTable('table', {
    ...one.columns({ key: 'tag', limit: 2 }),
    ...two.columns({ at: { key: 'since' } }),
  });
  const bare = pgTable('bare', { ...one.columns(), ...two.columns() });
  expectTypeOf<typeof table.$inferSelect>().toEqualTypeOf<{ tag: string; on: boolean | null; since: Date | null }>();
  expectTypeOf<typeof bare.$inferSelect>().toEqualTypeOf<{ label: string; on: boolean | null; at: Date | null }>();
  createRow(db, table, {});
  withHooks(table, { beforePin() {} });
  // @ts-expect-error an ordinary insert fills nothing
  db.insert(table).values({});
});
