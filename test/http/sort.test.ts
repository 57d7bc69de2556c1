import {
  ConfigError,
  defineSort,
  hidden,
  ParamError,
  softDeleteColumns,
  sortIndex,
  tenantColumn,
} from 'drizzle-concerns';
import { sql } from 'drizzle-orm';
import { getTableConfig, integer, jsonb, PgDialect, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import { migration, useDatabase } from '../support/database.js';

const posts = pgTable('posts', {
  id: integer('id').primaryKey(),
  title: text('title').notNull(),
  viewCount: integer('view_count'),
  extra: jsonb('extra'),
  pin: hidden(text('pin')),
});

const orderOf = (terms) => new PgDialect().sqlToQuery(sql.join(terms, sql`, `)).sql.replace(/"\w+"\.|"/g, '');

describe('defineSort', () => {
  const t = useDatabase({ posts });
  const sort = defineSort(posts, { fields: ['title', 'viewCount', 'id'], default: 'viewCount', direction: 'desc' });

  test.each([
    ['', 'view_count desc, id desc'],
    ['sort=title', 'title desc, id desc'],
    ['sort=title&direction=ASC', 'title asc, id asc'],
    ['sort=title&direction=sideways', 'title desc, id desc'],
    ['sort=-title&direction=asc', 'title desc, id desc'],
    ['sort=%2Btitle', 'title asc, id asc'],
    ['sort=view_count&direction=asc', 'view_count asc, id asc'],
    ['sort=-viewCount,title', 'view_count desc, title asc, id asc'],
    ['sort=-viewCount&sort=title', 'view_count desc, title asc, id asc'],
    ['sort= title , ,-title', 'title asc, id asc'],
    ['sort=nope,title', 'title asc, id asc'],
    ['sort=-id,title', 'id desc, title asc'],
    ['sort=pin&direction=asc', 'view_count asc, id asc'],
    ['sort=__proto__', 'view_count desc, id desc'],
    ['sort=title;drop table posts', 'view_count desc, id desc'],
    ['sort[x]=title', 'view_count desc, id desc'],
  ])('?%s orders by %s', (query, order) => {
    expect(orderOf(sort(query))).toBe(order);
  });

  test('falls back to the first field, ascending, or to a list', () => {
    expect(orderOf(defineSort(posts, { fields: ['title', 'id'] })('sort=x'))).toBe('title asc, id asc');
    const byList = defineSort(posts, { fields: ['id'], default: ['-viewCount', 'title'] });
    expect(orderOf(byList(''))).toBe('view_count desc, title asc, id asc');
  });

  test('puts NULLs where nulls says, in both directions', async () => {
    await t.db.insert(posts).values([2, null, 1].map((viewCount, at) => ({ id: at + 1, title: 'a', viewCount })));
    const counts = async (nulls, query) => {
      const terms = defineSort(posts, { fields: ['viewCount'], nulls })(query);
      return (
        await t.db
          .select()
          .from(posts)
          .orderBy(...terms)
      ).map((row) => row.viewCount);
    };
    expect(await counts(undefined, 'direction=desc')).toEqual([null, 2, 1]);
    expect(await counts('last', 'direction=desc')).toEqual([2, 1, null]);
    expect(await counts('last', '')).toEqual([1, 2, null]);
    expect(await counts({ viewCount: 'first' }, '')).toEqual([null, 1, 2]);
  });

  test('breaks ties with a composite key, or with a unique key where there is no primary one', () => {
    const pairs = pgTable('pairs', { a: integer('a'), b: integer('b'), c: text('c') }, (p) => [
      primaryKey({ columns: [p.a, p.b] }),
    ]);
    const codes = pgTable('codes', { loose: text('loose').unique(), code: text('code').notNull().unique() });
    expect(orderOf(defineSort(pairs, { fields: ['c'] })('sort=-c'))).toBe('c desc, a desc, b desc');
    expect(orderOf(defineSort(codes, { fields: ['loose'] })(''))).toBe('loose asc, code asc');
  });

  test('takes 8 keys and refuses 9', () => {
    expect(orderOf(sort({ sort: 'title,'.repeat(8) }))).toBe('title asc, id asc');
    expect(() => sort({ sort: 'title,'.repeat(9) })).toThrow(
      new ParamError([{ field: 'sort', message: 'takes at most 8 fields' }]),
    );
    expect(() => sort({ sort: 'a,'.repeat(1_000_000) })).toThrow(ParamError);
  });

  test('strict refuses an unknown field and a bad direction together', () => {
    const strict = defineSort(posts, { fields: ['title', 'id'], strict: true });
    expect(() => strict('sort=pin&direction=up')).toThrow(
      'direction must be asc or desc; sort has no field "pin". Use: title, id',
    );
  });

  test.each([
    [{ fields: [] }, 'at least one field'],
    [undefined, 'at least one field'],
    [{ fields: ['titel'] }, 'posts: the sort field "titel" names no column. Use one of: id, title, viewCount, extra.'],
    [{ fields: ['pin'] }, 'is hidden'],
    [{ fields: ['id'], default: 'pin' }, 'is hidden'],
    [{ fields: ['id'], default: ['-pin'] }, 'is hidden'],
    [{ fields: ['id'], default: [] }, 'at least one field'],
    [{ fields: ['extra'] }, 'holds JSON'],
    [{ fields: ['id'], direction: 'down' }, 'direction must be'],
    [{ fields: ['id'], nulls: 'middle' }, 'nulls must be'],
    [{ fields: ['id'], nulls: { nope: 'last' } }, 'names no column'],
  ])('refuses the options %j', (options, message) => {
    expect(() => defineSort(posts, options)).toThrow(ConfigError);
    expect(() => defineSort(posts, options)).toThrow(message);
  });
});

describe('sortIndex', () => {
  const columns = () => ({ id: integer('id').primaryKey(), a: integer('a'), b: integer('b').notNull() });
  const indexesOf = async (table) =>
    (await migration({}, { table }))
      .filter((statement) => statement.startsWith('CREATE INDEX'))
      // One version of drizzle-kit spells out this default.
      .map((statement) => statement.replaceAll('DESC NULLS FIRST', 'DESC'))
      .map((statement) => statement.replace(/CREATE INDEX |ON "\w+" (USING btree )?|"\w+"\.|[";]/g, ''));

  test('holds the sort, with NULLs where a query puts them, and then the key', async () => {
    const table = pgTable('t', columns(), (t) => [
      sortIndex(t, 'a'),
      sortIndex(t, ['-a', 'b']),
      sortIndex(t, '-a', { nulls: 'last', scope: 'b' }),
      sortIndex(t, '-b', { nulls: 'last', name: 'own' }),
    ]);
    expect(await indexesOf(table)).toEqual([
      't_a_sort_idx (a,id)',
      't_a_desc_b_sort_idx (a DESC,b,id)',
      't_b_a_desc_nulls_last_sort_idx (b,a DESC NULLS LAST,id DESC)',
      'own (b DESC,id DESC)',
    ]);
    expect(await migration({ table }, { table })).toEqual([]);
  });

  test('leads with the tenant and covers live rows', async () => {
    const table = pgTable('t', { ...columns(), ...tenantColumn(), ...softDeleteColumns() }, (t) => [
      sortIndex(t, 'b'),
      sortIndex(t, 'b', { withDeleted: true }),
    ]);
    expect(await indexesOf(table)).toEqual([
      't_b_sort_idx (tenant_id,b,id) WHERE ((deleted_at is null))',
      't_b_all_sort_idx (tenant_id,b,id)',
    ]);
  });

  test('needs to be told a composite key', async () => {
    const define = (options) =>
      pgTable('t', { x: integer('x'), y: integer('y'), z: integer('z') }, (t) => [
        primaryKey({ columns: [t.x, t.y] }),
        sortIndex(t, 'z', options),
      ]);
    expect(() => getTableConfig(define())).toThrow('Name its fields in { primaryKey }');
    expect(await indexesOf(define({ primaryKey: ['x', 'y'] }))).toEqual(['t_z_sort_idx (z,x,y)']);
  });

  test('refuses an unknown field and an empty sort', () => {
    for (const sort of ['-c', []]) {
      expect(() => getTableConfig(pgTable('t', columns(), (t) => [sortIndex(t, sort)]))).toThrow(ConfigError);
    }
  });
});
