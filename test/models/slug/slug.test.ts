import { eq, not, sql } from 'drizzle-orm';
import { alias, integer, pgTable, serial, text, varchar } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  findBySlug,
  findBySlugOrId,
  hasSlug,
  idColumn,
  nextSlug,
  normalized,
  restore,
  slugColumn,
  softDelete,
  softDeleteColumns,
  updateRows,
  ValidationError,
} from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';

const slugged = (name, options, columns = {}) =>
  pgTable(name, { ...idColumn({ type: 'identity' }), name: text('name'), ...slugColumn(options), ...columns }, (t) =>
    concernIndexes(t),
  );

const posts = slugged('posts', { reserved: ['new', 'Edit', 'edit-2'] }, { n: integer('n'), ...softDeleteColumns() });
const short = slugged('short', { maxLength: 8 });
const tiny = slugged('tiny', { maxLength: 3 });
const fixed = slugged('fixed', { regenerate: false, key: 'handle' }, idColumn({ type: 'uuid' }));
const pages = slugged('pages', { scope: 'siteId' }, { siteId: integer('site_id') });
const native = slugged('native', { unicode: true, maxLength: 6 });
const custom = slugged('custom', { slugify: (title) => title.replaceAll(' ', '_') });
const people = slugged(
  'people',
  { from: ['name', 'last'] },
  { last: normalized(text('last').default('Doe'), 'squish') },
);
const built = slugged(
  'built',
  { from: { fields: ['name', 'n'], build: ({ name, n }) => `${n ?? 'no'} ${name}` } },
  { n: integer('n') },
);
const adopted = slugged('adopted', { column: varchar('permalink', { length: 6 }) });
const numbered = slugged('Numbered', { from: ['id', 'name', 'n'] }, { n: serial('n') });

const t = useDatabase({ posts, short, tiny, fixed, pages, native, custom, people, built, adopted, numbered });

const slugsOf = (rows) => rows.map((row) => row.slug);
const asRows = (items) => items.map((item) => (typeof item === 'string' ? { name: item } : item));
const inOneCall = async (table, ...items) => slugsOf(await createRows(t.db, table, asRows(items)));
async function oneByOne(table, ...items) {
  const rows = [];
  for (const row of asRows(items)) rows.push(await createRow(t.db, table, row));
  return slugsOf(rows);
}
const update = async (table, id, changes) => (await updateRows(t.db, table, { id }, changes))[0].slug;

describe.each([
  ['createRow', oneByOne],
  ['createRows', inOneCall],
])('%s', (_, create) => {
  test('numbers a taken slug', async () => {
    expect(await create(posts, 'Go', 'Go', 'Go far', 'Go')).toEqual(['go', 'go-2', 'go-far', 'go-3']);
    expect(await create(posts, 'Go', 'Go 2', 'Go')).toEqual(['go-4', 'go-2-2', 'go-5']);
  });

  test('does not count on from a number in a title', async () => {
    expect(await create(posts, 'Top', 'Top 2024', 'Top')).toEqual(['top', 'top-2024', 'top-2']);
    await create(posts, 'Top 5', 'Other');
    expect(await create(posts, 'Top', 'Top', 'Top', 'Top')).toEqual(['top-3', 'top-4', 'top-6', 'top-7']);
  });

  test('passes over reserved slugs', async () => {
    expect(await create(posts, 'New', 'Edit')).toEqual(['new-2', 'edit-3']);
  });

  test('gives text that leaves nothing a random slug', async () => {
    const slugs = await create(posts, '!!!', '!!!', { name: null }, {});
    for (const slug of slugs) expect(slug).toMatch(/^[a-z\d]{8}$/);
    expect(new Set(slugs).size).toBe(4);
  });

  test('fits the suffix into maxLength', async () => {
    expect(await create(short, 'abcdefghij', 'abcdefghij', 'abcdefghij')).toEqual(['abcdefgh', 'abcdef-2', 'abcdef-3']);
    expect(await create(short, 'abcdefzz', 'abcdefzz')).toEqual(['abcdefzz', 'abcdef-4']);
    expect(await create(short, 'abcde fg', 'abcde fg')).toEqual(['abcde-fg', 'abcde-2']);
    expect(await create(native, '𠮷野家の牛丼屋', '𠮷野家の牛丼屋')).toEqual(['𠮷野家の牛丼', '𠮷野家の-2']);
    expect(await create(adopted, 'abcdefghij', 'abcdefghij')).toEqual(['abcdef', 'abcd-2']);
  });

  test('reports a conflict when no slug fits any more', async () => {
    await inOneCall(tiny, ...Array(997).fill('abc'));
    expect(await create(tiny, 'abc', 'abc')).toEqual(['998', '999']);
    await expect(create(tiny, 'abc', 'abc')).rejects.toThrow(ConflictError);
  });

  test('keeps a given slug and fills a blank one', async () => {
    const rows = ['My_Own.v2', '', ' ', null].map((slug) => ({ name: 'A', slug }));
    expect(await create(posts, ...rows)).toEqual(['My_Own.v2', 'a', 'a-2', 'a-3']);
  });

  test('refuses a given slug that is taken, and leaves the transaction usable', async () => {
    await create(posts, 'A');
    await expect(create(posts, { slug: 'a' }, 'B')).rejects.toMatchObject({ name: 'ConflictError', fields: ['slug'] });
    await t.db.transaction(async (tx) => {
      const rows = create === oneByOne ? [{ slug: 'a' }] : [{ slug: 'b' }, { slug: 'b' }, { name: 'C' }];
      await expect(createRows(tx, posts, rows)).rejects.toThrow(ConflictError);
      expect((await createRow(tx, posts, { name: 'A' })).slug).toBe('a-2');
    });
    expect(await t.db.$count(posts)).toBe(2);
  });

  test('is unique within a scope, and NULL is one scope', async () => {
    const rows = [1, 2, null, 1, undefined].map((siteId) => ({ name: 'A', siteId }));
    expect(await create(pages, ...rows)).toEqual(['a', 'a', 'a', 'a-2', 'a-2']);
    expect(await create(pages, ...rows)).toEqual(['a-3', 'a-2', 'a-3', 'a-4', 'a-4']);
  });

  test('reads several keys, defaults, SQL values and build', async () => {
    expect(await create(people, 'Jo', { name: sql`'A' || 'l'`, last: null })).toEqual(['jo-doe', 'al']);
    expect(await create(built, 'X', { name: 'X', n: 0 })).toEqual(['no-x', '0-x']);
  });

  test('uses a slugify of your own, and cleans what is no path segment', async () => {
    expect(await create(custom, 'A B', 'A B', 'a/b "c"')).toEqual(['A_B', 'A_B-2', 'a-b-c']);
  });

  test('any text gives a valid slug that finds its row', async () => {
    const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string()).map((title) => title.replaceAll('\0', ''));
    await fc.assert(
      fc.asyncProperty(text, async (title) => {
        for (const slug of await create(short, title, title)) {
          expect(slug).toMatch(/^(?=.{1,8}$)[a-z\d]+(-[a-z\d]+)*$/);
          expect((await findBySlug(t.db, short, slug)).name).toBe(title);
        }
      }),
      { seed: 2, numRuns: 30 },
    );
  });
});

describe('creating', () => {
  test('one row is one statement, whatever its siblings', async () => {
    expect(await t.record(() => createRow(t.db, posts, { name: 'Go' }))).toHaveLength(1);
    await t.query(`insert into posts (slug) select 'go-' || n from generate_series(2, 1000) as n`);
    expect(await t.record(() => createRow(t.db, posts, { name: 'Go' }))).toHaveLength(1);
    expect(await oneByOne(posts, 'Go')).toEqual(['go-1002']);
  });

  test('the search finds the next number after any count of siblings, and any gap up to 16', async () => {
    const all = Array.from({ length: 100 }, (_, index) => (index === 0 ? 'go' : `go-${index + 1}`));
    expect(await oneByOne(posts, ...all.map(() => 'Go'))).toEqual(all);
    await t.query(`delete from posts where slug in ('go', 'go-7', 'go-16')`);
    expect(await oneByOne(posts, 'Go', 'Go', 'Go', 'Go')).toEqual(['go', 'go-7', 'go-16', 'go-101']);
  });

  test('a large batch takes a few statements, and numbers its rows in order', async () => {
    await oneByOne(posts, 'T0', 'T0 3');
    const names = Array.from({ length: 1500 }, (_, index) => `T${index % 500}`);
    const statements = await t.record(() => inOneCall(posts, ...names));
    expect(statements.filter((text) => text.startsWith('select'))).toHaveLength(4);
    const first = await t.db.select().from(posts).where(eq(posts.name, 'T0')).orderBy(posts.id);
    expect(slugsOf(first)).toEqual(['t0', 't0-2', 't0-4', 't0-5']);
  });

  test('a made slug gives way to a given one in the same batch', async () => {
    expect(await inOneCall(posts, 'A', { slug: 'a' })).toEqual(['a-2', 'a']);
  });

  test('Promise.all on one transaction', async () => {
    const rows = await t.db.transaction((tx) => Promise.all([1, 2, 3].map(() => createRow(tx, posts, { name: 'A' }))));
    expect(slugsOf(rows)).toEqual(['a', 'a-2', 'a-3']);
  });

  test('a soft-deleted row keeps its slug', async () => {
    const first = await createRow(t.db, posts, { name: 'News' });
    await softDelete(t.db, posts, first);
    expect(await oneByOne(posts, 'News')).toEqual(['news-2']);
    expect(slugsOf(await restore(t.db, posts, first))).toEqual(['news']);
  });

  test('a given slug must be a clean path segment, not reserved and not too long', async () => {
    await oneByOne(posts, 'A');
    for (const slug of ['new', 'EDIT', 'x'.repeat(101), 'a b', 'a/b', 'a?b', 'a%20', 'a\n', '..', 'é', 'a\0', 7]) {
      const refusal = { name: 'ValidationError', details: [{ field: 'slug' }] };
      await expect(createRow(t.db, posts, { slug })).rejects.toMatchObject(refusal);
      await expect(updateRows(t.db, posts, allRows, { slug })).rejects.toMatchObject(refusal);
    }
    await expect(createRow(t.db, adopted, { slug: 'abcdefg' })).rejects.toThrow(ValidationError);
    expect(await oneByOne(native, { slug: '𠮷𠮷𠮷𠮷é' })).toEqual(['𠮷𠮷𠮷𠮷é']);
    expect(slugsOf(await t.db.select().from(posts))).toEqual(['a']);
  });

  test('nextSlug serves an ordinary insert', async () => {
    const insert = async (table, values) => (await t.db.insert(table).values(values).returning())[0].slug;
    expect(await insert(posts, { slug: nextSlug(posts, 'New') })).toBe('new-2');
    expect(await insert(posts, { slug: nextSlug(posts, 'New') })).toBe('new-3');
    await oneByOne(pages, { name: 'A', siteId: 1 });
    expect(await insert(pages, { siteId: 1, slug: nextSlug(pages, 'A', { scope: { siteId: 1 } }) })).toBe('a-2');
    expect(await insert(pages, { siteId: 2, slug: nextSlug(pages, 'A', { scope: { siteId: 2 } }) })).toBe('a');
    await expect(insert(pages, { slug: nextSlug(pages, 'A') })).rejects.toThrow(ConfigError);
  });
});

describe('updating', () => {
  test('a new source makes a new slug, unless it gives the same base', async () => {
    await inOneCall(posts, 'Go', 'Go', 'Stop', { name: 'Own', slug: 'mine' });
    expect(await update(posts, 1, { name: 'Stop' })).toBe('stop-2');
    expect(await update(posts, 2, { name: 'GO!' })).toBe('go-2');
    expect(await update(posts, 4, { name: 'own' })).toBe('mine');
    expect(await update(posts, 4, { name: sql`${posts.name} || ' goal'` })).toBe('own-goal');
  });

  test('a row does not stand in its own way', async () => {
    await inOneCall(posts, 'Go', 'Go 2', 'Top 2024');
    expect(await update(posts, 2, { name: 'Go' })).toBe('go-2');
    expect(await update(posts, 1, { slug: '' })).toBe('go');
    expect(await update(posts, 3, { name: 'Top' })).toBe('top');
  });

  test('each targeted row gets a slug of its own', async () => {
    await inOneCall(posts, 'A', 'B', 'C');
    expect(slugsOf(await updateRows(t.db, posts, allRows, { name: 'B' }))).toEqual(['b-2', 'b', 'b-3']);
  });

  test('a given slug is kept, or refused where it is taken', async () => {
    await inOneCall(posts, 'A', 'B');
    expect(await update(posts, 1, { name: 'C', slug: 'a' })).toBe('a');
    await expect(update(posts, 1, { slug: 'b' })).rejects.toThrow(ConflictError);
  });

  test('with regenerate: false only a blank slug is made again', async () => {
    const row = await createRow(t.db, fixed, { name: 'A' });
    expect(await updateRows(t.db, fixed, row, { name: 'B' })).toMatchObject([{ handle: 'a' }]);
    expect(await updateRows(t.db, fixed, row, { handle: '' })).toMatchObject([{ handle: 'b' }]);
  });

  test('a row takes its slug to another scope, with a suffix where it is taken', async () => {
    await inOneCall(pages, { slug: 'own', siteId: 1 }, { slug: 'own', siteId: 2 });
    expect(await update(pages, 1, { siteId: 1 })).toBe('own');
    expect(await update(pages, 1, { siteId: null })).toBe('own');
    expect(await update(pages, 1, { siteId: 2 })).toBe('own-2');
  });

  test('an adopted blank is filled when its source is written', async () => {
    await t.db.insert(adopted).values({ name: 'A' });
    expect(await update(adopted, 1, { name: 'A' })).toBe('a');
  });

  test('a change of another column is one statement', async () => {
    await oneByOne(posts, 'A');
    expect(await t.record(() => update(posts, 1, { n: 1 }))).toHaveLength(1);
  });
});

describe('finding', () => {
  test('hasSlug agrees with matches and its complement, NULL included', async () => {
    const rows = await t.db
      .insert(adopted)
      .values([{ slug: 'a' }, { slug: null }, { slug: '' }])
      .returning();
    for (const source of [adopted, alias(adopted, 'other')]) {
      for (const [slug, count] of [
        ['a', 1],
        ['A', 0],
        ['', 0],
        [null, 0],
      ]) {
        const condition = hasSlug(source, slug);
        expect(rows.filter(condition.matches)).toHaveLength(count);
        expect(await t.db.select().from(source).where(condition)).toEqual(rows.filter(condition.matches));
        expect(await t.db.select().from(source).where(not(condition))).toHaveLength(3 - count);
      }
    }
  });

  test('finders take where, and pass over soft-deleted rows', async () => {
    const row = await createRow(t.db, posts, { name: 'A', n: 1 });
    expect(await findBySlug(t.db, posts, 'a')).toEqual(row);
    expect(await findBySlugOrId(t.db, posts, '1', { where: eq(posts.n, 2) })).toBeUndefined();
    expect(await findBySlug(t.db, posts, 'b', { where: sql`n = 2 or n = 1` })).toBeUndefined();
    await softDelete(t.db, posts, row);
    expect(await findBySlugOrId(t.db, posts, 'a')).toBeUndefined();
    expect(await findBySlug(t.db, posts, 'a', { withDeleted: true })).toMatchObject({ id: 1 });
  });

  test('the slug wins over the id', async () => {
    await inOneCall(posts, 'A', '1');
    expect((await findBySlugOrId(t.db, posts, '1')).id).toBe(2);
    expect((await findBySlugOrId(t.db, posts, 2)).id).toBe(2);
    const row = await createRow(t.db, fixed, { name: 'A' });
    expect(await findBySlugOrId(t.db, fixed, row.id)).toEqual(row);
  });

  test('any text that is neither gives undefined', async () => {
    await oneByOne(posts, 'A');
    for (const text of ['abc', '', '%', "' or ''='", 'a\0', '\ud800', '1.5', '9'.repeat(30), undefined, null, ['a']]) {
      for (const table of [posts, fixed]) expect(await findBySlugOrId(t.db, table, text)).toBeUndefined();
      expect(await findBySlug(t.db, posts, text)).toBeUndefined();
    }
  });

  test('scoped slugs need their scope, which binds an id too', async () => {
    await inOneCall(pages, { name: 'A', siteId: 1 }, { name: 'A', siteId: null });
    const find = async (text, siteId) => (await findBySlugOrId(t.db, pages, text, { scope: { siteId } }))?.id;
    expect([await find('a', 1), await find('a', '1'), await find('a', null)]).toEqual([1, 1, 2]);
    expect([await find('a', 2), await find('a', 'abc'), await find('1', 2)]).toEqual([undefined, undefined, undefined]);
    await expect(findBySlug(t.db, pages, 'a')).rejects.toThrow(/pages: slugColumn.*siteId/);
    await expect(find('a', undefined)).rejects.toThrow(ConfigError);
  });
});

describe('set-up mistakes', () => {
  test.each([
    { from: [] },
    { from: 1 },
    { from: { fields: ['name'] } },
    { scope: [1] },
    { maxLength: 2 },
    { maxLength: 7.5 },
    { maxLength: 601 },
    { reserved: 'new' },
    { regenerate: 'no' },
    { slugify: 'x' },
    { history: true },
    { form: 'title' },
  ])('%j is refused at once', (options) => {
    expect(() => slugColumn(options)).toThrow(ConfigError);
  });

  test('a key that names no column', async () => {
    await expect(createRow(t.db, slugged('a', { from: 'titel' }), {})).rejects.toThrow(
      'a: slugColumn({ from: "titel" }) names no column. Use one of: id, name, slug.',
    );
    await expect(findBySlug(t.db, slugged('a', { scope: 'site' }), 'a')).rejects.toThrow(/scope: "site"/);
  });

  test('a table without the unique constraint', async () => {
    const bare = pgTable('posts', { ...idColumn(), name: text('name'), ...slugColumn() });
    await expect(createRow(t.db, bare, { name: 'A' })).rejects.toThrow(/needs a unique constraint on \(slug\)/);
    await expect(updateRows(t.db, bare, allRows, { name: 'A' })).rejects.toThrow(ConfigError);
  });
});

test('an identity or a serial can be a source', async () => {
  expect(await oneByOne(numbered, 'Go')).toEqual(['1-go-1']);
  const rows = await createRows(t.db, numbered, [{ name: 'Go', n: 9 }, { name: 'Go' }]);
  expect(rows.map(({ id, slug }) => [id, slug])).toEqual([
    [2, '2-go-9'],
    [3, '3-go-2'],
  ]);
});
