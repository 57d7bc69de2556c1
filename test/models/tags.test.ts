import { arrayContains, eq, sql } from 'drizzle-orm';
import { alias, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  addTags,
  allRows,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  hasAllTags,
  hasAnyTag,
  hasNoTags,
  idColumn,
  removeTags,
  softDelete,
  softDeleteColumns,
  tagCounts,
  tagsColumn,
  updateRows,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { expectAgreement } from '../support/agreement.js';
import { drizzleMajor, migration, useDatabase } from '../support/database.js';

const posts = pgTable('posts', { ...idColumn({ type: 'identity' }), ...tagsColumn(), ...softDeleteColumns() }, (t) =>
  concernIndexes(t),
);
const people = pgTable(
  'people',
  {
    ...idColumn({ type: 'identity' }),
    ...tagsColumn({ key: 'skills', caseSensitive: true, column: varchar('knows', { length: 12 }).array() }),
    ...tagsColumn({ key: 'topics' }),
    plain: text('plain').array(),
  },
  (t) => concernIndexes(t),
);
const calls = [];
withHooks(people, {
  beforeAddTags: ({ rows }) => calls.push(['add', rows.length]),
  afterRemoveTags: ({ rows }) => calls.push(['remove', rows.length]),
});

const t = useDatabase({ posts, people });
const AWKWARD = ['a,b', '{c}', '"d"', "e'", 'f\\', 'null', 'g h', '%'];
const seed = (...lists) =>
  createRows(
    t.db,
    posts,
    lists.map((tags) => ({ tags })),
  );
const stored = async (where?) =>
  (await t.db.select().from(posts).where(where).orderBy(posts.id)).map((row) => row.tags);

describe('the column', () => {
  test.each([
    [['Été', 'été', 'E\u0301TE\u0301'], ['été']],
    [
      [' Go\t', '', ' ', 'b', 'go'],
      ['go', 'b'],
    ],
    [
      ['Straße', 'STRASSE', 'STRAẞE', 'ΟΔΟΣ', 'οδοσ'],
      ['strasse', 'οδος'],
    ],
    [
      ['ılık', 'ilik', 'x\uD800'],
      ['ılık', 'ilik', 'x\uFFFD'],
    ],
    [AWKWARD, AWKWARD],
    [undefined, []],
  ])('stores %j as %j, in helpers and ordinary writes', async (tags, expected) => {
    await createRow(t.db, posts, { tags });
    await t.db.insert(posts).values({ tags });
    const [a, b] = await seed([], []);
    await updateRows(t.db, posts, a, { tags });
    if (tags) await t.db.update(posts).set({ tags }).where(eq(posts.id, b.id));
    expect(await stored()).toEqual([expected, expected, expected, expected]);
  });

  test('finds a tag by the text that it was given as, and by the text that it was stored as', async () => {
    const texts = fc.sample(fc.string({ unit: 'grapheme', minLength: 1, maxLength: 4 }), { seed: 7, numRuns: 300 });
    const tags = [...texts, 'İ', 'ǰ', 'ᾳ\u0301', 'ΐ', 'ﬁ', 'ſ', 'Σı'];
    const [row] = await seed(tags);
    expect(await stored(hasAllTags(posts, tags))).toEqual([row.tags]);
    expect((await seed(row.tags))[0].tags).toEqual(row.tags);
  });

  test('`caseSensitive` keeps the case, and still trims and composes', async () => {
    expect((await createRow(t.db, people, { skills: ['Go', 'go ', 'E\u0301', 'É'] })).skills).toEqual([
      'Go',
      'go',
      'É',
    ]);
  });

  test('has a GIN index that the conditions use', async () => {
    expect(await migration({ posts, people }, { posts, people })).toEqual([]);
    await t.db.transaction(async (tx) => {
      await tx.execute(sql`set local enable_seqscan = off`);
      for (const condition of [hasAllTags(posts, ['a']), hasAnyTag(posts, ['a'])]) {
        const plan = await tx.execute(sql`explain select * from ${posts} where ${condition}`);
        expect(JSON.stringify(plan)).toContain('posts_tags_idx');
      }
    });
  });

  test('refuses bad options and bad tags', async () => {
    for (const options of [{ caseSensitive: 'no' }, { column: text() }, { fold: true }])
      expect(() => tagsColumn(options)).toThrow(ConfigError);
    const [row] = await seed(['a']);
    for (const tags of [[1], [null], [['a']], ['a\0'], {}, ['x'.repeat(256)]]) {
      await expect(createRow(t.db, posts, { tags })).rejects.toThrow(ValidationError);
      await expect(addTags(t.db, posts, row, tags)).rejects.toThrow(ValidationError);
    }
    await expect(createRow(t.db, posts, { tags: 'a' })).rejects.toThrow(ValidationError);
    await expect(removeTags(t.db, posts, row, undefined)).rejects.toThrow(ValidationError);
    expect(() => hasAnyTag(posts, [null])).toThrow(ValidationError);
    expect(await stored()).toEqual([['a']]);
  });
});

describe('conditions', () => {
  test('clean their tags as the column does', async () => {
    await seed(['a', 'b'], ['b'], ['a,b'], []);
    expect(await stored(hasAllTags(posts, [' A', 'B']))).toEqual([['a', 'b']]);
    expect(await stored(hasAnyTag(posts, ['B', 'c']))).toEqual([['a', 'b'], ['b']]);
    expect(await stored(hasNoTags(posts, ['B']))).toEqual([['a,b'], []]);
    expect(await stored(hasAllTags(posts, 'a,b'))).toEqual([['a,b']]);
    expect(await stored(arrayContains(posts.tags, ['A']))).toEqual([['a', 'b']]);
  });

  test('with no tags: all rows, no row, all rows', async () => {
    await createRows(t.db, people, [{ skills: ['a'] }, { skills: [] }, { skills: null }]);
    const counts = [hasAllTags, hasAnyTag, hasNoTags].map((has) => t.db.$count(people, has(people.skills, [])));
    expect(await Promise.all(counts)).toEqual([3, 0, 3]);
  });

  test('take an alias, a subquery, a relational callback’s fields and a bare column', async () => {
    const [row] = await seed(['a'], ['b']);
    const other = alias(posts, 'other');
    const sub = t.db.select().from(posts).as('sub');
    expect(await t.db.select().from(other).where(hasAnyTag(other, 'A'))).toEqual([row]);
    expect(await t.db.select().from(sub).where(hasAnyTag(sub, 'A'))).toEqual([row]);
    const where = (fields) => hasAnyTag(fields, 'A');
    expect(await t.db.query.posts.findMany({ where: drizzleMajor ? { RAW: where } : where })).toEqual([row]);
    await createRow(t.db, people, { plain: ['a'] });
    expect(await t.db.$count(people, hasAnyTag(people.plain, 'A'))).toBe(1);
    expect(() => hasAnyTag(people, 'a')).toThrow(/Use one of these keys: skills, topics/);
  });

  test('agree with `.matches` and with their complements', async () => {
    const lists = fc.array(fc.constantFrom('a', 'A', ' b', '', 'NULL', ...AWKWARD), { maxLength: 3 });
    const rows = fc.sample(lists, { seed: 7, numRuns: 25 }).map((tags) => ({ skills: tags, topics: tags }));
    await createRows(t.db, people, [...rows, { skills: null }]);
    const conditions = fc
      .tuple(fc.constantFrom(hasAllTags, hasAnyTag, hasNoTags), fc.constantFrom('skills', 'topics'), lists)
      .map(([has, key, tags]) => has(people[key], tags));
    await expectAgreement(t.db, people, conditions);
  });
});

describe('addTags and removeTags', () => {
  test('keep the order, report only the rows that change, and are one statement', async () => {
    await seed(['z', 'a'], ['a', 'm', 'b'], []);
    expect(await addTags(t.db, posts, allRows, ['M', 'a', 'm'], { returning: false })).toBe(2);
    expect(await stored()).toEqual([
      ['z', 'a', 'm'],
      ['a', 'm', 'b'],
      ['m', 'a'],
    ]);
    expect(await t.record(() => removeTags(t.db, posts, allRows, ['A', 'q']))).toHaveLength(1);
    expect(await stored()).toEqual([['z', 'm'], ['m', 'b'], ['m']]);
    expect(await removeTags(t.db, posts, allRows, 'z')).toMatchObject([{ id: 1, tags: ['m'] }]);
    expect(await addTags(t.db, posts, allRows, [' '])).toEqual([]);
    expect(await removeTags(t.db, posts, allRows, [])).toEqual([]);
  });

  test('keep awkward tags whole', async () => {
    const [row] = await seed([]);
    expect(await addTags(t.db, posts, row, AWKWARD)).toMatchObject([{ tags: AWKWARD }]);
    expect(await removeTags(t.db, posts, row, AWKWARD.slice(1))).toMatchObject([{ tags: ['a,b'] }]);
  });

  test('work on one of several columns, on NULL, and with hooks', async () => {
    const [row] = await createRows(t.db, people, [{}, { skills: ['Go'] }]);
    const key = 'skills';
    expect(await addTags(t.db, people, allRows, 'Go', { key })).toEqual([{ ...row, skills: ['Go'] }]);
    expect(await removeTags(t.db, people, allRows, 'Go', { key })).toHaveLength(2);
    expect(calls).toEqual([
      ['add', 1],
      ['remove', 2],
    ]);
    await expect(addTags(t.db, people, row, 'x'.repeat(13), { key })).rejects.toThrow(ValidationError);
    await expect(addTags(t.db, people, row, 'Go')).rejects.toThrow(ConfigError);
  });

  test('`.values` makes the same change in an ordinary update', async () => {
    await seed(['a'], ['b']);
    await t.db.update(posts).set(addTags.values(posts, ['B']));
    expect(await stored()).toEqual([['a', 'b'], ['b']]);
    await t.db.update(posts).set(removeTags.values(posts, ['B']));
    expect(await stored()).toEqual([['a'], []]);
  });
});

describe('tagCounts', () => {
  const counts = async (table, options?) =>
    (await tagCounts(t.db, table, options)).map(({ tag, count }) => [tag, count]);

  test('counts live rows, the most used tag first', async () => {
    const [first] = await seed(['gone', 'z'], ['z', 'é', 'f'], ['z'], []);
    await softDelete(t.db, posts, first);
    expect(await counts(posts)).toEqual([
      ['z', 2],
      ['f', 1],
      ['é', 1],
    ]);
    expect(await counts(posts, { withDeleted: true, limit: 1 })).toEqual([['z', 3]]);
    expect(await counts(posts, { where: sql`id = 1 or id = 3` })).toEqual([['z', 1]]);
    for (const limit of [-1, 1.5, Number.NaN]) await expect(counts(posts, { limit })).rejects.toThrow(ValidationError);
  });

  test('counts a row once, whatever an adopted column holds', async () => {
    await createRows(t.db, people, [{ skills: sql`array['a', 'a', null]` }, { skills: null }]);
    expect(await counts(people, { key: 'skills' })).toEqual([['a', 1]]);
  });
});
