import { asc, count, eq, getTableColumns, mapColumnsInSQLToAlias, sql } from 'drizzle-orm';
import * as pg from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import { elementOf } from '../../src/drizzle/arrays.js';
import {
  configOf,
  isBuilder,
  marksOf,
  reconfigure,
  verbatim,
  withMark,
  withOnUpdate,
  withValueMap,
} from '../../src/drizzle/builders.js';
import { castType, isGenerated, kindOf, toText } from '../../src/drizzle/columns.js';
import { asMutation, countChanged, isTransaction, primaryOf, uncached } from '../../src/drizzle/database.js';
import { ddlText, withExtraConfig } from '../../src/drizzle/ddl.js';
import { failureOf } from '../../src/drizzle/failure.js';
import { generatedFrom } from '../../src/drizzle/generated.js';
import { insertSelect, sqlName } from '../../src/drizzle/insert.js';
import { returningRows } from '../../src/drizzle/returning.js';
import { kindOfChunk, textOf } from '../../src/drizzle/scoping/chunks.js';
import { AS_WRITTEN, flatten, withChunks } from '../../src/drizzle/scoping/flatten.js';
import { baseNameOf, qualifierOf, viewConfigOf, viewTableOf } from '../../src/drizzle/scoping/internals.js';
import { clausesOf, copySelect, isAlwaysJoined, runSelect } from '../../src/drizzle/select.js';
import { flat, tagsIn, withTag } from '../../src/drizzle/sql.js';
import { keysOf, nameOf, schemaOf, tableOf } from '../../src/drizzle/tables.js';
import { readTerms } from '../../src/drizzle/terms.js';
import { drizzleMajor, migration, snakeCaseTable, useDatabase } from '../support/database.js';
import { drizzleHas } from '../support/features.js';

// What src/drizzle takes for granted and Drizzle does not promise. When a release turns a test red, read that release's
// source before changing the expectation: for scoping, a new method or clause may be a new way to read a table.

const { alias, integer, pgTable, text } = pg;
const byVersion = (v0, v1) => (drizzleMajor === 0 ? v0 : v1);

const app = pg.pgSchema('app');
const users = app.table('users', { id: integer('id').primaryKey(), name: withMark(text('name'), 'mark') });
const posts = snakeCaseTable('posts', { id: integer().primaryKey(), userId: integer() });
const t = useDatabase(
  { app, users, posts },
  {
    casing: 'snake_case',
    relationsV0: (relations) => ({
      ofPosts: relations(posts, ({ one }) => ({
        user: one(users, { fields: [posts.userId], references: [users.id] }),
      })),
    }),
    relationsV1: (r) => ({ posts: { user: r.one.users({ from: r.posts.userId, to: r.users.id }) } }),
  },
);

const render = (expression) => t.db.dialect.sqlToQuery(expression);

describe('columns and tables', () => {
  test("a builder's config reaches the column, wherever that turns up", () => {
    let extra: unknown;
    const table = pgTable(
      'x',
      { name: withMark(text('name'), 'mark'), list: withMark(text('list'), 'mark').array() },
      (columns) => {
        extra = columns.name;
        return [];
      },
    );
    pg.getTableConfig(table);
    const places = [table.name, table.list, alias(table, 'a').name, t.db.select().from(table).as('s').name, extra];
    expect(places.map(marksOf)).toEqual(Array(5).fill(['mark']));
    expect(extra).toHaveProperty('indexConfig');
    expect([isBuilder(text()), isBuilder(table.name)]).toEqual([true, false]);
    expect(configOf(pg.timestamp({ precision: 3, withTimezone: true }).notNull())).toMatchObject({
      keyAsName: true,
      notNull: true,
      precision: 3,
      withTimezone: true,
    });
  });

  test('column types go by the names that kindOf and castType know', () => {
    const cases = [
      [pg.varchar({ length: 3 }), 'text', 'varchar'],
      [pg.customType({ dataType: () => 'citext' })(), 'text', 'citext'],
      [pg.timestamp({ mode: 'string' }), 'timestamp', 'timestamp'],
      [pg.bigserial({ mode: 'bigint' }), 'integer', 'bigint'],
      [pg.smallint(), 'integer', 'smallint'],
      [pg.uuid(), 'uuid', 'uuid'],
      [pg.boolean(), 'boolean', 'boolean'],
      [app.enum('mood', ['ok'])(), 'enum', '"app"."mood"'],
      [pg.doublePrecision(), 'decimal', 'double precision'],
      [pg.jsonb(), 'json', 'jsonb'],
      [pg.date(), 'date', 'date'],
      [pg.time(), 'time', 'time'],
      [integer().array(), 'array', 'integer[]'],
    ];
    for (const [builder, kind, type] of cases) {
      const { column } = pgTable('x', { column: builder });
      expect([kindOf(column), render(castType(column)).sql]).toEqual([kind, type]);
    }
    expect(configOf(pg.bigint({ mode: 'bigint' })).columnType).toBe('PgBigInt64');
    expect(kindOf(elementOf(pgTable('x', { list: text().array() }).list))).toBe('text');
  });

  test('values pass through mapToDriverValue, defaultFn and onUpdateFn', () => {
    const table = pgTable('x', {
      name: withValueMap(text('name'), (value) => value.toUpperCase()),
      list: withValueMap(text('list').array(), (value) => value.slice(1)),
      made: reconfigure(text('made'), { defaultFn: () => 'new' }),
      turn: withOnUpdate(integer('turn'), (column) => sql`${column} + 1`),
      data: pg.jsonb('data'),
    });
    expect(t.db.insert(table).values({ name: 'a', turn: 1 }).toSQL().params).toEqual(['A', 'new', 1]);
    expect(t.db.update(table).set({ name: 'a' }).toSQL().sql).toContain('"turn" = "x"."turn" + 1');
    expect(render(sql`${eq(table.name, 'a')} ${sql.param('a', verbatim(table.name))}`).params).toEqual(['A', 'a']);
    expect([toText(table.list, ['a', 'b']), toText(table.data, { a: 1 })]).toEqual(['{"b"}', '{"a":1}']);
  });

  test('a generated column is made from its config', async () => {
    const twice = generatedFrom(integer('twice'), (table) => sql`${getTableColumns(table).id} * 2`);
    const table = pgTable('x', { id: integer('id'), twice, serial: integer('serial').generatedAlwaysAsIdentity() });
    expect([table.id, table.twice, table.serial].map(isGenerated)).toEqual([false, true, true]);
    expect((await migration({}, { table })).join()).toMatch(/GENERATED ALWAYS AS \(.*"id" \* 2\) STORED/);
  });

  test("a table's third argument can be replaced, and its SQL written for a migration", () => {
    const indexed = withExtraConfig(users, ({ name }) => [pg.index('by_name').on(name)]);
    expect(pg.getTableConfig(indexed).indexes.map(({ config }) => config.name)).toEqual(['by_name']);
    expect(ddlText(t.db, eq(users.name, 'x'))).toBe(`"name" = 'x'`);
  });

  test('tables, aliases and views keep their names and keys', () => {
    const other = alias(users, 'other');
    expect([nameOf(other), baseNameOf(other), schemaOf(other)]).toEqual(['users', 'users', 'app']);
    expect(tableOf(users.id)).toBe(users);
    expect(qualifierOf(other)?.value).toBe(byVersion(undefined, 'other'));
    expect(sqlName(t.db, posts.userId)).toBe('user_id');
    const table = pgTable('x', { a: integer('a'), b: integer('b') }, ({ a, b }) => [
      pg.primaryKey({ columns: [a, b] }),
      pg.uniqueIndex('some').on(b).where(sql`a > 0`),
    ]);
    expect(keysOf(table)).toMatchObject({
      primary: ['a', 'b'],
      unique: [{ partial: false }, { keys: ['b'], partial: true }],
    });

    const declared = alias(app.view('declared', { name: withMark(text('name'), 'mark') }).existing(), 'd');
    expect(viewConfigOf(declared)).toMatchObject({
      name: 'd',
      originalName: 'declared',
      schema: 'app',
      query: undefined,
    });
    expect(marksOf(viewTableOf(declared).name)).toEqual(['mark']);
    const built = pg.pgView('built').as((qb) => qb.select().from(users));
    expect(flatten(viewConfigOf(built).query, AS_WRITTEN)).toContain(users);
    expect(viewTableOf(built)).toBeUndefined();
  });
});

describe('SQL objects', () => {
  test('a tag survives the rebuilding that relational queries do', () => {
    const tagged = sql`(${withTag(sql`${users.id} > 0`, 'tag')})`;
    expect(tagsIn(mapColumnsInSQLToAlias(tagged, 'u')).map(({ tag }) => tag)).toEqual(['tag']);
    expect(tagsIn(sql`${t.db.$count(users, tagged)}`)).toEqual([]);
    expect(readTerms([asc(users.id)])).toEqual([{ expression: users.id, descending: false, nullsFirst: false }]);
  });

  test('flattened, every kind of chunk gives the same text and values', () => {
    const select = t.db
      .select({ total: count().as('total') })
      .from(users)
      .where(eq(users.id, sql.placeholder('id')));
    const chunks = [
      [1, [2]],
      sql`${'inline'}`.inlineParams(),
      sql.param(sql`${3}`),
      select,
      select.as('sub'),
      select.as('sub').total,
      t.db.$with('cte').as(select),
      t.db.insert(posts).values([{ id: 1 }, { id: sql`2` }]),
      t.db.query.posts.findMany({ with: { user: true } }),
      app.enum('mood', ['ok']),
      app.view('seen', { id: integer() }).existing(),
      null,
    ];
    const all = sql.join(chunks, sql` `);
    expect(render(withChunks(all, flatten(all, AS_WRITTEN)))).toEqual(render(all));
    expect(render(flat`${all}`)).toEqual(render(all));
  });

  test('spliced, texts are joined and a tag keeps its own level', () => {
    expect(flat`a ${sql`b ${users.id} ${sql.raw('c')}`}${undefined} d`.queryChunks).toHaveLength(3);
    expect(tagsIn(flat`not ${withTag(sql`${users.id} > 0`, 'tag')}`)).toEqual([{ tag: 'tag', column: users.id }]);
  });
});

describe('databases and builders', () => {
  test('transactions, replicas, counts and errors look as expected', async () => {
    expect([isTransaction(t.db), await t.db.transaction(async (tx) => isTransaction(tx))]).toEqual([false, true]);
    const replicated = pg.withReplicas(t.db, [t.db]);
    expect(primaryOf(replicated)).toBe(t.db);
    expect(replicated.$replicas?.length).toBe(drizzleHas.replicaList ? 1 : undefined);
    expect('$replica' in replicated).toBe(byVersion(false, true));
    await insertSelect(t.db, users, { id: users.id }, sql`select generate_series(1, 2)`);
    const [update] = await t.record(async () => {
      expect(await countChanged(t.db, asMutation(t.db.update(users).set({ name: 'x' })))).toBe(2);
    });
    expect(update).not.toContain('returning');
    const error = await t.db
      .insert(users)
      .values({ id: 1 })
      .catch((error) => error);
    expect(failureOf(error)).toMatchObject({ code: '23505', table: 'users', constraint: 'users_pkey' });
  });

  test("a mutation's list of columns comes from buildSelection, and can be kept for its table", async () => {
    const base = t.db.dialect;
    let built = 0;
    const buildSelection = (...args) => {
      built++;
      return base.buildSelection(...args);
    };
    const db = Object.create(t.db, { dialect: { value: Object.assign(Object.create(base), { buildSelection }) } });
    expect(await returningRows(db.insert(users).values({ id: 1 }))).toEqual([{ id: 1, name: null }]);
    expect(await returningRows(db.insert(posts).values({ id: 2, userId: 1 }))).toEqual([{ id: 2, userId: 1 }]);
    expect(await returningRows(db.update(users).set({ name: 'x' }))).toEqual([{ id: 1, name: 'x' }]);
    expect(await returningRows(db.delete(posts))).toEqual([{ id: 2, userId: 1 }]);
    expect(built).toBe(2);
  });

  test('a select can be read and copied', async () => {
    await t.db.insert(users).values([{ id: 1 }, { id: 2 }]);
    const query = t.db.select().from(users).leftJoin(posts, eq(posts.userId, users.id)).orderBy(users.id).limit(1);
    expect(clausesOf(query)).toMatchObject({ limit: 1, joins: [{ joinType: 'left', alias: 'posts' }] });
    expect([isAlwaysJoined(query, 'users'), isAlwaysJoined(query, 'posts')]).toEqual([true, false]);
    expect(await query).toHaveLength(1);
    expect(await runSelect(copySelect(query, { fields: { id: users.id }, limit: 2 }))).toEqual([{ id: 1 }, { id: 2 }]);
  });

  test('only 0.45 has a query cache, whose settings are the seventh argument of prepareQuery', () => {
    const query = t.db.select().from(users);
    expect('$withCache' in query).toBe(drizzleHas.queryCache);
    query.session = { prepareQuery: (...args) => ({ setToken: () => args[6] }) };
    if (!drizzleHas.queryCache) return;
    expect(query.$withCache({ tag: 'tag' }).prepare('')).toMatchObject({ tag: 'tag' });
    expect(uncached(query).prepare('')).toEqual({ enable: false });
  });
});

describe('what scoping steps into', () => {
  const methodsOf = (object) =>
    object === Object.prototype
      ? []
      : [...Object.getOwnPropertyNames(object), ...methodsOf(Object.getPrototypeOf(object))];
  const unknownIn = (object, known) =>
    methodsOf(object).filter((name) => !`constructor ${known}`.split(/\s+/).includes(name));

  test('neither the dialect nor the database has a member that scoping has not been checked against', () => {
    const dialect = `escapeName escapeParam escapeString buildWithCTE buildDeleteQuery buildUpdateSet buildUpdateQuery
      buildSelection buildJoins buildFromTable buildSelectQuery buildSetOperations buildSetOperationQuery buildInsertQuery
      buildRefreshMaterializedViewQuery sqlToQuery ${byVersion(
        'casing migrate prepareTyping buildRelationalQueryWithoutPK',
        'codecs mapperGenerators shapeGenerator _sqlToQuery buildRelationalQuery collectRelationalQuery',
      )}`;
    const database = `dialect session _ query $client $with $count with select selectDistinct selectDistinctOn update insert
      delete refreshMaterializedView execute transaction ${byVersion(
        '$cache authToken',
        'builders tagged call buildSelect buildUpdate buildInsert buildDelete',
      )}`;
    expect(unknownIn(t.db.dialect, dialect)).toEqual([]);
    expect(unknownIn(t.db, database)).toEqual([]);
  });

  test('statements have no clause that scoping has not been checked against', () => {
    const clausesIn = (method) =>
      /\(\{([^}]*)\}/
        .exec(t.db.dialect[method])[1]
        .match(/(?<!: )\b\w+/g)
        .join(' ');
    const comment = byVersion('', ' comment');
    expect(['Select', 'Insert', 'Update', 'Delete'].map((kind) => clausesIn(`build${kind}Query`))).toEqual([
      `withList ${byVersion('fields ', '')}fieldsFlat where having table joins orderBy groupBy limit offset lockingClause distinct setOperators${comment}`,
      `table values onConflict returning withList select overridingSystemValue_${byVersion('', ' comment columnList')}`,
      `table set where returning withList from joins${comment}`,
      `table where returning withList${comment}`,
    ]);
  });

  test('every builder takes its SQL from its own dialect, when it is asked', () => {
    const relational = byVersion('buildRelationalQueryWithoutPK', 'buildRelationalQuery');
    const builders = [
      [t.db.select().from(users), 'buildSelectQuery buildFromTable'],
      [t.db.insert(users).values({ id: 1 }), 'buildInsertQuery'],
      [t.db.update(users).set({ id: 1 }).from(posts), 'buildUpdateQuery buildUpdateSet buildFromTable'],
      [t.db.delete(users), 'buildDeleteQuery'],
      [t.db.query.users.findMany(), `${relational} ${byVersion('buildSelectQuery', 'collectRelationalQuery')}`],
    ];
    for (const [builder, methods] of builders) {
      const used = [];
      builder.dialect = new Proxy(t.db.dialect, { get: (dialect, name) => used.push(name) && dialect[name] });
      builder.toSQL();
      expect(used).toEqual(expect.arrayContaining([...methods.split(' '), 'sqlToQuery']));
    }
  });

  /** Each chunk's text, or its kind, between bars. */
  const outline = (query) =>
    flatten(query.getSQL(), AS_WRITTEN)
      .map((chunk) => textOf(chunk) ?? `<${kindOfChunk(chunk)}>`)
      .join('|');

  test('tables are written in the forms that the last check looks for', () => {
    const one = () => t.db.select({ one: sql`1` });
    const named = '<name>|.|<name>';
    const aliased = `${named}| |${byVersion('<name>', '<table>')}`;
    const upsert = t.db
      .insert(users)
      .values({ id: 1 })
      .onConflictDoUpdate({ target: users.id, set: { id: 2 }, setWhere: sql`true` });
    const joined = (table) =>
      drizzleHas.crossJoin ? one().from(posts).crossJoin(table) : one().from(posts).innerJoin(table, sql`true`);
    const forms = [
      [one().from(users).orderBy(users.id), ' from |<table>| order by |<column>'],
      [one().from(alias(users, 'u')), ` from |${aliased}`],
      [joined(users), ` join| |${byVersion(named, '<table>')}`],
      [joined(alias(users, 'u')), ` join| |${aliased}`],
      [t.db.update(users).set({ id: 1 }), `update |${named}| set `],
      [t.db.delete(users), 'delete from |<table>'],
      [upsert, 'insert into |<table>'],
      [upsert, ' do update set |<name>| = |<param>| where |true'],
      [t.db.query.posts.findMany({ with: { user: true } }), ` from |${named}|${byVersion(' ', ' as ')}|<name>`],
    ];
    for (const [query, form] of forms) expect(outline(query)).toContain(form);
  });

  if (drizzleMajor === 1) {
    test('a relational query is one flat list, in which filters and orders name their tables the same way', () => {
      const query = t.db.query.posts.findMany({
        where: { user: true },
        orderBy: { user: { id: 'asc' } },
        with: { user: true },
      });
      const own = query
        .getSQL()
        .queryChunks.map((chunk) => textOf(chunk) ?? chunk?.value)
        .join('|');
      expect(own.match(/from \|[\w.|]+\| as \|\w+/g)).toEqual([
        'from |posts| as |d0',
        'from |app|.|users| as |f0',
        'from |app|.|users| as |d1',
        'from |app|.|users| as |o0',
      ]);
    });
  }
});
