import { eq, sql } from 'drizzle-orm';
import { bigint, integer, pgTable, text, uuid } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { modelOf } from '../../src/core/concern/model.js';
import {
  allRows,
  ConfigError,
  counterColumn,
  createRow,
  createRows,
  hardDelete,
  idColumn,
  purgeDeleted,
  recount,
  restore,
  scoped,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  timestampColumns,
  updateRows,
  ValidationError,
  versionColumn,
  withCounter,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const users = pgTable('users', {
  ...idColumn({ type: 'uuid' }),
  ...counterColumn({ key: 'written', column: bigint('comments_count', { mode: 'bigint' }) }),
});
const posts = pgTable('posts', {
  ...id(),
  ...counterColumn({ key: 'commentsCount' }),
  ...softDeleteColumns({ cascade: () => [comments.postId] }),
  ...timestampColumns(),
  ...versionColumn(),
});
const comments = pgTable('comments', {
  ...id(),
  body: text('body'),
  postId: integer('post_id').default(1),
  authorId: uuid('author_id').references(() => users.id),
  parentId: integer('parent_id'),
  ...counterColumn({ key: 'replies' }),
  ...softDeleteColumns({ cascade: () => [comments.parentId] }),
});
withCounter(comments, 'postId', posts.commentsCount);
withCounter(comments, 'authorId', users.written);
withCounter(comments, 'parentId', comments.replies);

const boards = pgTable('boards', { ...id(), ...tenantColumn(), ...counterColumn() });
const cards = pgTable('cards', { ...id(), ...tenantColumn(), boardId: integer('board_id') });
withCounter(cards, 'boardId', boards.count);

const t = useDatabase({ users, posts, comments, boards, cards });
const MONDAY = new Date('2020-05-04T00:00:00Z');
const counts = async (table = posts, key = 'commentsCount') =>
  (await t.db.select().from(table).orderBy(table.id)).map((row) => row[key]);
const seed = async () => {
  await createRows(t.db, posts, [{ updatedAt: MONDAY }, {}]);
  await createRows(t.db, comments, [
    { postId: 1 },
    {},
    { postId: sql`1 + 1` },
    { postId: null },
    { postId: 2, deletedAt: MONDAY },
  ]);
};

describe('a counter', () => {
  test('counts new live children, and leaves the rest of the parent alone', async () => {
    await seed();
    await createRow(t.db, comments, { postId: 2 });
    expect(await counts()).toEqual([2, 2]);
    expect(await t.db.select().from(posts).where(eq(posts.id, 1))).toMatchObject([{ updatedAt: MONDAY, version: 1 }]);
  });

  test('follows a change of parent, by value, by SQL, and to and from NULL', async () => {
    await seed();
    await updateRows(t.db, comments, allRows, { postId: sql`3 - ${comments.postId}` }, { withDeleted: true });
    expect(await counts()).toEqual([1, 2]);
    await updateRows(t.db, comments, [{ id: 1 }, { id: 3 }, { id: 4 }], { postId: 1 });
    expect(await counts()).toEqual([3, 1]);
    await updateRows(t.db, comments, { id: 2 }, { postId: null });
    expect(await counts()).toEqual([3, 0]);
  });

  test('follows soft delete, restore, hard delete and a purge, and counts none twice', async () => {
    await seed();
    await softDelete(t.db, comments, { id: 1 });
    await restore(t.db, comments, { id: 5 });
    expect(await counts()).toEqual([1, 2]);
    await hardDelete(t.db, comments, { id: 3 });
    expect(await purgeDeleted(t.db, comments)).toBe(1);
    expect(await counts()).toEqual([1, 1]);
  });

  test('follows a cascade, in the returned parent too', async () => {
    await seed();
    expect(await softDelete(t.db, posts, { id: 1 })).toMatchObject([{ commentsCount: 0 }]);
    expect(await restore(t.db, posts, { id: 1 })).toMatchObject([{ commentsCount: 2 }]);
    expect(await counts()).toEqual([2, 1]);
  });

  test('works within one table, for a parent made in the same call', async () => {
    const rows = await createRows(t.db, comments, [{}, { parentId: 1 }, { parentId: 1 }, { parentId: 2 }]);
    expect(rows.map(({ replies }) => replies)).toEqual([2, 1, 0, 0]);
    expect(await softDelete(t.db, comments, { id: 2 })).toMatchObject([{ replies: 0 }]);
    expect(await counts(comments, 'replies')).toEqual([1, 0, 0, 0]);
  });

  test('adopts a nullable column of another integer type', async () => {
    const user = await createRow(t.db, users, {});
    expect(user.written).toBe(0n);
    await t.db.update(users).set({ written: null });
    await createRow(t.db, comments, { authorId: user.id.toUpperCase() });
    expect(await counts(users, 'written')).toEqual([1n]);
  });

  test('costs an update of other columns nothing', async () => {
    await seed();
    expect(await t.record(() => updateRows(t.db, comments, allRows, { body: 'x' }))).toHaveLength(1);
  });

  test("is never moved by another tenant's child", async () => {
    const [a, b] = ['a', 'b'].map((tenant) => scoped(t.db, { tenant }));
    const board = await createRow(a, boards, {});
    await createRow(a, cards, { boardId: board.id });
    await createRow(b, cards, { boardId: board.id });
    expect(await counts(boards, 'count')).toEqual([1]);
    expect(await recount(t.db, boards, allRows)).toEqual([]);
    await t.db.update(boards).set({ count: 9 });
    expect([await recount(b, boards, allRows), await recount(a, boards, allRows)]).toMatchObject([[], [{ count: 1 }]]);
  });

  test('stays exact through any calls', async () => {
    const number = fc.integer({ min: 1, max: 4 });
    const steps = [
      (a, b) => createRows(t.db, comments, [{ postId: a, parentId: b }, { postId: b }]),
      (a, b) => updateRows(t.db, comments, eq(comments.postId, a), { postId: b, parentId: a }, { withDeleted: b > 2 }),
      (a) => softDelete(t.db, comments, { id: a }),
      (a) => restore(t.db, comments, eq(comments.postId, a)),
      (a) => softDelete(t.db, posts, { id: a }),
      (a) => restore(t.db, posts, { id: a }),
      (a) => hardDelete(t.db, comments, eq(comments.parentId, a)),
    ];
    await createRows(t.db, posts, [{}, {}, {}, {}]);
    await createRows(t.db, comments, [{}, {}, {}, {}]);
    for (const [step, a, b] of fc.sample(fc.tuple(fc.constantFrom(...steps), number, number), {
      seed: 7,
      numRuns: 40,
    })) {
      await step(a, b);
      const all = await t.db.select().from(comments).orderBy(comments.id);
      const live = (key, id) => all.filter((row) => !row.deletedAt && row[key] === id).length;
      expect(await counts()).toEqual([1, 2, 3, 4].map((id) => live('postId', id)));
      expect(all.map(({ replies }) => replies)).toEqual(all.map(({ id }) => live('parentId', id)));
    }
  });
});

describe('recount', () => {
  test('repairs the targeted parents, deleted ones too, and returns those that were wrong', async () => {
    await seed();
    await t.db.insert(comments).values([{ postId: 1, parentId: 1 }, { postId: 2 }]);
    await t.db.update(posts).set({ deletedAt: MONDAY, updatedAt: MONDAY });
    expect(await recount(t.db, posts, { id: 1 })).toMatchObject([{ commentsCount: 3, updatedAt: MONDAY }]);
    expect(await recount(t.db, posts, allRows, { returning: false })).toBe(1);
    expect(await recount(t.db, comments, allRows)).toMatchObject([{ id: 1, replies: 1 }]);
    expect(await counts()).toEqual([3, 2]);
  });
});

test('the diagnosis names a wrong count, and a counter that counts nothing', async () => {
  const diagnose = async (table) => {
    const counter = modelOf(table).concerns.find(({ name }) => name === 'counter');
    return (await counter.definition.diagnose(counter, t.db)).map(({ code }) => code);
  };
  await seed();
  expect(await diagnose(posts)).toEqual([]);
  await t.db.delete(comments);
  expect(await diagnose(posts)).toEqual(['wrong_count']);
  expect(await diagnose(pgTable('posts', counterColumn()))).toEqual(['unused_counter']);
});

describe('refusals', () => {
  test('helpers do not set a counter, and .values does not go around it', async () => {
    await expect(createRow(t.db, posts, { commentsCount: 3 })).rejects.toThrow(ValidationError);
    await expect(updateRows(t.db, posts, allRows, { commentsCount: 0 })).rejects.toThrow(ValidationError);
    expect(t.statements).toEqual([]);
    const parents = pgTable('parents', { ...id(), ...counterColumn() });
    const children = withCounter(pgTable('children', { ...id(), ...softDeleteColumns() }), 'id', parents.count);
    expect(() => softDelete.values(children)).toThrow(ConfigError);
  });

  test('a bad set-up is a ConfigError', async () => {
    const child = () => pgTable('children', { ...id(), parentId: integer('parent_id') });
    const parents = pgTable('parents', counterColumn());
    expect(() => withCounter(child(), 'parnetId', parents.count)).toThrow(/"parnetId" }\) names no column/);
    expect(() => withCounter(child(), 'parentId', posts.id)).toThrow(/takes a column from the parent's counterColumn/);
    expect(() => withCounter(child(), 'parentId', posts.commentsCount)).toThrow(/already/);
    expect(() => counterColumn({ column: text() })).toThrow(ConfigError);
    await expect(recount(t.db, parents, allRows)).rejects.toThrow(/has nothing to count/);
    await expect(recount(t.db, cards, allRows)).rejects.toThrow(ConfigError);
    await expect(createRow(t.db, withCounter(child(), 'parentId', parents.count), {})).rejects.toThrow(
      /Add a foreign key/,
    );
  });
});
