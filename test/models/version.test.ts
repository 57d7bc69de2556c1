import { eq } from 'drizzle-orm';
import { alias, bigint, integer, pgSchema, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  addTags,
  allRows,
  ConcernError,
  ConfigError,
  createRow,
  createRows,
  disable,
  enabledColumn,
  hardDelete,
  idColumn,
  issueSecret,
  moveHigher,
  moveTo,
  moveToTop,
  positionColumn,
  publish,
  publishColumns,
  rankColumn,
  regenerateToken,
  reorder,
  restore,
  StaleRowError,
  secretColumn,
  softDelete,
  softDeleteColumns,
  stateColumn,
  tagsColumn,
  timestampColumns,
  tokenColumn,
  transition,
  unpublish,
  updateRows,
  ValidationError,
  versionColumn,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const pages = pgTable('pages', {
  ...idColumn({ type: 'identity' }),
  body: text('body'),
  ...versionColumn(),
  ...publishColumns(),
  ...softDeleteColumns({ touch: false }),
  ...timestampColumns(),
  ...tagsColumn(),
  ...enabledColumn(),
  ...secretColumn(),
  ...tokenColumn({ unique: false }),
  ...stateColumn({ states: ['open', 'shut'], transitions: { reopen: { from: 'shut', to: 'open' } } }),
});
const cards = pgTable('cards', { ...idColumn({ type: 'identity' }), ...versionColumn(), ...positionColumn() });
const lanes = pgTable('lanes', { ...idColumn({ type: 'identity' }), ...versionColumn(), ...rankColumn() });
const wiki = pgSchema('wiki');
const rails = wiki.table(
  'rails',
  {
    site: text('site').notNull(),
    slot: integer('slot').notNull(),
    body: text('body'),
    ...versionColumn({ key: 'lockVersion', column: integer().default(0) }),
  },
  (t) => [primaryKey({ columns: [t.site, t.slot] })],
);
const big = pgTable('big', { ...idColumn(), ...versionColumn({ column: bigint({ mode: 'bigint' }).notNull() }) });
const seen = [];
withHooks(big, { beforeHardDelete: ({ rows }) => seen.push(rows) });

const strict = pgTable('strict', {
  ...idColumn(),
  body: text('body'),
  ...versionColumn({ required: true }),
  ...enabledColumn({ default: true }),
});

const t = useDatabase({ strict, pages, cards, lanes, wiki, rails, big });
const all = (table = pages) => t.db.select().from(table).orderBy(table.id);

describe('the version', () => {
  test('starts at 1 and rises with every kind of update', async () => {
    const { id, version } = await createRow(t.db, pages, {});
    expect(version).toBe(1);
    const other = alias(pages, 'other');
    const updates = [
      () => updateRows(t.db, pages, { id }, { body: 'a' }),
      () => updateRows(t.db, pages, { id }, { body: 'b', version: 1 }),
      () => publish(t.db, pages, allRows),
      () => softDelete(t.db, pages, { id }),
      () => restore(t.db, pages, { id }),
      () => t.db.update(pages).set({ body: 'c' }),
      () => t.db.update(other).set({ body: 'd' }),
      () => t.db.update(pages).set({ body: 'e' }).from(other).where(eq(other.id, pages.id)),
      () => t.db.update(pages).set(softDelete.values(pages)),
      () =>
        t.db
          .insert(pages)
          .values({ id })
          .onConflictDoUpdate({ target: pages.id, set: { body: 'f' } }),
    ];
    for (const [index, update] of updates.entries()) {
      await update();
      expect(await all()).toMatchObject([{ version: index + 2 }]);
    }
  });

  test('stays where a verb changes nothing', async () => {
    const row = await createRow(t.db, pages, {});
    expect(await unpublish(t.db, pages, row)).toEqual([]);
    expect(await all()).toEqual([row]);
  });

  test('an adopted column keeps its default of 0, and may be NULL or a bigint', async () => {
    const key = { site: 'a', slot: 1 };
    const upsert = () =>
      t.db
        .insert(rails)
        .values(key)
        .onConflictDoUpdate({ target: [rails.site, rails.slot], set: { body: 'x' } })
        .returning();
    expect([...(await upsert()), ...(await upsert())]).toMatchObject([{ lockVersion: 0 }, { lockVersion: 1 }]);
    const blank = await createRow(t.db, rails, { site: 'a', slot: 2, lockVersion: null });
    expect(await updateRows(t.db, rails, [blank, { ...key, lockVersion: 1 }], { body: 'y' })).toHaveLength(2);
    await expect(updateRows(t.db, rails, [key, blank], { body: 'z' })).rejects.toThrow(StaleRowError);
    const row = await createRow(t.db, big, { version: 2n ** 60n });
    await expect(hardDelete(t.db, big, { ...row, version: 2n ** 60n + 1n })).rejects.toThrow(StaleRowError);
    expect(seen).toEqual([]);
    expect(await hardDelete(t.db, big, row)).toEqual([row]);
    expect((await createRow(t.db, big, {})).version).toBe(1n);
    expect(() => versionColumn({ column: text() })).toThrow(ConfigError);
  });
});

describe('a stale row', () => {
  const verbs = {
    updateRows: (target) => updateRows(t.db, pages, target, { body: 'x' }),
    hardDelete: (target) => hardDelete(t.db, pages, target),
    softDelete: (target) => softDelete(t.db, pages, target),
    publish: (target) => publish(t.db, pages, target, { returning: false }),
    addTags: (target) => addTags(t.db, pages, target, ['a']),
    regenerateToken: (target) => regenerateToken(t.db, pages, target),
    'restore, with nothing to do': (target) => restore(t.db, pages, target),
    'disable, with nothing to do': (target) => disable(t.db, pages, target),
    'transition, which is not allowed either': (target) => transition(t.db, pages, target, 'reopen'),
  };

  test.each(Object.entries(verbs))('makes %s throw and write nothing, alone or among others', async (_, verb) => {
    const [fresh, stale] = await createRows(t.db, pages, [{}, {}]);
    const [current] = await updateRows(t.db, pages, stale, { body: 'theirs' });
    for (const target of [stale, [stale], [fresh, stale], [{ id: fresh.id }, stale], [current, stale]])
      await expect(verb(target)).rejects.toThrow(StaleRowError);
    expect(await all()).toEqual([fresh, current]);
  });

  test('stops issueSecret and a move too', async () => {
    const page = await createRow(t.db, pages, {});
    await expect(issueSecret(t.db, pages, { ...page, version: 7 })).rejects.toThrow(StaleRowError);
    const rows = await createRows(t.db, cards, [{}, {}]);
    for (const row of rows) await expect(moveToTop(t.db, cards, { ...row, version: 7 })).rejects.toThrow(StaleRowError);
    expect(await all(cards)).toEqual(rows);
    expect(await moveToTop(t.db, cards, rows[1])).toMatchObject([{ position: 1, version: 2 }]);
  });

  test.each([cards, lanes])('stops a move and a reorder that leave it in its place (%#)', async (table) => {
    const [first, second, third] = await createRows(t.db, table, [{}, {}, {}]);
    const moves = [
      (row) => moveToTop(t.db, table, row),
      (row) => moveHigher(t.db, table, row),
      (row) => moveTo(t.db, table, row, { before: second }),
      (row) => reorder(t.db, table, [row, second]),
    ];
    const stale = { ...first, version: 7 };
    for (const move of moves) {
      await expect(move(stale)).rejects.toThrow(StaleRowError);
      expect(await move(first)).toEqual([]);
    }
    await expect(reorder(t.db, table, [stale, third, second])).rejects.toThrow(StaleRowError);
    expect(await all(table)).toEqual([first, second, third]);
    expect(await reorder(t.db, table, [first, third])).toMatchObject([{ id: third.id, version: 2 }]);
  });

  test('is a 409 that leaves the caller’s transaction usable', async () => {
    const row = await createRow(t.db, pages, {});
    await t.db.transaction(async (tx) => {
      await updateRows(tx, pages, row, { body: 'first' });
      const error = await updateRows(tx, pages, row, { body: 'second' }).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(ConcernError);
      expect(error).toMatchObject({ name: 'StaleRowError', code: 'stale_row_error', status: 409 });
    });
    expect(await all()).toMatchObject([{ body: 'first', version: 2 }]);
  });
});

describe('a target that is not stale', () => {
  test('is written in one statement, with its version as a number or as text', async () => {
    const row = await createRow(t.db, pages, {});
    expect(await t.record(() => updateRows(t.db, pages, row, { body: 'a' }))).toHaveLength(1);
    expect(await t.record(() => hardDelete(t.db, pages, { id: '1', version: '2' }))).toHaveLength(1);
    expect(await all()).toEqual([]);
  });

  test('may hold rows of different versions, and keys alone', async () => {
    const rows = await createRows(t.db, pages, [{ version: 3 }, { version: 5 }, { version: 5 }, { version: 9 }]);
    expect(await publish(t.db, pages, [...rows.slice(0, 3), { id: 4 }])).toHaveLength(4);
    expect(await t.record(() => unpublish(t.db, pages, [{ id: 1 }, { id: 2 }]))).toHaveLength(1);
    expect((await all()).map((row) => row.version)).toEqual([5, 7, 6, 10]);
  });

  test('gives nothing where the row is gone or soft-deleted', async () => {
    const [gone, deleted] = await createRows(t.db, pages, [{}, {}]);
    await hardDelete(t.db, pages, gone);
    await softDelete(t.db, pages, deleted);
    for (const target of [gone, deleted, [gone, deleted]]) expect(await publish(t.db, pages, target)).toEqual([]);
  });

  test.each(['abc', '', 1.5, Number.NaN, 2 ** 40, {}])('is refused with the version %j', async (version) => {
    await createRow(t.db, pages, {});
    await expect(hardDelete(t.db, pages, { id: 1, version })).rejects.toThrow(ValidationError);
  });
});

test('a required version refuses a key that lacks one, and leaves conditions alone', async () => {
  const [row, other] = await createRows(t.db, strict, [{ body: 'a' }, { body: 'a' }]);
  const refusal = { name: 'ValidationError', details: [{ field: 'version', message: 'is required' }] };
  for (const target of [{ id: row.id }, { id: row.id, version: undefined }, [other, { id: row.id }]]) {
    await expect(updateRows(t.db, strict, target, { body: 'b' })).rejects.toMatchObject(refusal);
    await expect(disable(t.db, strict, target)).rejects.toMatchObject(refusal);
    await expect(hardDelete(t.db, strict, target)).rejects.toMatchObject(refusal);
  }
  await expect(hardDelete(t.db, strict, { id: row.id, version: null })).rejects.toThrow(StaleRowError);
  expect(await t.db.$count(strict, eq(strict.version, 1))).toBe(2);
  expect(await updateRows(t.db, strict, row, { body: 'b' })).toMatchObject([{ version: 2 }]);
  expect(await disable(t.db, strict, eq(strict.id, row.id))).toMatchObject([{ version: 3 }]);
  expect(await hardDelete(t.db, strict, allRows, { returning: false })).toBe(2);
});
