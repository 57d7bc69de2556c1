import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const posts = pgTable(
  'posts',
  {
    id: integer().primaryKey(),
    title: text(),
    ...c.tenantColumn(),
    ...c.slugColumn({ from: 'title' }),
    ...c.positionColumn(),
    ...c.publishColumns(),
    ...c.softDeleteColumns(),
    ...c.scheduleColumns(),
    ...c.expiryColumns(),
    ...c.enabledColumn(),
    ...c.lockoutColumns(),
    ...c.tagsColumn(),
    ...c.tokenColumn(),
    ...c.secretColumn(),
    ...c.versionColumn(),
    ...c.stateColumn({ states: ['new', 'done'], transitions: { finish: { from: ['new'], to: 'done' } } }),
  },
  (t) => c.concernIndexes(t),
);
const pairs = pgTable('pairs', { a: integer(), b: text(), ...c.rankColumn(), ...c.enabledColumn() }, (t) => [
  primaryKey({ columns: [t.a, t.b] }),
]);
c.withHooks(pairs, { beforeEnable() {} });
const folders = pgTable('folders', { id: integer().primaryKey(), ...c.treeColumn({ type: 'identity' }) }, (t) =>
  c.concernIndexes(t),
);
const notes = pgTable('notes', { id: integer().primaryKey(), title: text() });
const t = useDatabase({ posts, pairs, folders, notes });

const required = { required: true };
const NOT_FOUND = { name: 'NotFoundError', status: 404, code: 'not_found_error', message: 'Not found' };
const [MINE, DELETED, THEIRS, MISSING] = [1, 2, 3, 4];
const at = '2030-05-01T09:00:00.000Z';
let db: typeof t.db;

beforeEach(async () => {
  db = c.scoped(t.db, { tenant: 'a' });
  await c.createRows(t.db, posts, [
    { id: MINE, title: 'mine', tenantId: 'a' },
    { id: DELETED, title: 'deleted', tenantId: 'a', deletedAt: new Date() },
    { id: THEIRS, title: 'theirs', tenantId: 'b' },
  ]);
});

const verbs = [
  ['updateRows', { title: 'x' }],
  ['updateRows', {}],
  ...`publish unpublish expire enable disable toggleEnabled startSchedule finishSchedule lockAccess unlockAccess
    recordFailedAttempt resetFailedAttempts regenerateToken revokeSecret issueSecret moveToTop moveToBottom moveHigher
    moveLower`
    .split(/\s+/)
    .map((name) => [name]),
  ['moveTo', { position: '1' }],
  ['addTags', ['a']],
  ['removeTags', ['a']],
  ['extendExpiry', { days: 1 }],
  ['reschedule', { start: at, end: null }],
];

test('a verb throws where it reaches no row, and not where the row needs no change', async () => {
  for (const [name, ...args] of verbs) {
    const call = (id, options) => Reflect.get(c, name)(db, posts, { id }, ...args, { ...required, ...options });
    for (const id of [DELETED, THEIRS, 'abc']) await expect(call(id), name).rejects.toMatchObject(NOT_FOUND);
    const notMine = { where: eq(posts.title, 'other'), returning: false };
    await expect(call(MINE, notMine), name).rejects.toMatchObject(NOT_FOUND);
    await call(MINE);
    await call(MINE, { returning: false });
  }
});

test('a second publish or restore gives no rows, and a second delete is a 404', async () => {
  for (const [verb, id] of [
    [c.publish, MINE],
    [c.restore, DELETED],
  ]) {
    expect(await verb(db, posts, { id }, required)).toHaveLength(1);
    expect(await verb(db, posts, { id }, required)).toEqual([]);
    await expect(verb(db, posts, { id: THEIRS }, required)).rejects.toThrow(c.NotFoundError);
  }
  for (const verb of [c.softDelete, c.hardDelete]) {
    expect(await verb(db, posts, { id: MINE }, required)).toHaveLength(1);
    await expect(verb(db, posts, { id: MINE }, required)).rejects.toThrow(c.NotFoundError);
  }
});

test('a list or a condition has to reach one row', async () => {
  for (const verb of [c.publish, c.reorder]) {
    for (const target of [[], [{ id: THEIRS }, { id: MISSING }]])
      await expect(verb(db, posts, target, required)).rejects.toThrow(c.NotFoundError);
    await verb(db, posts, [{ id: MINE }, { id: MISSING }], required);
  }
  await expect(c.publish(db, posts, sql`false`, required)).rejects.toThrow(c.NotFoundError);
});

test('so has updateEach, with concerns and without', async () => {
  await c.createRow(db, notes, { id: MINE });
  for (const table of [posts, notes]) {
    const each = (...rows) => c.updateEach(db, table, rows, required);
    for (const rows of [[], [{ id: THEIRS }], [{ id: THEIRS, title: 'x' }], [{ id: 'abc', title: 'x' }]])
      await expect(each(...rows)).rejects.toThrow(c.NotFoundError);
    expect(await each({ id: MINE }, { id: MISSING, title: 'x' })).toEqual([]);
    expect(await each({ id: MINE, title: 'x' }, { id: MISSING, title: 'x' })).toHaveLength(1);
  }
  const stale = { ...c.ifMatch(posts, { id: MINE }, '"1"'), title: 'y' };
  await expect(c.updateEach(db, posts, [stale])).rejects.toMatchObject({ status: 412 });
});

test('a move needs its other row too, and a guard speaks for a row that is there', async () => {
  await expect(c.moveTo(db, posts, { id: MINE }, { after: { id: THEIRS } }, required)).rejects.toThrow(c.NotFoundError);
  await c.transition(db, posts, { id: MINE }, 'finish', required);
  await expect(c.transition(db, posts, { id: MINE }, 'finish', required)).rejects.toThrow(c.TransitionError);
  await expect(c.transition(db, posts, { id: THEIRS }, 'finish', required)).rejects.toThrow(c.NotFoundError);
});

test('with hooks and ranks, and without harm to the transaction', async () => {
  await t.db.transaction(async (tx) => {
    const row = await c.createRow(tx, pairs, { a: 1, b: 'x', enabled: true });
    for (const verb of [c.enable, c.moveToTop]) {
      await expect(verb(tx, pairs, { a: 1, b: 'y' }, required)).rejects.toThrow(c.NotFoundError);
      expect(await verb(tx, pairs, row, required)).toEqual([]);
    }
  });
  expect(await c.findRow(t.db, pairs, { a: '1', b: 'x' })).toMatchObject({ a: 1 });
});

test('a row that comes within reach right after the write is changed all the same', async () => {
  await t.db.execute(sql`create function bring_back() returns trigger language plpgsql as
    'begin if pg_trigger_depth() = 1 then update posts set deleted_at = null; end if; return null; end'`);
  await t.db.execute(sql`create trigger bring_back after update on posts execute function bring_back()`);
  try {
    expect(await c.publish(db, posts, { id: DELETED }, required)).toHaveLength(1);
  } finally {
    await t.db.execute(sql`drop function bring_back cascade`);
  }
});

test('every verb reads a time as ISO text with a zone', async () => {
  const row = { id: MINE };
  const end = '2030-06-01T23:59:59.999999999Z';
  for (const verb of [c.publish, c.expire, c.startSchedule]) {
    await expect(verb(db, posts, row, { at: '2030-05-01T09:00' })).rejects.toThrow(c.ValidationError);
    await verb(db, posts, row, { at });
  }
  const [post] = await c.finishSchedule(db, posts, row, { at: end });
  const times = [post.publishedAt, post.expiresAt, post.startsAt, post.endsAt].map((date) => date.toJSON());
  expect(times).toEqual([at, at, at, '2030-06-01T23:59:59.999Z']);
  await expect(c.reschedule(db, posts, row, { start: end, end: at })).rejects.toThrow(c.ValidationError);
  await expect(c.finishSchedule(db, posts, row, { at: '2030-01-01T00:00Z' })).rejects.toThrow(c.ValidationError);
  await db.update(posts).set(c.publish.values(posts, { at: '2031-01-01T01:00+01:00' }));
  const later = '2032-01-01T00:00Z';
  const { publishedAt } = await c.findRow(db, posts, MINE, { where: c.isPublished(posts, later) });
  expect(publishedAt).toEqual(new Date('2031-01-01'));
  expect(c.isExpired(posts, later).matches(post)).toBe(true);
});

describe('finders', () => {
  test('findRow takes a key in any form', async () => {
    for (const key of [1, '1', 1n, { id: 1 }]) expect(await c.findRow(db, posts, key)).toMatchObject({ id: 1 });
    for (const key of [DELETED, THEIRS, 'abc', '9'.repeat(30), '\0', Number.NaN, null, undefined]) {
      expect(await c.findRow(db, posts, key)).toBeUndefined();
      await expect(c.findRow(db, posts, key, required)).rejects.toMatchObject(NOT_FOUND);
    }
    expect(await c.findRow(db, posts, DELETED, { withDeleted: true })).toMatchObject({ id: DELETED });
    expect(await c.findRow(db, posts, MINE, { where: eq(posts.title, 'other') })).toBeUndefined();
    for (const key of [{}, [{ id: 1 }], c.allRows, sql`true`])
      await expect(c.findRow(db, posts, key)).rejects.toThrow(c.TargetError);
    await expect(c.findRow(db, pairs, 1)).rejects.toThrow(c.TargetError);
  });

  test.each([null, false, '', 'true'])('findRow refuses %j for a condition, as a verb does', async (where) => {
    await expect(c.findRow(db, posts, MINE, { where })).rejects.toThrow(c.TargetError);
  });

  test('each takes required', async () => {
    for (const find of [c.findBySlug, c.findBySlugOrId, c.resolveSlug]) {
      expect(await find(db, posts, 'mine', required)).toBeDefined();
      await expect(find(db, posts, 'theirs', required)).rejects.toMatchObject(NOT_FOUND);
    }
    const secret = await c.issueSecret(db, posts, { id: MINE });
    for (const find of [c.findBySecret, c.consumeSecret])
      expect(await find(db, posts, secret, required)).toMatchObject({ id: MINE });
    for (const find of [c.findBySecret, c.consumeSecret])
      await expect(find(db, posts, secret, required)).rejects.toMatchObject(NOT_FOUND);
  });

  test('so do those of a tree, where a root has no ancestors', async () => {
    const root = await c.createRow(db, folders, { id: 1 });
    expect(await c.findAncestors(db, folders, root, required)).toEqual([]);
    expect(await c.findTree(db, folders, { root, ...required })).toHaveLength(1);
    await expect(c.findAncestors(db, folders, { id: 2 }, required)).rejects.toThrow(c.NotFoundError);
    await expect(c.findTree(db, folders, { root: { id: 2 }, ...required })).rejects.toThrow(c.NotFoundError);
  });

  test('publicRow drops the hidden columns alone', async () => {
    const { secret: _, ...rest } = await c.findRow(db, posts, MINE);
    expect(c.publicRow(posts, { ...rest, secret: 'x', more: 1 })).toStrictEqual({ ...rest, more: 1 });
    expect(() => c.publicRow(posts, [rest])).toThrow(c.ConfigError);
  });
});

describe('If-Match', () => {
  const touch = async (header, id = MINE) => c.updateRows(db, posts, c.ifMatch(posts, { id }, header), {}, required);

  test('takes the current tag in any spelling', async () => {
    expect(c.etagOf(posts, await c.findRow(db, posts, MINE))).toBe('"1"');
    for (const header of ['"1"', 'W/"1"', '1', '"7", "1"', '*']) expect(await touch(header)).toEqual([]);
    const [post] = await c.updateRows(db, posts, c.ifMatch(posts, { id: MINE }, '"1"'), { title: 'new' });
    expect(c.etagOf(posts, post)).toBe('"2"');
    expect(() => c.etagOf(posts, { id: 1 })).toThrow(c.ConfigError);
  });

  test('another tag is a 412, none a 428, and a missing row a 404', async () => {
    for (const header of ['"2"', '"abc"', '"1', `"${'9'.repeat(30)}"`])
      await expect(touch(header)).rejects.toMatchObject({ name: 'StaleRowError', status: 412 });
    for (const header of [null, undefined, ' ']) await expect(touch(header)).rejects.toMatchObject({ status: 428 });
    await expect(touch('"2"', THEIRS)).rejects.toMatchObject(NOT_FOUND);
    const stale = c.ifMatch(posts, { id: MINE }, '"2"');
    for (const verb of [c.softDelete, c.hardDelete, c.moveToTop, c.publish])
      await expect(verb(db, posts, stale)).rejects.toMatchObject({ status: 412 });
    await expect(c.publish(db, posts, { id: MINE, version: 2 })).rejects.toMatchObject({ status: 409 });
  });
});
