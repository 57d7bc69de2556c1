import { getTableColumns, sql } from 'drizzle-orm';
import { getTableConfig, integer, pgSchema, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  concernIndexes,
  createRow,
  defineConcern,
  expiryColumns,
  idColumn,
  isPublished,
  positionColumn,
  publish,
  publishColumns,
  scheduleColumns,
  slugColumn,
  softDelete,
  softDeleteColumns,
  timestampColumns,
  tokenColumn,
} from '../../src/index.js';
import { migration, snakeCaseTable, useDatabase } from '../support/database.js';

const everything = () => ({
  ...idColumn(),
  name: text(),
  ownerId: integer(),
  ...slugColumn({ scope: 'ownerId' }),
  ...positionColumn({ scope: 'ownerId' }),
  ...publishColumns(),
  ...softDeleteColumns(),
  ...tokenColumn(),
  ...tokenColumn({ key: 'shareURLToken' }),
  ...scheduleColumns(),
  ...expiryColumns(),
  ...timestampColumns({ createdAt: { name: 'born' } }),
});
const indexed = (t) => concernIndexes(t);
const namesOf = (table) => {
  const { indexes, uniqueConstraints } = getTableConfig(table);
  return [...indexes.map(({ config }) => config.name), ...uniqueConstraints.map(({ name }) => name)].sort();
};

describe('schemas', () => {
  const shared = everything();
  const shop = pgSchema('shop');
  const tables = {
    one: snakeCaseTable('one', shared, indexed),
    two: snakeCaseTable('two', shared, indexed),
    inSchema: shop.table('one', { ...everything(), ownerId: integer('owner_id') }, indexed),
    longA: snakeCaseTable(`${'x'.repeat(59)}a`, everything(), indexed),
    longB: snakeCaseTable(`${'x'.repeat(59)}b`, everything(), indexed),
    accented: snakeCaseTable(`x${'é'.repeat(29)}`, everything(), indexed),
  };
  const t = useDatabase({ shop, ...tables }, { casing: 'snake_case' });

  test.each(Object.keys(tables))('%s migrates, keeps its index names whole, and works', async (key) => {
    const stored = await t.query('select indexname::text from pg_indexes');
    expect(stored.map((row) => row.indexname)).toEqual(expect.arrayContaining(namesOf(tables[key])));
    const row = await createRow(t.db, tables[key], { name: 'Go', ownerId: 1 });
    expect(await softDelete(t.db, tables[key], row)).toMatchObject([{ slug: 'go' }]);
  });

  test('a second run of drizzle-kit finds no change', async () => {
    const make = () => ({ one: snakeCaseTable('one', everything(), indexed) });
    expect(await migration(make(), make(), 'snake_case')).toEqual([]);
  });

  test('the names of columns and indexes are a stored format', () => {
    expect(namesOf(tables.one)).toMatchInlineSnapshot(`
      [
        "one_deleted_at_idx",
        "one_expires_at_idx",
        "one_position_idx",
        "one_published_at_idx",
        "one_schedule_idx",
        "one_share_url_token_key",
        "one_slug_key",
        "one_token_key",
      ]
    `);
    expect(namesOf(tables.longA)[0]).toMatchInlineSnapshot(
      `"xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx_3dc8b298"`,
    );
    const { createdAt, updatedAt, shareURLToken } = getTableColumns(tables.one);
    expect([createdAt.name, updatedAt.name, shareURLToken.name]).toEqual(['born', 'updated_at', 'share_url_token']);
    expect(updatedAt.getSQLType()).toBe('timestamp (3) with time zone');
  });
});

describe('early errors', () => {
  const t = useDatabase({});

  test('a set gives fresh builders, and leaves the user’s alone', () => {
    const column = timestamp('at');
    expect(publishColumns().publishedAt).not.toBe(publishColumns().publishedAt);
    publishColumns({ column });
    expect(() => isPublished(pgTable('plain', { column }))).toThrow('plain has no publishColumns()');
  });

  test.each([
    [
      () => publishColumns({ kye: 'a' }),
      /publishColumns: "kye" is not an option. Use: defaultScope, key, name, column/,
    ],
    [() => publishColumns({ key: '' }), /key and name must be text/],
    [() => publishColumns({ column: text() }), /must be of type timestamp or boolean/],
    [() => publishColumns({ column: 'published_at' }), /must be a column builder/],
    [() => publishColumns({ defaultScope: 'yes' }), /must be true or false/],
    [() => publishColumns(null), /must be an object/],
    [() => timestampColumns({ key: 'a' }), /"key" is not an option/],
    [() => timestampColumns({ createdAt: { key: 'updatedAt' } }), /two columns have the key/],
    [() => concernIndexes(pgTable('posts', everything())), /third argument/],
  ])('bad option %#', (call, message) => {
    expect(call).toThrow(ConfigError);
    expect(call).toThrow(message);
  });

  const needy = defineConcern({ name: 'needy', requires: ['softDelete'], columns: () => ({ need: text() }) });
  const aloof = defineConcern({ name: 'aloof', excludes: ['publish'], columns: () => ({ far: text() }) });

  test.each([
    [
      { title: text(), ...slugColumn({ from: 'titel' }) },
      'posts: slugColumn({ from: "titel" }) names no column. Use one of: publishedAt, title, slug.',
    ],
    [
      { day: text().generatedAlwaysAs(sql`'x'`), ...positionColumn({ scope: 'day' }) },
      'posts: positionColumn({ scope: "day" }) names a generated column',
    ],
    [
      { n: integer().generatedAlwaysAsIdentity(), ...slugColumn({ from: 'n' }) },
      'posts: slugColumn({ from: "n" }) names a generated column',
    ],
    [{ ...timestampColumns(), createdAt: timestamp() }, 'posts: timestampColumns() lacks its createdAt column.'],
    [publishColumns({ key: 'again' }), 'cannot share a table with publishColumns()'],
    [needy.columns(), 'posts: needy() requires the softDelete concern.'],
    [aloof.columns(), 'posts: aloof() cannot share a table with publishColumns().'],
  ])('bad table %#, from concernIndexes and from the first helper', async (columns, message) => {
    const table = pgTable('posts', { ...publishColumns(), ...columns }, indexed);
    expect(() => getTableConfig(table)).toThrow(message);
    await expect(publish(t.db, table, allRows)).rejects.toThrow(message);
    await expect(createRow(t.db, table, {})).rejects.toThrow(ConfigError);
  });
});
