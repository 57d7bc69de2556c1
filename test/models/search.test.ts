import { asc, eq, not } from 'drizzle-orm';
import { alias, boolean, integer, jsonb, pgEnum, pgSchema, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  bySearchRank,
  ConfigError,
  concernIndexes,
  containsText,
  createRow,
  createRows,
  defineFilters,
  defineList,
  hidden,
  idColumn,
  matchesSearch,
  ParamError,
  paginate,
  paginateByCursor,
  publicColumns,
  scoped,
  searchColumn,
  tenantColumn,
  updateRows,
  ValidationError,
} from '../../src/index.js';
import { migration, snakeCaseTable, useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });

describe('containsText', () => {
  const role = pgEnum('role', ['admin', 'guest']);
  const people = pgTable('people', {
    ...id(),
    name: text(),
    homeTown: varchar('home_town'),
    role: role(),
    on: boolean(),
  });
  const t = useDatabase({ role, people });
  const both = [people.name, people.homeTown];
  const ids = async (where) => (await t.db.select().from(people).where(where).orderBy(people.id)).map((row) => row.id);

  beforeEach(() =>
    t.db
      .insert(people)
      .values([
        { name: 'Ada Lovelace', homeTown: 'London', role: 'admin' },
        { name: 'Kit', homeTown: 'New York' },
        { name: '50% off_now', homeTown: 'C:\\temp' },
        { name: '500 offXnow', homeTown: 'York' },
        {},
      ]),
  );

  test.each([
    ['LOVE', {}, [1]],
    ['50%', {}, [3]],
    ['f_n', {}, [3]],
    ['\\', {}, [3]],
    ['ada london', {}, []],
    ['ada london', { mode: 'all' }, [1]],
    ['ada york', { mode: 'all' }, []],
    ['ada york', { mode: 'any' }, [1, 2, 4]],
    ['york', { match: 'prefix' }, [4]],
    [' new york ', { match: 'exact' }, [2]],
    ['new york', { match: 'exact', mode: 'all' }, [2]],
    ['new york', { match: 'exact', mode: 'any' }, [2, 4]],
    ['ki', { match: 'exact' }, []],
    ['kit\0', {}, [2]],
    ['  ', { match: 'exact' }, [1, 2, 3, 4, 5]],
    [undefined, {}, [1, 2, 3, 4, 5]],
  ])('%j with %j', async (words, options, expected) => {
    expect(await ids(containsText(both, words, options))).toEqual(expected);
  });

  test('takes one column, an enum, a number and an alias', async () => {
    expect(await ids(containsText(people.role, 'ADM'))).toEqual([1]);
    expect(await ids(containsText([people.id], '4'))).toEqual([4]);
    const other = alias(people, 'other');
    expect(await t.db.select({ id: other.id }).from(other).where(containsText(other.name, 'kit'))).toEqual([{ id: 2 }]);
  });

  test('agrees with .matches and with its complement', async () => {
    const rows = await t.db.select().from(people).orderBy(people.id);
    const words = fc.string({
      unit: fc.constantFrom('a', 'O', 'york', 'new', ' ', '%', '_', '\\', '50'),
      maxLength: 3,
    });
    const options = fc.record({
      mode: fc.constantFrom(undefined, 'any', 'all'),
      match: fc.constantFrom('contains', 'prefix', 'exact'),
    });
    await fc.assert(
      fc.asyncProperty(words, options, async (given, chosen) => {
        const condition = containsText(both, given, chosen);
        expect(await ids(condition)).toEqual(rows.filter(condition.matches).map((row) => row.id));
        expect(await ids(not(condition))).toEqual(rows.filter((row) => !condition.matches(row)).map((row) => row.id));
      }),
      { seed: 1, numRuns: 80 },
    );
  });

  test('plugs into filters, where its limits are faults of the parameter', async () => {
    const filter = defineFilters(people, { q: { with: (q) => containsText(both, q, { mode: 'all' }) } });
    expect(await ids(filter('q=50%25'))).toEqual([3]);
    expect(() => filter('q=%00')).toThrow(ParamError);
    const many = Array.from({ length: 101 }, (_, index) => index).join(' ');
    expect(() => filter({ q: many })).toThrow(new ParamError([{ field: 'q', message: 'must have at most 100 words' }]));
  });

  test('refuses bad arguments', () => {
    expect(() => containsText([], 'a')).toThrow(ConfigError);
    expect(() => containsText(people.on, 'a')).toThrow(ConfigError);
    expect(() => containsText(both, 'a', { mode: 'some' })).toThrow(ConfigError);
    expect(() => containsText(both, 'a', { match: 'constructor' })).toThrow(ConfigError);
    expect(() => containsText(both, ['a'])).toThrow(ValidationError);
    expect(() => containsText(both, 'a'.repeat(2001))).toThrow(ValidationError);
  });
});

describe('searchColumn', () => {
  const posts = pgTable(
    'posts',
    { ...id(), ...searchColumn({ from: ['title', 'body'] }), title: varchar('heading', { length: 99 }), body: text() },
    (columns) => concernIndexes(columns),
  );
  const library = pgSchema('library');
  const books = library.table(
    'books',
    {
      ...id(),
      title: text(),
      facts: jsonb(),
      ...searchColumn({ from: { title: 'D', facts: 'A' }, language: 'french', key: 'french' }),
      ...searchColumn({ from: 'title', language: 'simple', key: 'plain' }),
    },
    (columns) => concernIndexes(columns),
  );
  const t = useDatabase({ posts, library, books });
  const found = async (words) => {
    const query = t.db.select().from(posts).where(matchesSearch(posts, words));
    return (await query.orderBy(bySearchRank(posts, words), asc(posts.id))).map((row) => row.id);
  };

  beforeEach(() =>
    createRows(t.db, posts, [
      { title: 'Gardens', body: 'Cats run in the quiet garden' },
      { title: 'Running cats', body: null },
      { title: 'Dogs', body: 'The garden is quiet' },
      {},
    ]),
  );

  test.each([
    ['cat', [2, 1]],
    ['RUNS', [2, 1]],
    ['"quiet garden"', [1]],
    ['garden -cats', [3]],
    ['dog or "running cat"', [2, 3]],
    ["cat & | ! ( ' :* \\", [2, 1]],
    [`${'- '.repeat(40)}dog`, [3]],
    ['the', []],
    [' ', [1, 2, 3, 4]],
    [null, [1, 2, 3, 4]],
  ])('finds %j, best first', async (words, expected) => {
    expect(await found(words)).toEqual(expected);
  });

  test('no text is an error, and the complement is exact', async () => {
    const unit = fc.constantFrom(...'-"\'\\()!&|<>:* \0\u0085İ😀', 'or', 'cat', '\ud800');
    const run = fc.tuple(fc.string({ unit, maxLength: 4 }), fc.constantFrom(1, 40, 800));
    await fc.assert(
      fc.asyncProperty(fc.array(run, { maxLength: 3 }), async (runs) => {
        const words = runs.map(([part, times]) => part.repeat(times)).join('');
        const condition = matchesSearch(posts, words.slice(0, 2000));
        expect((await found(words.slice(0, 2000))).length + (await t.db.$count(posts, not(condition)))).toBe(4);
      }),
      { seed: 2, numRuns: 100 },
    );
  });

  test.each([
    ['cat', [2, 1]],
    ['', [1, 2, 3, 4]],
  ])('pages by the rank of %j', async (words, expected) => {
    const query = t.db.select({ id: posts.id }).from(posts).where(matchesSearch(posts, words));
    query.orderBy(bySearchRank(posts, words));
    const first = await paginateByCursor(t.db, query, { perPage: 1 });
    const rest = await paginateByCursor(t.db, query, { cursor: first.meta.nextCursor });
    expect([...first.rows, ...rest.rows].map((row) => row.id)).toEqual(expected);
    expect((await paginate(t.db, query, '')).rows.map((row) => row.id)).toEqual(expected);
  });

  test('follows helpers and ordinary updates', async () => {
    await updateRows(t.db, posts, { id: 4 }, { title: 'Owls' });
    await t.db.update(posts).set({ body: 'An owl' }).where(eq(posts.id, 2));
    expect(await found('owl')).toEqual([4, 2]);
  });

  test('has its own language and weights, reads JSON, and may stand twice on a table', async () => {
    await createRows(t.db, books, [{ title: 'Les chevaux' }, { title: 'Ferme', facts: { sujet: 'cheval' } }]);
    const titles = (column, words) =>
      t.db
        .select({ id: books.id })
        .from(books)
        .where(matchesSearch(column, words))
        .orderBy(bySearchRank(column, words));
    expect(await titles(books.french, 'cheval')).toEqual([{ id: 2 }, { id: 1 }]);
    expect(await titles(books.plain, 'cheval')).toEqual([]);
    expect(await titles(books.plain, 'les')).toEqual([{ id: 1 }]);
    expect(() => matchesSearch(books, 'a')).toThrow(/french, plain/);
  });

  test('uses its GIN index', async () => {
    const query = t.db.select().from(posts).where(matchesSearch(posts, 'cat')).toSQL();
    await t.query(`insert into posts (body) select 'word' || n from generate_series(1, 3000) n`);
    await t.query('vacuum analyze posts');
    expect(JSON.stringify(await t.query(`explain ${query.sql}`, query.params))).toContain('posts_search_idx');
  });

  test('plugs into filters, and is hidden', async () => {
    const filter = defineFilters(posts, { q: { with: (q, table) => matchesSearch(table, q) } });
    expect(await t.db.$count(posts, filter('q=cats'))).toBe(2);
    expect(Object.keys(publicColumns(posts))).toEqual(['id', 'title', 'body']);
  });

  test('a second migration changes nothing', async () => {
    expect(await migration({ posts, library, books }, { posts, library, books })).toEqual([]);
  });

  test('refuses bad options', () => {
    const indexesOf = (from) => () => {
      const columns = { views: integer(), pin: hidden(text()), ...searchColumn({ from }) };
      return matchesSearch(pgTable('bad', columns), 'a');
    };
    expect(indexesOf('titel')).toThrow(/bad: searchColumn\({ from: "titel" }\) names no column/);
    expect(indexesOf('views')).toThrow(/must be text or JSON/);
    expect(indexesOf('pin')).toThrow(/hidden/);
    for (const options of [undefined, { from: [] }, { from: { a: 'E' } }, { from: 'a', language: "english'" }]) {
      expect(() => searchColumn(options)).toThrow(ConfigError);
    }
  });
});

describe('searchColumn with casing', () => {
  const shared = searchColumn({ from: 'longTitle', key: 'searchVector' });
  const table = (name) =>
    snakeCaseTable(name, { ...id(), longTitle: text(), ...shared }, (columns) => concernIndexes(columns));
  const [notes, memos] = [table('notes'), table('memos')];
  const t = useDatabase({ notes, memos }, { casing: 'snake_case' });

  test('migrates, also where one column set serves two tables', async () => {
    for (const each of [notes, memos]) {
      await createRow(t.db, each, { longTitle: 'Foxes' });
      expect(await t.db.$count(each, matchesSearch(each, 'fox'))).toBe(1);
    }
  });
});

describe('in a list on a scoped database', () => {
  const notes = pgTable(
    'notes',
    { ...id(), ...tenantColumn(), body: text(), ...searchColumn({ from: 'body' }) },
    (columns) => concernIndexes(columns),
  );
  const t = useDatabase({ notes });
  const list = defineList(notes, {
    filters: {
      tenantId: { operators: ['ne'] },
      q: { with: (q, table) => matchesSearch(table, q) },
      has: { with: (q, table) => containsText(table.body, q, { mode: 'any' }) },
    },
  });

  test('searches and filters stay inside the tenant, and the vector stays out of the rows', async () => {
    for (const tenant of ['a', 'b']) await createRow(scoped(t.db, { tenant }), notes, { body: 'Foxes' });
    const rowsOf = async (search) => (await list(scoped(t.db, { tenant: 'a' }), search)).rows;
    for (const search of ['q=fox or owl', 'has=owl fox']) {
      expect(await rowsOf(search)).toEqual([{ id: 1, tenantId: 'a', body: 'Foxes' }]);
    }
    expect([...(await rowsOf('tenantId=b')), ...(await rowsOf('tenantId[ne]=a'))]).toEqual([]);
  });
});
