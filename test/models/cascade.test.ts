import { eq, sql } from 'drizzle-orm';
import {
  boolean,
  foreignKey,
  index,
  integer,
  pgSchema,
  pgTable,
  primaryKey,
  text,
  timestamp,
} from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  ConflictError,
  createRow,
  createRows,
  idColumn,
  isDeleted,
  notDeleted,
  positionColumn,
  publishColumns,
  restore,
  StaleRowError,
  scoped,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  timestampColumns,
  uniqueWhileLive,
  versionColumn,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const users = pgTable('users', {
  ...id(),
  ...softDeleteColumns({ cascade: () => [comments.authorId, posts.authorId] }),
});
const posts = pgTable('posts', {
  ...id(),
  authorId: integer('author_id'),
  ...softDeleteColumns({ cascade: () => [comments.postId] }),
});
const comments = pgTable(
  'comments',
  {
    ...id(),
    postId: integer('post_id').references(() => posts.id),
    authorId: integer('author_id'),
    parentId: integer('parent_id'),
    ...softDeleteColumns({ cascade: () => [comments.parentId, likes.commentId] }),
  },
  (t) => [index().on(t.parentId)],
);
const likes = pgTable(
  'likes',
  {
    commentId: integer('comment_id').notNull(),
    by: text('by').notNull(),
    badge: text('badge'),
    ...softDeleteColumns({ touch: false }),
    ...timestampColumns(),
  },
  (t) => [primaryKey({ columns: [t.commentId, t.by] }), uniqueWhileLive(t, t.badge)],
);

// Two tables that own each other, in a schema, joined by other columns than their keys, with adopted times.
const farm = pgSchema('farm');
const hens = farm.table('hens', {
  ...idColumn({ type: 'uuid' }),
  ring: text('ring').notNull().unique(),
  eggId: integer('egg_id'),
  ...softDeleteColumns({ column: timestamp({ mode: 'string', precision: 6 }), cascade: () => [eggs.ring] }),
});
const eggs = farm.table(
  'eggs',
  {
    ...id(),
    ring: text('ring'),
    ...softDeleteColumns({
      key: 'goneAt',
      column: timestamp({ withTimezone: true, precision: 0 }),
      cascade: () => [hens.eggId],
    }),
  },
  (t) => [foreignKey({ columns: [t.ring], foreignColumns: [hens.ring] })],
);

const boards = pgTable(
  'boards',
  {
    ...tenantColumn(),
    number: integer('number').notNull(),
    ...versionColumn(),
    ...softDeleteColumns({ cascade: () => [cards.board] }),
  },
  (t) => [primaryKey({ columns: [t.tenantId, t.number] })],
);
const cards = pgTable(
  'cards',
  {
    ...id(),
    ...tenantColumn(),
    board: integer('board'),
    parentId: integer('parent_id'),
    name: text('name'),
    ...positionColumn(),
    ...publishColumns({ defaultScope: true }),
    ...softDeleteColumns({ cascade: () => [cards.parentId] }),
  },
  (t) => [uniqueWhileLive(t, t.name)],
);

let calls = [];
let onComments = () => {};
for (const [name, table] of Object.entries({ posts, comments })) {
  const hooks = ['beforeSoftDelete', 'afterSoftDelete', 'beforeRestore', 'afterRestore'].map((hook) => [
    hook,
    async (call) => {
      calls.push(`${name} ${hook} ${call.rows.map((row) => row.id).sort()}`);
      if (table === comments) await onComments();
    },
  ]);
  withHooks(table, Object.fromEntries(hooks));
}
beforeEach(() => {
  calls = [];
  onComments = () => {};
});

const t = useDatabase({ users, posts, comments, likes, farm, hens, eggs, boards, cards });
const MONDAY = new Date('2020-05-04T00:00:00Z');
const gone = async (table, key = 'id') =>
  (await t.db.select().from(table).where(isDeleted(table)).orderBy(table[key])).map((row) => row[key]);
const stamps = async (table) =>
  (await t.db.select().from(table).orderBy(table.id)).map((row) => row.deletedAt?.getTime());

async function seed() {
  await createRows(t.db, users, [{}, {}]);
  await createRows(t.db, posts, [{ authorId: 1 }, { authorId: 2 }]);
  await createRows(t.db, comments, [{ postId: 1, authorId: 2 }, { postId: 1 }, { parentId: 2 }, { postId: 2 }]);
  await createRows(t.db, likes, [
    { commentId: 1, by: 'a', badge: 'first' },
    { commentId: 3, by: 'b "\\,', updatedAt: MONDAY },
    { commentId: 4, by: 'c' },
  ]);
}

/** Stops the clock that stamps come from, on any driver: this function is found before PostgreSQL's own. */
const underFrozenClock = (run) =>
  t.db.transaction(async (tx) => {
    await tx.execute(sql`create or replace function public.statement_timestamp() returns timestamptz
      language sql as $$ select '2020-05-04 00:00:00+00'::timestamptz $$`);
    await tx.execute(sql`set local search_path = public, pg_catalog`);
    await run(tx);
  });

describe('a cascade', () => {
  test('takes descendants at any depth, returns only its targets, and restore brings them back', async () => {
    await seed();
    expect(await softDelete(t.db, users, { id: 1 })).toMatchObject([{ id: 1 }]);
    expect([await gone(posts), await gone(comments), await gone(likes, 'commentId')]).toEqual([[1], [1, 2, 3], [1, 3]]);
    expect(await softDelete(t.db, users, { id: 1 })).toEqual([]);
    expect(await restore(t.db, users, allRows, { returning: false })).toBe(1);
    expect([await gone(posts), await gone(comments), await gone(likes, 'commentId')]).toEqual([[], [], []]);
    expect(await t.db.select().from(likes).where(eq(likes.commentId, 3))).toMatchObject([{ updatedAt: MONDAY }]);
  });

  test("runs the children's hooks between the parent's", async () => {
    await seed();
    await softDelete(t.db, posts, { id: 1 });
    await restore(t.db, posts, { id: 1 });
    const order = (event) => [
      `posts before${event} 1`,
      `comments before${event} 1,2,3`,
      `comments after${event} 1,2,3`,
      `posts after${event} 1`,
    ];
    expect(calls).toEqual([...order('SoftDelete'), ...order('Restore')]);
  });

  test("is undone whole by a child's hook, though the caller commits", async () => {
    await seed();
    onComments = () => Promise.reject(new Error('no'));
    await t.db.transaction((tx) => expect(softDelete(tx, users, allRows)).rejects.toThrow('no'));
    expect([await gone(users), await gone(posts), await gone(comments)]).toEqual([[], [], []]);
  });

  test("is not restored at all where a child's value has been taken", async () => {
    await seed();
    await softDelete(t.db, posts, { id: 1 });
    await createRow(t.db, likes, { commentId: 4, by: 'd', badge: 'first' });
    const error = await restore(t.db, posts, { id: 1 }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ConflictError);
    expect(error.fields).toEqual(['badge']);
    expect([await gone(posts), await gone(comments)]).toEqual([[1], [1, 2, 3]]);
  });

  test('stops at a child that is deleted already', async () => {
    await seed();
    await t.db.update(comments).set({ deletedAt: MONDAY }).where(eq(comments.id, 2));
    await softDelete(t.db, posts, { id: 1 });
    expect(await gone(comments)).toEqual([1, 2]);
    await restore(t.db, posts, { id: 1 });
    expect(await stamps(comments)).toEqual([undefined, MONDAY.getTime(), undefined, undefined]);
  });

  test('takes as many statements for a chain of 1,000 as for one of 3', async () => {
    const counts = [];
    for (const length of [3, 1000]) {
      await t.reset();
      await createRows(
        t.db,
        comments,
        Array.from({ length }, (_, parentId) => ({ parentId })),
      );
      const deleting = await t.record(async () => expect(await softDelete(t.db, comments, { id: 1 })).toHaveLength(1));
      expect(await gone(comments)).toHaveLength(length);
      const restoring = await t.record(() => restore(t.db, comments, { id: 1 }));
      expect(await gone(comments)).toEqual([]);
      counts.push([deleting.length, restoring.length]);
    }
    expect(counts[1]).toEqual(counts[0]);
  });

  test('takes 9 statements for a parent and a table of children, and one where the list is empty', async () => {
    await seed();
    const plain = pgTable('comments', {
      ...id(),
      postId: integer('post_id'),
      ...softDeleteColumns({ cascade: () => [] }),
    });
    const parent = pgTable('posts', { ...id(), ...softDeleteColumns({ cascade: () => [plain.postId] }) });
    expect(await t.record(() => softDelete(t.db, parent, allRows))).toHaveLength(9);
    expect(await t.record(() => restore(t.db, plain, allRows))).toHaveLength(1);
  });

  test('ends on rows that are their own ancestors', async () => {
    await createRows(t.db, comments, [{ parentId: 3 }, { parentId: 1 }, { parentId: 2 }, { parentId: 4 }]);
    await softDelete(t.db, comments, [{ id: 2 }, { id: 4 }]);
    expect(await gone(comments)).toEqual([1, 2, 3, 4]);
    await restore(t.db, comments, { id: 3 });
    expect(await gone(comments)).toEqual([4]);
  });

  test('goes round two tables in a fixed number of statements, by the declared keys, in mixed time types', async () => {
    const counts = [];
    for (const length of [3, 30]) {
      await t.reset();
      const rings = Array.from({ length }, (_, index) => `r${index}`);
      const [hen] = await createRows(
        t.db,
        hens,
        rings.map((ring, index) => ({ ring, eggId: index || length })),
      );
      await createRows(t.db, eggs, [...rings.map((ring) => ({ ring })), { ring: null }]);
      counts.push((await t.record(() => softDelete(t.db, hens, hen))).length);
      expect([(await gone(hens)).length, (await gone(eggs)).length]).toEqual([length, length]);
      await restore(t.db, eggs, { id: 2 });
      expect([await gone(hens), await gone(eggs)]).toEqual([[], []]);
    }
    expect(counts[1]).toBe(counts[0]);
  });
});

describe('with other concerns', () => {
  const positions = async () =>
    (await t.db.select().from(cards).where(notDeleted(cards)).orderBy(cards.id)).map((row) => row.position);

  test.each([
    ['scoped', () => scoped(t.db, { tenant: 'a' })],
    ['plain', () => t.db],
  ])('a %s database takes drafts, and nothing of another tenant', async (_, db) => {
    await createRows(t.db, boards, [
      { tenantId: 'a', number: 1 },
      { tenantId: 'b', number: 1 },
    ]);
    await createRows(t.db, cards, [
      { tenantId: 'a', board: 1 },
      { tenantId: 'b', board: 1 },
      { tenantId: 'a', parentId: 1 },
      { tenantId: 'b', parentId: 1 },
    ]);
    await softDelete(db(), boards, { tenantId: 'a', number: 1 });
    expect(await gone(cards)).toEqual([1, 3]);
    await restore(db(), boards, { tenantId: 'a', number: 1 });
    expect(await gone(cards)).toEqual([]);
  });

  test('a list that holds a parent and its children stays whole', async () => {
    await createRows(
      t.db,
      cards,
      [null, null, 1, null, 3, null].map((parentId) => ({ tenantId: 'a', parentId })),
    );
    await softDelete(t.db, cards, { id: 1 });
    expect(await positions()).toEqual([1, 2, 3]);
    await restore(t.db, cards, { id: 1 });
    expect(await positions()).toEqual([4, 1, 5, 2, 6, 3]);
  });

  test('a stale parent takes nothing', async () => {
    const board = await createRow(t.db, boards, { tenantId: 'a', number: 1 });
    await createRow(t.db, cards, { tenantId: 'a', board: 1 });
    await expect(softDelete(t.db, boards, { ...board, version: 9 })).rejects.toThrow(StaleRowError);
    expect(await gone(cards)).toEqual([]);
  });

  test('uniqueWhileLive holds within each tenant', async () => {
    await createRows(t.db, cards, [
      { tenantId: 'a', name: 'x' },
      { tenantId: 'b', name: 'x' },
    ]);
    await expect(createRow(t.db, cards, { tenantId: 'a', name: 'x' })).rejects.toMatchObject({
      fields: ['tenantId', 'name'],
    });
  });
});

describe('under a frozen clock', () => {
  const T = MONDAY.getTime();

  test('the stored rule: rows of one delete share the first stamp from now on that no deleted child has', async () => {
    await seed();
    await underFrozenClock(async (tx) => {
      await softDelete(tx, comments, { id: 3 });
      await softDelete(tx, comments, { id: 2 });
      await softDelete(tx, posts, { id: 1 });
      await softDelete(tx, users, { id: 1 });
    });
    expect(await stamps(comments)).toEqual([T, T + 1, T, undefined]);
    expect(await stamps(posts)).toEqual([T, undefined]);
    expect(await stamps(users)).toEqual([T + 1, undefined]);
  });

  test("the stored rule: restore takes the children that have their parent's stamp", async () => {
    await createRow(t.db, posts, { deletedAt: MONDAY });
    await createRows(
      t.db,
      comments,
      [-1, 0, 1].map((shift) => ({ postId: 1, deletedAt: new Date(T + shift) })),
    );
    await restore(t.db, posts, { id: 1 });
    expect(await gone(comments)).toEqual([1, 3]);
  });

  test('a grandchild deleted earlier stays deleted', async () => {
    await seed();
    await underFrozenClock(async (tx) => {
      await softDelete(tx, likes, eq(likes.commentId, 3));
      await softDelete(tx, users, { id: 1 });
      await restore(tx, users, { id: 1 });
    });
    expect([await gone(comments), await gone(likes, 'commentId')]).toEqual([[], [3]]);
  });

  test('a child of two parents comes back with the one that took it', async () => {
    await seed();
    await underFrozenClock(async (tx) => {
      await softDelete(tx, users, { id: 2 });
      await softDelete(tx, posts, { id: 1 });
      await restore(tx, posts, { id: 1 });
    });
    expect(await gone(comments)).toEqual([1, 4]);
    await restore(t.db, users, { id: 2 });
    expect(await gone(comments)).toEqual([]);
  });

  test('a child that comes back or arrives under a deleted parent, and goes on its own, stays deleted', async () => {
    await seed();
    await underFrozenClock(async (tx) => {
      await softDelete(tx, posts, { id: 1 });
      await restore(tx, comments, { id: 2 });
      await softDelete(tx, comments, { id: 2 });
      await createRow(tx, likes, { commentId: 1, by: 'late' });
      await softDelete(tx, likes, { commentId: 1, by: 'late' });
      await restore(tx, posts, { id: 1 });
    });
    expect([await gone(comments), await gone(likes, 'commentId')]).toEqual([
      [2, 3],
      [1, 3],
    ]);
  });

  test('a child that one parent takes does not get the stamp of its other parent', async () => {
    await seed();
    await underFrozenClock(async (tx) => {
      await softDelete(tx, users, { id: 2 });
      await restore(tx, comments, { id: 1 });
      await softDelete(tx, posts, { id: 1 });
      await restore(tx, users, { id: 2 });
    });
    expect(await gone(comments)).toEqual([1, 2, 3]);
  });

  test('a foreign key tells a child of a parent that another process has deleted', async () => {
    const parents = pgTable('posts', { ...id(), ...softDeleteColumns({ cascade: () => [children.postId] }) });
    const children = pgTable('comments', {
      ...id(),
      postId: integer('post_id').references(() => parents.id),
      ...softDeleteColumns(),
    });
    await createRows(t.db, posts, [{ deletedAt: MONDAY }, {}]);
    await createRows(t.db, comments, [{ postId: 1 }, { postId: 2 }, {}]);
    await underFrozenClock(async (tx) => {
      expect(await t.record(() => softDelete(tx, children, allRows))).toHaveLength(1);
    });
    expect(await stamps(comments)).toEqual([T + 1, T, T]);
  });

  test('a child deleted in the same call as its parent comes back with it', async () => {
    await seed();
    await underFrozenClock(async (tx) => {
      expect(await softDelete(tx, comments, [{ id: 2 }, { id: 3 }, { id: 4 }])).toHaveLength(3);
      await restore(tx, comments, { id: 2 });
    });
    expect(await gone(comments)).toEqual([4]);
  });

  test('in any graph, undoing deletes in reverse passes through the same states', async () => {
    const graph = fc.array(fc.integer({ min: 0, max: 6 }), { minLength: 6, maxLength: 6 });
    const targets = fc.array(fc.integer({ min: 1, max: 6 }), { minLength: 2, maxLength: 4 });
    const property = fc.asyncProperty(graph, targets, (parents, order) =>
      underFrozenClock(async (tx) => {
        await tx.delete(comments);
        await createRows(
          tx,
          comments,
          parents.map((parentId, index) => ({ id: index + 1, parentId })),
        );
        const state = () => tx.select().from(comments).where(notDeleted(comments)).orderBy(comments.id);
        const undo = [];
        for (const id of order) undo.unshift([await state(), await softDelete(tx, comments, { id })]);
        for (const [before, rows] of undo) {
          await restore(tx, comments, rows);
          expect(await state()).toEqual(before);
        }
      }),
    );
    await fc.assert(property, { seed: 6, numRuns: 12 });
  });
});

describe('a bad cascade is a ConfigError', () => {
  const parentOf = (cascade, columns = id()) => pgTable('parents', { ...columns, ...softDeleteColumns({ cascade }) });
  const child = (columns) => pgTable('children', { parentId: integer('parent_id'), ...columns }).parentId;

  test.each([
    ['no array', () => comments.postId, /must return an array of columns/],
    ['a table', () => [comments], /must return an array of columns/],
    ['a child without soft delete', () => [child(id())], /children has no softDeleteColumns/],
    ['a child without a key', () => [child(softDeleteColumns())], /children: .* needs a primary key/],
    [
      'a boolean child',
      () => [child({ ...id(), ...softDeleteColumns({ column: boolean() }) })],
      /cascade needs a time/,
    ],
  ])('%s', async (_, cascade, message) => {
    const error = await softDelete(t.db, parentOf(cascade), allRows).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ConfigError);
    expect(error.message).toMatch(message);
    expect(t.statements).toEqual([]);
  });

  test('a composite key with no foreign key, an option that is no function, and .values', async () => {
    const pairs = pgTable(
      'pairs',
      { a: integer('a'), b: integer('b'), ...softDeleteColumns({ cascade: () => [comments.postId] }) },
      (t) => [primaryKey({ columns: [t.a, t.b] })],
    );
    await expect(softDelete(t.db, pairs, allRows)).rejects.toThrow(/needs a foreign key on post_id/);
    expect(() => softDeleteColumns({ cascade: [comments.postId] })).toThrow(ConfigError);
    expect(() => softDelete.values(posts)).toThrow(ConfigError);
    expect(() => restore.values(posts)).toThrow(ConfigError);
  });
});
