import { sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import { ConfigError, defineList, isDeleted, ParamError, scoped } from '../../../src/index.js';
import { drizzleMajor } from '../../support/database.js';
import { ids, posts, seed, useBlog, users, walk } from './schema.js';

const t = useBlog();
beforeEach(() => seed(t.db));

const include = {
  author: { fields: ['id', 'name'], include: { firm: true } },
  comments: { limit: 2, sort: '-stars', include: { user: { always: true } } },
  cover: true,
};
const filters = {
  'author.name': { operators: ['ne', 'null', 'contains'] },
  'author.firm.name': true,
  'author.posts.title': true,
  'comments.stars': { operators: ['gt', 'lt'] },
  'comments.user.name': true,
  'cover.url': true,
};
const sort = { fields: ['id', 'author.name', 'author.firm.name', 'cover.url'] };
const inA = () => scoped(t.db, { tenant: 'a' });

describe.each(['offset', 'cursor'])('by %s', (type) => {
  const list = defineList(posts, { include, filters, sort, fields: true, pagination: { type } });
  const all = (params, db = inA()) => walk((page) => list(db, page), params);

  test('shows the relations that are asked for, with their limit, order and fields', async () => {
    const [row] = await all({
      include: 'author.firm,comments,cover',
      fields: 'title,comments.id,comments.user.name,cover.url',
    });
    expect(row).toEqual({
      title: 'b',
      author: { id: 1, name: 'Zoe', firm: { id: 1, name: 'Acme', deletedAt: null } },
      comments: [
        { id: 3, user: null },
        { id: 2, user: { name: 'Abe' } },
      ],
      cover: { url: 'x' },
    });
    expect((await all({ fields: 'author_id' }))[0]).toEqual({ authorId: 1 });
    expect((await all({}))[0]).not.toHaveProperty('author');
  });

  test.each([
    [{ 'author.name': 'Zoe' }, [1, 5]],
    [{ 'author.name[contains]': 'E' }, [1, 2, 5]],
    [{ 'author.name[ne]': 'Zoe' }, [2, 3, 4]],
    [{ 'author.name[null]': 'true' }, [3, 4]],
    [{ 'author.firm.name': ['Acme', 'Bust'] }, [1, 5]],
    [{ 'author.posts.title': ['a', 'd'] }, [2]],
    [{ 'comments.stars': '5' }, [1]],
    [{ 'comments.stars[gt]': '1', 'comments.stars[lt]': '5' }, []],
    [{ 'comments.user.name': 'Del' }, []],
    [{ 'comments.user.name': 'Abe', 'author.name': 'Zoe', sort: 'author.name' }, [1]],
    [{ 'cover.url': ['x', 'y'] }, [1]],
    [{ sort: 'author.name' }, [2, 1, 5, 3, 4]],
    [{ sort: '-author.firm.name,author.name' }, [2, 3, 4, 1, 5]],
    [{ sort: 'cover.url' }, [2, 1, 3, 4, 5]],
  ])('%j gives each row once', async (params, expected) => {
    expect(ids(await all(params))).toEqual(expected);
    expect(ids(await all({ ...params, include: 'comments' }))).toEqual(expected);
  });

  test('a plain database hides deleted rows only', async () => {
    const rows = await all({ include: 'author', sort: 'author.name' }, t.db);
    expect(rows.map(({ id, author }) => [id, author?.name])).toEqual([
      [2, 'Abe'],
      [4, 'Bea'],
      [7, 'Bea'],
      [1, 'Zoe'],
      [5, 'Zoe'],
      [3, undefined],
    ]);
  });
});

test('the total counts rows and not matches, and the statements do not grow', async () => {
  const list = defineList(posts, { include, filters });
  expect((await list(t.db, 'comments.stars[gt]=0&per_page=1')).meta.total).toBe(2);
  expect(await t.record(() => list(t.db, 'include=author.firm,comments'))).toHaveLength(1);
  expect(await t.record(() => list(t.db, 'include=author.firm,comments&per_page=2'))).toHaveLength(2);
});

test('a cursor is the same with and without relations', async () => {
  const options = { sort: { fields: ['at'] }, pagination: { type: 'cursor', perPage: 2 } };
  const { meta } = await defineList(posts, options)(t.db, '');
  expect((await defineList(posts, { ...options, include })(t.db, 'include=author')).meta).toEqual(meta);
});

test('nulls and a default may name a relation', async () => {
  const list = defineList(posts, {
    sort: { fields: ['author.name'], default: ['-author.name'], nulls: { 'author.name': 'last' } },
  });
  expect(ids((await list(inA(), '')).rows)).toEqual([5, 1, 2, 4, 3]);
});

test("the call's options hold for the list's own rows only", async () => {
  const list = defineList(posts, { include: { author: { always: true, fields: ['name'] } } });
  expect((await list(inA(), '', { where: isDeleted(posts) })).rows).toMatchObject([{ id: 6, author: { name: 'Zoe' } }]);
  expect((await list(inA(), '', { withDeleted: true })).rows[2]).toMatchObject({ id: 3, author: null });
  const columns = { when: posts.at, more: { twice: sql`${posts.id} * 2`.mapWith(String), id: posts.id } };
  const { rows } = await inA().transaction((tx) => list(tx, '', { columns }));
  expect(rows[0]).toEqual({ when: new Date(1000), more: { twice: '2', id: 1 }, author: { name: 'Zoe' } });
});

test('a to-many relation has a limit by default', async () => {
  await t.db
    .insert(posts)
    .values(Array.from({ length: 30 }, (_, at) => ({ id: at + 8, title: 'x', authorId: 1, tenantId: 'a' })));
  expect((await defineList(users, { include: { posts: true } })(t.db, 'include=posts')).rows[0].posts).toHaveLength(25);
});

test.runIf(drizzleMajor === 1)("a junction's hidden rows and a relation's own where count", async () => {
  const list = defineList(posts, {
    include: { commenters: true, praise: true },
    filters: { 'commenters.name': true, 'praise.userId': true },
  });
  const { rows } = await list(inA(), 'include=commenters,praise&per_page=3');
  expect(rows.map((row) => [ids(row.commenters), ids(row.praise)])).toEqual([
    [
      [1, 2],
      [2, 3],
    ],
    [[], []],
    [[], []],
  ]);
  expect(ids((await list(inA(), 'commenters.name=Zoe')).rows)).toEqual([1]);
  expect(ids((await list(inA(), 'praise.userId=1')).rows)).toEqual([]);
  expect(ids((await list(inA(), 'praise.userId=2')).rows)).toEqual([1]);
});

test.each([
  ['include=editor', 'include'],
  ['include=author.posts', 'include'],
  ['include=__proto__', 'include'],
  ['include[author]=1', 'include'],
  ['fields=tenantId', 'fields'],
  ['fields=author.name', 'fields'],
  ['include=comments&fields=comments.user.password', 'fields'],
  ['fields[author]=name', 'fields'],
  ['comments.stars=many', 'comments.stars'],
])('?%s is a ParamError, before any statement', async (params, field) => {
  const list = defineList(posts, { include, filters, fields: ['id', 'title'] });
  const sent = await t.record(async () => {
    const error = await list(t.db, params).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ParamError);
    expect(error.details.map((issue) => issue.field)).toEqual([field]);
  });
  expect(sent).toEqual([]);
});

test.each([
  [{ include: ['author'] }, 'takes an object'],
  [{ include: { 'author.firm': true } }, 'Nest them'],
  [{ include: { comments: { limit: 0 } } }, 'whole number'],
  [{ include: { comments: { with: {} } } }, 'no option "with"'],
  [{ include: { writer: true } }, 'Use one of: author, comments, cover'],
  [{ include: { author: { limit: 2 } } }, 'to-one'],
  [{ include: { author: { fields: ['password'] } } }, 'hidden'],
  [{ include: { comments: { sort: 'nope' } } }, 'names no column'],
  [{ include: { author: true }, filters: { include: { with: () => undefined } } }, 'reads "include" itself'],
  [{ filters: { 'author.password': true } }, 'hidden'],
  [{ sort: { fields: ['author.firm.apiKey'] } }, 'hidden'],
  [{ sort: { fields: ['comments.stars'] } }, 'many values'],
  [{ fields: [] }, 'at least one'],
])('%j is a ConfigError', async (options, message) => {
  const error = await (async () => defineList(posts, options)(t.db, ''))().catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ConfigError);
  expect(error.message).toContain(message);
});

test('a table that the database does not know is a ConfigError', async () => {
  const list = defineList(pgTable('strays', { id: integer('id').primaryKey() }), { include: { author: true } });
  await expect(list(t.db, '')).rejects.toThrow('db.query lacks the table');
});

test('OpenAPI lists the relations, the fields and the filters on them, and strict knows them', async () => {
  const choices = (parameters, name) => parameters.find((parameter) => parameter.name === name).schema.items;
  expect(choices(defineList(posts, { include }).openapi(), 'include').enum).toEqual([
    'author',
    'author.firm',
    'comments',
    'comments.user',
    'cover',
  ]);
  const list = defineList(posts, {
    include: { author: include.author },
    fields: ['title'],
    filters,
    sort,
    strict: true,
  });
  const parameters = list.openapi(t.db);
  expect(choices(parameters, 'fields').enum.join()).toBe(
    'title,author.id,author.name,author.firm.id,author.firm.name,author.firm.deletedAt',
  );
  expect(choices(parameters, 'comments.stars').type).toBe('integer');
  expect(choices(parameters, 'sort').enum).toContain('-author.name');
  expect(() => list.openapi()).toThrow('openapi(db)');
  expect((await list(t.db, 'include=author&fields=title&author.name=Abe')).rows).toEqual([
    { title: 'a', author: { id: 2, name: 'Abe' } },
  ]);
});
