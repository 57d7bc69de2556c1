import { sql } from 'drizzle-orm';
import {
  bigint,
  customType,
  integer,
  json,
  jsonb,
  pgEnum,
  pgSchema,
  pgTable,
  primaryKey,
  serial,
  text,
  timestamp,
  unique,
  uniqueIndex,
  varchar,
} from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { migration, snakeCaseTable, useDatabase } from '../support/database.js';
import { drizzleHas } from '../support/features.js';
import { defineTables } from '../together/schema.js';

const t = useDatabase({}, { casing: 'snake_case', reset: false });
beforeEach(() => t.query('drop schema if exists public, "My ""App" cascade; create schema public'));

const check = (tables) => c.checkDatabase(t.db, tables);
const create = async (schema) => t.query((await migration({}, schema, 'snake_case')).join(';'));

/** The problems have these codes, and their statements leave only `rest`. */
async function expectMended(tables, codes, rest = []) {
  const problems = await check(tables);
  expect(problems.map(({ code }) => code)).toEqual(codes);
  for (const { fix, statements } of problems) {
    for (const statement of statements) {
      expect(fix).toContain(statement);
      await t.db.execute(sql.raw(statement));
    }
  }
  expect((await check(tables)).map(({ code }) => code)).toEqual(rest);
  return problems;
}

const posts = pgTable(
  'posts',
  {
    ...c.idColumn({ type: 'identity' }),
    name: text('name'),
    ...c.slugColumn(),
    ...c.publishColumns(),
    ...c.enabledColumn(),
  },
  (t) => c.concernIndexes(t),
);

describe('tables', () => {
  test('takes an array or a schema module, and only reads', async () => {
    await create({ posts });
    const statements = await t.record(async () => {
      expect(await check([posts, posts])).toEqual([]);
      expect(await check({ posts, mood: pgEnum('mood', ['ok']), helper() {}, nothing: null })).toEqual([]);
    });
    expect(statements.map((text) => text.split(' ')[0])).toEqual(Array(4).fill('select'));
    expect(await check([])).toEqual([]);
  });

  test.each([[undefined], [{}], [posts], [[posts, 'posts']]])('refuses what is neither (%#)', async (tables) => {
    await expect(check(tables)).rejects.toThrow(c.ConfigError);
  });

  test('finds missing tables, among them those that concerns use', async () => {
    const { items, notes } = defineTables('position');
    const missing = (await check([items])).map(({ code, table }) => `${code} ${table}`);
    expect(missing.sort()).toEqual(
      ['audit_log', 'folders', 'items', 'notes', 'slug_history'].map((table) => `missing_table ${table}`),
    );
    await create(defineTables('position'));
    await t.query('drop table notes');
    expect(await check([notes])).toEqual([
      {
        table: 'notes',
        code: 'missing_table',
        problem: 'The table does not exist.',
        fix: expect.stringContaining('drizzle-kit'),
        statements: [],
      },
    ]);
  });

  test('checks the columns and keys of history and audit tables', async () => {
    const tables = defineTables('position');
    await create(tables);
    await t.query(
      'alter table audit_log drop column actor; alter table slug_history drop constraint slug_history_pkey',
    );
    const problems = await expectMended([tables.items], ['missing_unique_index', 'missing_column']);
    expect(problems.map(({ table }) => table)).toEqual(['slug_history', 'audit_log']);
    expect(problems[0].fix).toContain('primary key ("table_name", "scope", "slug")');
  });

  test.runIf(drizzleHas.quotesInNames)('works with a pgSchema, odd names and casing', async () => {
    const odd = pgSchema('My "App').table(
      'Odd table',
      { name: text("it's"), ...c.slugColumn({ name: 'S'.repeat(70) }) },
      (t) => c.concernIndexes(t),
    );
    const cased = snakeCaseTable(
      'cased',
      { shopId: integer().notNull(), name: text(), ...c.slugColumn({ scope: 'shopId' }) },
      (t) => c.concernIndexes(t),
    );
    await t.query(`create table "Odd table" (); create schema "My ""App"; create table cased ()`);
    expect(await check([odd])).toMatchObject([{ table: 'My "App.Odd table', code: 'missing_table' }]);
    await t.query('create table "My ""App"."Odd table" ()');
    await expectMended([odd], ['missing_column', 'missing_column', 'missing_unique_index']);
    const problems = await expectMended([cased], [...Array(3).fill('missing_column'), 'missing_unique_index']);
    expect(problems.at(-1).problem).toBe('There is no unique index on ("shop_id", "slug").');
  });

  test('works on a partitioned table, whose index is invalid until every partition has it', async () => {
    const parts = pgTable('parts', { id: integer(), name: text(), ...c.tenantColumn(), ...c.slugColumn() }, (t) => [
      ...c.concernIndexes(t),
      primaryKey({ columns: [t.tenantId, t.id] }),
    ]);
    await t.query(`create table parts (id integer, name text, tenant_id text, slug text, primary key (id, tenant_id)) partition by list (tenant_id);
      create table parts_a partition of parts for values in ('a');
      create unique index parts_slug_key on only parts (tenant_id, slug);
      insert into parts values (1, 'Go', 'a', null)`);
    await expectMended([parts], ['blank_slug', 'invalid_unique_index'], ['blank_slug']);
  });

  test('covers every tenant on a scoped database, and works inside a transaction', async () => {
    const pages = pgTable('pages', { name: text(), ...c.tenantColumn(), ...c.slugColumn() }, (t) =>
      c.concernIndexes(t),
    );
    await create({ pages });
    await t.query(`insert into pages values ('a', 'other', '')`);
    const problems = await c.scoped(t.db, { tenant: 'own' }).transaction((tx) => c.checkDatabase(tx, [pages, posts]));
    expect(problems).toMatchObject([
      { code: 'blank_slug', problem: '1 row has a blank slug.', fix: 'Run backfillSlugs(db, table).', statements: [] },
      { code: 'missing_table' },
    ]);
  });
});

describe('columns', () => {
  test.each(['position', 'rank'])('the statements build every concern’s columns, with %ss', async (list) => {
    const tables = defineTables(list, (parts) => parts.toReversed());
    await create(tables);
    await t.query('drop table items cascade; create table items ()');
    const columns = Object.keys(tables.items).filter((key) => tables.items[key]?.getSQLType);
    await expectMended(tables, [...columns.map(() => 'missing_column'), ...Array(5).fill('missing_unique_index')]);
    const row = await c.createRow(t.db, tables.items, { tenantId: 'a', title: 'Foxes' });
    expect(row).toMatchObject({ id: 1, slug: 'foxes', state: 'open', tags: [], version: 1, search: "'fox':1A" });
  });

  test('a missing column hides only the findings that depend on it', async () => {
    const tasks = pgTable(
      'tasks',
      { name: text(), ...c.slugColumn(), ...c.positionColumn(), ...c.publishColumns() },
      (t) => c.concernIndexes(t),
    );
    await t.query(`create table tasks (name text, position integer); insert into tasks values ('a', 2)`);
    const before = ['missing_column', 'missing_column', 'broken_list', 'missing_unique_index'];
    await expectMended([tasks], before, ['broken_list', 'blank_slug']);
  });

  test.each([
    ['published_at', 'timestamp(6)', 'is timestamp(6) without time zone, but is declared as timestamp'],
    ['published_at', 'timestamptz(0)', 'rounds'],
    ['slug', 'varchar(99)', 'is character varying(99), but has to hold 100 characters'],
    ['slug', 'char(200)', 'but is declared as text'],
    ['slug', 'integer using 1', 'but is declared as text'],
    ['id', 'smallint', 'but is declared as bigint'],
  ])('%s as %s is of the wrong type', async (column, type, why) => {
    await create({ posts });
    await t.query(`alter table posts alter column ${column} type ${type}`);
    const [{ problem }] = await expectMended([posts], ['wrong_type']);
    expect(problem).toContain(why);
  });

  test.each([
    [timestamp('at', { withTimezone: true }), 'timestamp'],
    [timestamp('at'), 'timestamptz'],
  ])('the change of a zone keeps the instant in any session (%#)', async (at, stored) => {
    const times = pgTable('times', { at });
    await t.query(`create table times (at ${stored}); insert into times values ('2020-05-01 10:00Z')`);
    const [{ statements }] = await check([times]);
    await t.query(`set local time zone 'Asia/Tokyo'; ${statements[0]}`);
    expect(await t.db.select().from(times)).toEqual([{ at: new Date('2020-05-01T10:00Z') }]);
  });

  const custom = (type) => customType({ dataType: () => type })('x');
  const mood = pgEnum('Mood', ['ok']);
  const types = `create type "Mood" as enum ('ok'); create domain short as varchar(20);`;
  const checkOne = async (columns, stored) => {
    await t.query(`${types} create table one (name text, x ${stored} unique)`);
    return [pgTable('one', { name: text(), ...columns }, (t) => [unique().on(t.x)])];
  };

  test.each([
    ['varchar', { x: text() }],
    ['varchar(10) not null', { x: text() }],
    ['text', { x: varchar({ length: 10 }).notNull() }],
    ['varchar(255)', c.slugColumn({ key: 'x' })],
    ['short', c.slugColumn({ key: 'x', maxLength: 20 })],
    ['varchar(20)', c.slugColumn({ key: 'x', column: varchar({ length: 20 }) })],
    ['varchar(32)', c.tokenColumn({ key: 'x' })],
    ['varchar collate "POSIX"', c.rankColumn({ key: 'x' })],
    ['timestamptz', c.publishColumns({ key: 'x' })],
    ['timestamp(0)', { x: timestamp({ precision: 0 }) }],
    ['integer', { x: bigint({ mode: 'number' }) }],
    ['integer generated always as identity', { x: serial() }],
    ['integer default 7', { x: integer().default(1) }],
    ['jsonb', { x: json() }],
    ['"Mood"[]', { x: mood().array() }],
    ['short', { x: custom('short') }],
    ['tsvector', { x: custom(`tsvector GENERATED ALWAYS AS (to_tsvector('simple', "name")) STORED`) }],
  ])('%s is close enough (%#)', async (stored, columns) => {
    expect(await check(await checkOne(columns, stored))).toEqual([]);
  });

  test.each([
    ['bigint', { x: integer() }],
    ['text', { x: jsonb() }],
    ['text', { x: mood() }],
    ['text[]', { x: mood().array() }],
    ['varchar[]', c.tagsColumn({ key: 'x', column: text().array() })],
    ['varchar(9)', { x: varchar({ length: 10 }) }],
    ['short', c.slugColumn({ key: 'x' })],
    ['varchar(31)', c.tokenColumn({ key: 'x' })],
    ['varchar(40)', c.secretColumn({ key: 'x', column: varchar({ length: 40 }) })],
    ['varchar(32)', c.rankColumn({ key: 'x' })],
    ['varchar(5)', c.stateColumn({ key: 'x', states: ['new', 'closed'], column: varchar() })],
  ])('%s is not (%#)', async (stored, columns) => {
    await expectMended(await checkOne(columns, stored), ['wrong_type']);
  });

  test('finds a default that Drizzle counts on', async () => {
    const stamped = pgTable('stamped', { note: text().default("it's"), ...c.tagsColumn(), ...c.timestampColumns() });
    await t.query(
      'create table stamped (note text, tags text[], created_at timestamptz not null, updated_at timestamptz not null)',
    );
    await expectMended([stamped], Array(4).fill('missing_default'));
    expect(await c.createRow(t.db, stamped, {})).toMatchObject({ note: "it's", tags: [] });
  });
});

describe('unique indexes', () => {
  const replaced = async (by) => {
    await create({ posts });
    await t.query(`drop index posts_slug_key; ${by}`);
  };

  test.each([
    ['create unique index index_posts_on_slug on posts (slug desc) include (name)'],
    ['alter table posts add unique (slug)'],
    ['create unique index on posts (slug) where enabled; create unique index z on posts (slug)'],
  ])('%s will do', async (by) => {
    await replaced(by);
    expect(await check([posts])).toEqual([]);
  });

  test.each([
    ['', 'There is no unique index on ("slug")'],
    ['create index on posts (slug)', 'is not unique'],
    ['create index posts_slug_key on posts (slug)', 'is not unique'],
    ['create unique index on posts (lower(slug))', 'There is no'],
    ['create unique index posts_slug_key on posts (slug, name)', 'There is no'],
    ['create unique index posts_slug_key on posts (slug) where enabled', 'covers only some'],
    ['alter table posts add constraint posts_slug_key unique (slug) deferrable', 'deferrable'],
    ['alter table posts add unique (slug) deferrable', 'deferrable'],
    ['alter table posts add unique (slug) deferrable; create unique index on posts (slug)', 'deferrable'],
  ])('"%s" will not', async (by, why) => {
    await replaced(by);
    const [{ problem }] = await expectMended([posts], ['missing_unique_index']);
    expect(problem).toContain(why);
    await c.createRows(t.db, posts, [{ name: 'Go' }]);
    expect(await c.createRow(t.db, posts, { name: 'Go' })).toMatchObject({ slug: 'go-2' });
  });

  test('finds one that a failed concurrent build has left', async () => {
    await replaced(`insert into posts (slug) values ('a'), ('a')`);
    await expect(t.query('create unique index concurrently posts_slug_key on posts (slug)')).rejects.toThrow();
    await t.query('delete from posts where id = 2');
    await expectMended([posts], ['invalid_unique_index']);
  });

  test('finds one that a concern needs and the definition lacks', async () => {
    const bare = pgTable('bare', { name: text(), ...c.tenantColumn(), ...c.slugColumn() });
    await create({ bare });
    const codes = ['undeclared_unique_index', 'missing_unique_index'];
    const [{ fix }] = await expectMended([bare], codes, ['undeclared_unique_index']);
    expect(fix).toContain('concernIndexes(t), or uniqueIndex().on(t.tenantId, t.slug)');
  });

  test('a plain index on a nullable scope is enough until a row has a NULL there', async () => {
    const columns = () => ({ shop: integer(), name: text(), ...c.slugColumn({ scope: 'shop' }) });
    const own = pgTable('goods', columns(), (t) => [uniqueIndex('goods_key').on(t.slug, t.shop)]);
    const guarded = pgTable('goods', columns(), (t) => c.concernIndexes(t));
    await create({ own });
    await c.createRow(t.db, own, { shop: 1, name: 'Go' });
    expect(await check([own])).toEqual([]);
    await c.createRow(t.db, own, { name: 'Go' });
    expect(await check([own])).toMatchObject([
      { fix: expect.stringContaining('nullsNotDistinct') },
      { problem: expect.stringContaining('NULL') },
    ]);
    await expectMended([guarded], ['missing_unique_index']);
  });

  test('checks those of your own, with conditions and expressions', async () => {
    const users = pgTable('users', { email: text(), code: text().unique(), ...c.softDeleteColumns() }, (t) => [
      c.uniqueWhileLive(t, t.email),
      uniqueIndex().on(sql`lower(${t.code})`),
    ]);
    await t.query('create table users (email text, code text, deleted_at timestamptz)');
    const problems = await expectMended([users], Array(3).fill('missing_unique_index'));
    expect(problems.map(({ fix }) => fix).join()).toMatch(/on "users" \("email"\) where .*"deleted_at" is null/);
  });

  test('one of your own may be deferrable', async () => {
    const seats = pgTable('seats', c.positionColumn(), (t) => [unique().on(t.position)]);
    await t.query('create table seats (position integer unique deferrable)');
    expect(await check([seats])).toEqual([]);
  });
});
