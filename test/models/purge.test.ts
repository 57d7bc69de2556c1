import { eq, sql } from 'drizzle-orm';
import { boolean, integer, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  ConfigError,
  createRows,
  expiryColumns,
  idColumn,
  purgeDeleted,
  purgeExpired,
  scoped,
  softDeleteColumns,
  tenantColumn,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const posts = pgTable('posts', { ...id(), ...softDeleteColumns(), ...expiryColumns() });
const replies = pgTable('replies', {
  ...id(),
  parentId: integer('parent_id').references(() => replies.id),
  ...softDeleteColumns(),
});
const flags = pgTable(
  'flags',
  { ...tenantColumn(), name: text('name').notNull(), ...softDeleteColumns({ column: boolean() }) },
  (t) => [primaryKey({ columns: [t.tenantId, t.name] })],
);

let batches = [];
withHooks(posts, { afterHardDelete: ({ rows }) => batches.push(rows.map((row) => row.id)) });
beforeEach(() => {
  batches = [];
});

const t = useDatabase({ posts, replies, flags });
const ago = (days) => (days === null ? null : sql`now() - make_interval(days => ${days})`);
const ids = async (table) => (await t.db.select().from(table).orderBy(table.id)).map((row) => row.id);
const seed = (key, ages) =>
  createRows(
    t.db,
    posts,
    ages.map((days) => ({ [key]: ago(days) })),
  );

test.each([
  [purgeDeleted, 'deletedAt'],
  [purgeExpired, 'expiresAt'],
])('deletes old rows in batches, through hardDelete (%#)', async (purge, key) => {
  await seed(key, [40, null, 40, 1, 40, 40, 40]);
  const options = { olderThan: { days: 30 }, batchSize: 2 };
  expect(await purge(t.db, posts, { ...options, dryRun: true })).toBe(5);
  expect(await ids(posts)).toHaveLength(7);
  const progress = [];
  expect(await purge(t.db, posts, { ...options, onProgress: ({ done }) => progress.push(done) })).toBe(5);
  expect([batches, progress]).toEqual([
    [[1, 3], [5, 6], [7]],
    [2, 4, 5],
  ]);
  expect(await purge(t.db, posts)).toBe(1);
  expect(await ids(posts)).toEqual([2]);
});

test('purgeExpired takes soft-deleted rows too, and none that has yet to expire', async () => {
  await createRows(t.db, posts, [{ expiresAt: ago(1), deletedAt: ago(0) }, { expiresAt: ago(-1) }]);
  expect(await purgeExpired(t.db, posts)).toBe(1);
  expect(await ids(posts)).toEqual([2]);
});

test('keeps to where, stops on a signal, and a second run does the rest', async () => {
  await seed('deletedAt', [1, 1, 1, 1, null]);
  const controller = new AbortController();
  const options = { where: sql`id > 2 or id = 1`, batchSize: 2 };
  expect(
    await purgeDeleted(t.db, posts, { ...options, signal: controller.signal, onProgress: () => controller.abort() }),
  ).toBe(2);
  expect(await purgeDeleted(t.db, posts, options)).toBe(1);
  expect(await ids(posts)).toEqual([2, 5]);
});

test('takes a tree from its leaves, whatever the batch size, and then rows that refer to each other', async () => {
  await createRows(
    t.db,
    replies,
    [null, 1, 2, 3, 1, 7, 6].map((parentId) => ({ parentId, deletedAt: ago(1) })),
  );
  expect(await purgeDeleted(t.db, replies, { batchSize: 2 })).toBe(7);
});

test('a row that a live one refers to is a ValidationError', async () => {
  await createRows(t.db, replies, [{ deletedAt: ago(1) }, { parentId: 1 }]);
  await expect(purgeDeleted(t.db, replies)).rejects.toThrow(ValidationError);
  expect(await ids(replies)).toEqual([1, 2]);
});

test('keeps to the tenant, with a composite key and a boolean column', async () => {
  await createRows(
    t.db,
    flags,
    ['a', 'b'].flatMap((tenantId) => ['x', 'y', 'z'].map((name) => ({ tenantId, name, deletedAt: name !== 'y' }))),
  );
  const db = scoped(t.db, { tenant: 'b' });
  expect(await purgeDeleted(db, flags, { dryRun: true })).toBe(2);
  expect(await purgeDeleted(db, flags, { batchSize: 1 })).toBe(2);
  expect(await t.db.$count(flags, eq(flags.tenantId, 'a'))).toBe(3);
  await expect(purgeDeleted(db, flags, { olderThan: { days: 1 } })).rejects.toThrow(ConfigError);
});

test('bad options and unfit tables are refused before any statement', async () => {
  const bad = [
    { olderThan: undefined },
    { olderThan: 30 },
    { olderThan: { days: -1 } },
    { olderthan: { days: 1 } },
    { batchSize: 0 },
  ];
  for (const options of bad) await expect(purgeDeleted(t.db, posts, options)).rejects.toThrow(ValidationError);
  await expect(purgeExpired(t.db, replies)).rejects.toThrow(ConfigError);
  await expect(purgeDeleted(t.db, pgTable('keyless', softDeleteColumns()))).rejects.toThrow(/needs a primary key/);
  expect(t.statements).toEqual([]);
});
