import { defineList, paginate, paginateByCursor, scoped } from 'drizzle-concerns';
import { expectTypeOf, test } from 'vitest';
import { db, posts } from './typed-database.js';

type Post = { id: number; title: string; authorId: number };
type User = { id: number; name: string };

test('a page of a relational query has its rows', async () => {
  const query = db.query.posts.findMany({ columns: { id: true }, with: { comments: { columns: { body: true } } } });
  type Rows = { id: number; comments: { body: string | null }[] }[];
  expectTypeOf((await paginate(db, query, '')).rows).toEqualTypeOf<Rows>();
  expectTypeOf((await paginateByCursor(db, query, '')).rows).toEqualTypeOf<Rows>();
  // @ts-expect-error: one row is no list
  await paginate(db, db.query.posts.findFirst(), '');
});

test("a list's rows have the relations that it allows, without hidden columns", async () => {
  const list = defineList(posts, {
    include: { author: { always: true }, comments: { fields: ['body'], sort: '-id', include: { user: true } } },
    filters: { title: true, 'author.name': { operators: ['contains'] } },
    sort: { fields: ['title', 'author.name'], default: ['-author.name'] },
    pagination: { type: 'cursor' },
  });
  type Comments = { body: string | null; user?: User | null }[];
  type Row = { id: number; title: string; authorId: number; author: User | null; comments?: Comments };
  const { rows, meta } = await list(scoped(db, {}), '');
  expectTypeOf(rows).toEqualTypeOf<Row[]>();
  expectTypeOf(meta.nextCursor).toEqualTypeOf<string | null>();
  const chosen = await db.transaction((tx) => list(tx, '', { columns: { key: posts.id } }));
  expectTypeOf(chosen.rows).toEqualTypeOf<{ key: number; author: User | null; comments?: Comments }[]>();
});

test('with fields, any column may be missing', async () => {
  expectTypeOf((await defineList(posts, { fields: true })(db, '')).rows).toEqualTypeOf<Partial<Post>[]>();
  const { rows } = await defineList(posts, { fields: ['title'], include: { author: true } })(db, '');
  expectTypeOf(rows).toEqualTypeOf<{ title?: string; author?: Partial<User> | null }[]>();
  // @ts-expect-error: no such column
  defineList(posts, { fields: ['titel'] });
});

test('what the relations lack is a compile error at the call', async () => {
  expectTypeOf((await defineList(posts, { sort: { fields: ['author.name'] } })(db, '')).rows).toEqualTypeOf<Post[]>();
  // @ts-expect-error: no such relation
  await defineList(posts, { include: { writer: true } })(db, '');
  // @ts-expect-error: no such relation
  await defineList(posts, { include: { comments: { include: { writer: true } } } })(db, '');
  // @ts-expect-error: hidden
  await defineList(posts, { include: { author: { fields: ['password'] } } })(db, '');
  // @ts-expect-error: no such column
  await defineList(posts, { include: { comments: { sort: ['-nope'] } } })(db, '');
  // @ts-expect-error: hidden
  await defineList(posts, { sort: { fields: ['author.password'] } })(db, '');
});
