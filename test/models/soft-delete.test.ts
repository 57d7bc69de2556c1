import { eq, not, sql } from 'drizzle-orm';
import { alias, boolean, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  deletedWithin,
  hardDelete,
  idColumn,
  isDeleted,
  notDeleted,
  restore,
  scoped,
  softDelete,
  softDeleteColumns,
  TargetError,
  timestampColumns,
  uniqueWhileLive,
  updateRows,
  ValidationError,
  withDeleted,
  withHooks,
} from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const posts = pgTable('posts', { ...id(), a: integer('a'), ...softDeleteColumns(), ...timestampColumns() }, (t) =>
  concernIndexes(t),
);
const quiet = pgTable('quiet', { ...id(), ...softDeleteColumns({ touch: false }), ...timestampColumns() });
const users = pgTable('users', { ...id(), userName: text('user_name'), ...softDeleteColumns() }, (t) => [
  uniqueWhileLive(t, t.userName),
]);
const flags = pgTable(
  'flags',
  { ...id(), name: text('name'), ...softDeleteColumns({ key: 'gone', column: boolean() }) },
  (t) => [...concernIndexes(t), uniqueWhileLive(t, t.name)],
);
const legacy = pgTable('legacy', {
  ...id(),
  ...softDeleteColumns({ key: 'removedAt', column: timestamp('discarded_at', { mode: 'string', precision: 6 }) }),
  closedAt: timestamp('closed_at'),
});

let calls = [];
let failAfter = false;
const note =
  (name) =>
  ({ rows }) => {
    calls.push([name, rows.map((row) => row.userName)]);
    if (failAfter && name === 'after') throw new Error('no');
  };
withHooks(users, {
  beforeSoftDelete: note('before'),
  afterSoftDelete: note('after'),
  afterRestore: note('restored'),
  afterUpdate: note('updated'),
});
beforeEach(() => {
  calls = [];
  failAfter = false;
});

const schema = { posts, quiet, users, flags, legacy };
const t = useDatabase(schema);
const MONDAY = new Date('2020-05-04T00:00:00Z');
const ids = async (table, where) =>
  (await t.db.select().from(table).where(where).orderBy(table.id)).map((row) => row.id);

describe('conditions', () => {
  const seed = () =>
    createRows(t.db, posts, [{}, { deletedAt: MONDAY }, { deletedAt: sql`now() - interval '2 hours'` }]);

  test('agree with their complements and with .matches', async () => {
    const rows = await seed();
    const cases = [
      [notDeleted(posts), [1]],
      [isDeleted(posts), [2, 3]],
      [withDeleted(posts), [1, 2, 3]],
      [deletedWithin(posts, { hours: 3 }), [3]],
      [deletedWithin(posts, { hours: 1 }), []],
    ];
    for (const [condition, expected] of cases) {
      expect(await ids(posts, condition)).toEqual(expected);
      expect(await ids(posts, not(condition))).toEqual([1, 2, 3].filter((n) => !expected.includes(n)));
      expect(rows.filter(condition.matches).map((row) => row.id)).toEqual(expected);
    }
  });

  test('take an alias, a subquery and a bare column', async () => {
    await seed();
    await createRows(t.db, legacy, [{ closedAt: MONDAY }, {}]);
    const other = alias(posts, 'other');
    const subquery = t.db.select().from(posts).as('subquery');
    expect(await ids(other, notDeleted(other))).toEqual([1]);
    expect(await ids(subquery, isDeleted(subquery))).toEqual([2, 3]);
    expect(await ids(legacy, notDeleted(legacy.closedAt))).toEqual([2]);
  });

  test('refuse a bad duration', () => {
    expect(() => deletedWithin(posts, { dayz: 1 })).toThrow(ValidationError);
  });
});

describe('softDelete and restore', () => {
  test('are one statement each, and change nothing the second time', async () => {
    const [post] = await createRows(t.db, posts, [{}, {}]);
    let rows = [];
    expect(
      await t.record(async () => {
        rows = await softDelete(t.db, posts, post);
      }),
    ).toHaveLength(1);
    expect(Math.abs(rows[0].deletedAt - Date.now())).toBeLessThan(60_000);
    expect(await softDelete(t.db, posts, allRows, { returning: false })).toBe(1);
    expect(
      await t.record(async () => {
        rows = await restore(t.db, posts, post);
      }),
    ).toHaveLength(1);
    expect(rows).toMatchObject([{ id: 1, deletedAt: null }]);
    expect(await restore(t.db, posts, post)).toEqual([]);
  });

  test('a second delete keeps the first date and runs no hook', async () => {
    const user = await createRow(t.db, users, { deletedAt: MONDAY });
    expect(await softDelete(t.db, users, user)).toEqual([]);
    expect(await softDelete(t.db, users, user, { withDeleted: true })).toEqual([]);
    await t.db.update(users).set(softDelete.values(users));
    expect(await t.db.select().from(users)).toEqual([user]);
    expect(calls).toEqual([]);
  });

  test('fire their own hooks alone, once, with the rows that change', async () => {
    await createRows(t.db, users, [{ userName: 'a' }, { userName: 'b', deletedAt: MONDAY }, { userName: 'c' }]);
    await softDelete(t.db, users, allRows);
    await restore(t.db, users, { id: 2 });
    expect(calls).toEqual([
      ['before', ['a', 'c']],
      ['after', ['a', 'c']],
      ['restored', ['b']],
    ]);
  });

  test('an after-hook that throws leaves the row live, though the caller commits', async () => {
    const user = await createRow(t.db, users, {});
    failAfter = true;
    await t.db.transaction(async (tx) => {
      await expect(softDelete(tx, users, user)).rejects.toThrow('no');
      await createRow(tx, users, {});
    });
    expect(await ids(users, notDeleted(users))).toEqual([1, 2]);
  });

  test('move updatedAt unless touch is false', async () => {
    for (const [table, moves] of [
      [posts, true],
      [quiet, false],
    ]) {
      for (const verb of [softDelete, restore]) {
        const row = await createRow(t.db, table, { updatedAt: MONDAY, deletedAt: verb === restore ? MONDAY : null });
        expect((await verb(t.db, table, row))[0].updatedAt > MONDAY).toBe(moves);
      }
    }
  });

  test('have .values for an ordinary update', async () => {
    await createRow(t.db, posts, {});
    await t.db.update(posts).set({ ...softDelete.values(posts), a: 1 });
    expect(await ids(posts, isDeleted(posts))).toEqual([1]);
    await t.db.update(posts).set(restore.values(posts));
    expect(await ids(posts, notDeleted(posts))).toEqual([1]);
  });

  test('refuse an unclear target and a table without the concern', async () => {
    await expect(softDelete(t.db, posts, undefined)).rejects.toThrow(TargetError);
    await expect(restore(t.db, posts, { a: 1 })).rejects.toThrow(TargetError);
    await expect(softDelete(t.db, pgTable('plain', id()), allRows)).rejects.toThrow(ConfigError);
  });
});

test('other verbs pass over deleted rows, whatever raw SQL the target holds', async () => {
  await createRows(t.db, posts, [{ a: 1 }, { a: 2, deletedAt: MONDAY }]);
  expect(await updateRows(t.db, posts, sql`a = 1 or a = 2`, { a: 1 })).toMatchObject([{ id: 1 }]);
  expect(await updateRows(t.db, posts, { id: 2 }, { a: 3 }, { withDeleted: true })).toMatchObject([{ a: 3 }]);
  expect(await hardDelete(t.db, posts, eq(posts.a, 3))).toMatchObject([{ id: 2 }]);
});

describe('adopted columns', () => {
  test('a boolean takes NULL for live, and has no time', async () => {
    const rows = await createRows(t.db, flags, [{ gone: null }, { gone: false }, { gone: true }]);
    expect(await ids(flags, notDeleted(flags))).toEqual([1, 2]);
    expect(rows.map(isDeleted(flags).matches)).toEqual([false, false, true]);
    expect(await softDelete(t.db, flags, allRows)).toMatchObject([
      { id: 1, gone: true },
      { id: 2, gone: true },
    ]);
    expect(await restore(t.db, flags, { id: 1 })).toMatchObject([{ gone: false }]);
    expect(() => deletedWithin(flags, { days: 1 })).toThrow(ConfigError);
  });

  test('a timestamp without a zone holds UTC', async () => {
    const [row] = await softDelete(t.db, legacy, await createRow(t.db, legacy, {}));
    expect(Math.abs(Date.parse(`${row.removedAt}Z`) - Date.now())).toBeLessThan(60_000);
    expect(await ids(legacy, deletedWithin(legacy, { minutes: 1 }))).toEqual([1]);
    expect(deletedWithin(legacy, { minutes: 1 }).matches(row)).toBe(true);
  });

  test('any other type is refused', () => {
    expect(() => softDeleteColumns({ column: text() })).toThrow(ConfigError);
  });
});

describe('uniqueWhileLive', () => {
  test.each([
    [users, 'userName'],
    [flags, 'name'],
  ])('frees a deleted value, and a restore onto it changes nothing (%#)', async (table, key) => {
    await createRows(t.db, table, [{ [key]: 'kit' }, { [key]: 'sam' }]);
    await expect(createRow(t.db, table, { [key]: 'kit' })).rejects.toThrow(ConflictError);
    await softDelete(t.db, table, allRows);
    await createRow(t.db, table, { [key]: 'kit' });
    await expect(restore(t.db, table, allRows)).rejects.toMatchObject({ name: 'ConflictError', fields: [key] });
    expect(await ids(table, isDeleted(table))).toEqual([1, 2]);
  });

  test('a restore onto a taken value leaves the caller’s transaction usable', async () => {
    await t.db.transaction(async (tx) => {
      const [first] = await softDelete(tx, flags, await createRow(tx, flags, { name: 'kit' }));
      await createRow(tx, flags, { name: 'kit' });
      await expect(restore(tx, flags, first)).rejects.toThrow(ConflictError);
      await expect(restore(scoped(tx, {}), flags, first)).rejects.toThrow(ConflictError);
    });
    expect(await ids(flags, notDeleted(flags))).toEqual([2]);
  });

  test('migrates once', async () => {
    expect((await migration({}, { users })).join()).toMatch(
      /UNIQUE INDEX "users_user_name_live_key".*WHERE .*"deleted_at" is null/,
    );
    expect(await migration(schema, schema)).toEqual([]);
  });

  test('refuses a table without soft delete, and columns of another', async () => {
    const plain = pgTable('plain', id(), (t) => [uniqueWhileLive(t, t.id)]);
    const foreign = pgTable('foreign', { ...id(), ...softDeleteColumns() }, (t) => [uniqueWhileLive(t, posts.a)]);
    for (const table of [plain, foreign]) await expect(hardDelete(t.db, table, { id: 1 })).rejects.toThrow(ConfigError);
  });
});
