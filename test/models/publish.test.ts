import { eq, not, sql } from 'drizzle-orm';
import { alias, boolean, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  idColumn,
  isDraft,
  isPublished,
  isScheduled,
  notPublished,
  publish,
  publishColumns,
  softDelete,
  softDeleteColumns,
  timestampColumns,
  unpublish,
  ValidationError,
} from '../../src/index.js';
import { drizzleMajor, useDatabase } from '../support/database.js';

const posts = pgTable(
  'posts',
  {
    ...idColumn({ type: 'identity' }),
    title: text('title'),
    ...publishColumns(),
    ...softDeleteColumns(),
    ...timestampColumns(),
  },
  (t) => concernIndexes(t),
);
const flags = pgTable('flags', { ...idColumn(), ...publishColumns({ key: 'live', column: boolean() }) }, (t) =>
  concernIndexes(t),
);
const legacy = pgTable('legacy', {
  ...idColumn({ type: 'uuid' }),
  ...publishColumns({ key: 'since', column: timestamp('visible_from', { mode: 'string', precision: 0 }) }),
  seenAt: timestamp('seen_at'),
});

const t = useDatabase({ posts, flags, legacy });
const MAY_1 = new Date('2020-05-01T00:00:00Z');
const LATER = new Date('2999-01-01T00:00:00Z');
const seed = () =>
  createRows(t.db, posts, [
    { title: 'draft' },
    { title: 'out', publishedAt: MAY_1 },
    { title: 'soon', publishedAt: LATER },
  ]);
const titles = async (where) =>
  (await t.db.select().from(posts).where(where).orderBy(posts.id)).map((row) => row.title);

describe('conditions', () => {
  test('tell drafts, published and scheduled rows apart', async () => {
    await seed();
    expect(await titles(isPublished(posts))).toEqual(['out']);
    expect(await titles(notPublished(posts))).toEqual(['draft', 'soon']);
    expect(await titles(not(isPublished(posts)))).toEqual(['draft', 'soon']);
    expect(await titles(isDraft(posts))).toEqual(['draft']);
    expect(await titles(isScheduled(posts))).toEqual(['soon']);
    expect(await titles(isPublished(posts, LATER))).toEqual(['out', 'soon']);
  });

  test('take an alias, a subquery, a relational callback’s fields and a bare column', async () => {
    const [, out] = await seed();
    const other = alias(posts, 'other');
    const sub = t.db.select({ title: posts.title, when: posts.publishedAt }).from(posts).as('sub');
    expect(await t.db.select().from(other).where(isPublished(other))).toEqual([out]);
    expect(await t.db.select().from(sub).where(isPublished(sub))).toEqual([{ title: 'out', when: MAY_1 }]);
    expect(isPublished(sub).matches({ when: MAY_1 })).toBe(true);
    const where = (fields) => isPublished(fields);
    expect(await t.db.query.posts.findMany({ where: drizzleMajor ? { RAW: where } : where })).toEqual([out]);
    const row = await createRow(t.db, legacy, { seenAt: MAY_1 });
    expect(await t.db.$count(legacy, isPublished(legacy.seenAt))).toBe(1);
    expect(isPublished(legacy.seenAt).matches(row)).toBe(true);
  });

  test('stay current in a constant and a prepared statement', async () => {
    const prepared = t.db.select().from(posts).where(isPublished(posts)).prepare('published_posts');
    const [draft] = await seed();
    expect(await prepared.execute()).toHaveLength(1);
    await publish(t.db, posts, draft);
    expect(await prepared.execute()).toHaveLength(2);
  });

  test('refuse a date that is none', () => {
    for (const at of [new Date(Number.NaN), '2020-01-01', null])
      expect(() => isPublished(posts, at)).toThrow(ValidationError);
  });
});

describe('publish', () => {
  test('brings a scheduled row forward, and lets a published one keep its date', async () => {
    await seed();
    expect((await publish(t.db, posts, allRows)).map((row) => row.title).sort()).toEqual(['draft', 'soon']);
    expect(await titles(isPublished(posts))).toHaveLength(3);
    expect(await titles(eq(posts.publishedAt, MAY_1))).toEqual(['out']);
  });

  test('with `at` sets that date, and reports only a change', async () => {
    const [, out] = await seed();
    expect(await publish(t.db, posts, out, { at: MAY_1 })).toEqual([]);
    expect(await publish(t.db, posts, out, { at: LATER })).toMatchObject([{ publishedAt: LATER }]);
  });

  test('is one statement, and visible at once inside a transaction', async () => {
    const [draft] = await seed();
    await t.db.transaction(async (tx) => {
      await tx.execute(sql`select pg_sleep(0.005)`);
      expect(await t.record(() => publish(tx, posts, draft))).toHaveLength(1);
      expect(await tx.$count(posts, isPublished(posts))).toBe(2);
    });
  });

  test('passes over soft-deleted rows unless told', async () => {
    const [draft] = await seed();
    await softDelete(t.db, posts, draft);
    expect(await publish(t.db, posts, draft)).toEqual([]);
    expect(await publish(t.db, posts, draft, { withDeleted: true, returning: false })).toBe(1);
  });

  test('unpublish makes drafts of published and scheduled rows', async () => {
    await seed();
    expect(await unpublish(t.db, posts, allRows, { returning: false })).toBe(2);
    expect(await titles(isDraft(posts))).toHaveLength(3);
  });

  test('`.values` makes the same change in an ordinary update', async () => {
    await seed();
    await t.db.update(posts).set({ ...publish.values(posts), title: 'x' });
    expect(await titles(isPublished(posts))).toEqual(['x', 'x', 'x']);
    expect(await titles(eq(posts.publishedAt, MAY_1))).toHaveLength(1);
    await t.db.update(posts).set(unpublish.values(posts));
    expect(await titles(isPublished(posts))).toEqual([]);
  });
});

describe('a column of your own', () => {
  test('a boolean is published when true, and has no times', async () => {
    const row = await createRow(t.db, flags, {});
    expect(isDraft(flags).matches(row)).toBe(true);
    expect(await publish(t.db, flags, row)).toMatchObject([{ live: true }]);
    expect(await t.db.$count(flags, isPublished(flags))).toBe(1);
    expect(await unpublish(t.db, flags, row)).toMatchObject([{ live: false }]);
    expect(await t.db.$count(flags, isDraft(flags))).toBe(1);
    expect(() => isScheduled(flags)).toThrow(ConfigError);
    expect(() => isPublished(flags, MAY_1)).toThrow(ConfigError);
    await expect(publish(t.db, flags, row, { at: MAY_1 })).rejects.toThrow(ConfigError);
  });

  test('a timestamp without a zone holds UTC, and a coarse one is not rounded into the future', async () => {
    const [dated, now] = await createRows(t.db, legacy, [{}, {}]);
    await t.db.transaction(async (tx) => {
      await tx.execute(sql`set local time zone 'Asia/Tokyo'`);
      expect(await publish(tx, legacy, dated, { at: MAY_1 })).toMatchObject([{ since: '2020-05-01 00:00:00' }]);
      const [row] = await publish(tx, legacy, now);
      expect(isPublished(legacy).matches(row)).toBe(true);
      expect(await tx.$count(legacy, isPublished(legacy))).toBe(2);
    });
  });
});
