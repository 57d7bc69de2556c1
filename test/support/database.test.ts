import { sql } from 'drizzle-orm';
import { integer, pgSchema, text } from 'drizzle-orm/pg-core';
import { npmVersion } from 'drizzle-orm/version';
import { describe, expect, test } from 'vitest';
import { snakeCaseTable, useDatabase } from './database.js';
import { databaseTimeZone, onOldest, onReleaseCandidate } from './environment.js';

const authors = snakeCaseTable('authors', { id: integer().primaryKey().generatedAlwaysAsIdentity(), penName: text() });
const shop = pgSchema('shop');
const books = shop.table('books', { id: integer().primaryKey(), author: integer().references(() => authors.id) });

describe('useDatabase', () => {
  const t = useDatabase(
    { authors, shop, books },
    {
      casing: 'snake_case',
      relationsV0: (relations) => ({
        ofBooks: relations(books, ({ one }) => ({
          writer: one(authors, { fields: [books.author], references: [authors.id] }),
        })),
      }),
      relationsV1: (r) => ({ books: { writer: r.one.authors({ from: r.books.author, to: r.authors.id }) } }),
    },
  );

  test.each([1, 2])('starts test %i empty, with identities restarted', async () => {
    await t.db.insert(authors).values({ penName: 'Ann' });
    await t.db.insert(books).values({ id: 1, author: 1 });
    expect(await t.query('select * from authors where id >= $1', [1])).toEqual([{ id: 1, pen_name: 'Ann' }]);
    expect(await t.db.query.books.findMany({ with: { writer: true } })).toEqual([
      { id: 1, author: 1, writer: { id: 1, penName: 'Ann' } },
    ]);
  });

  test('records the same statements on every driver', async () => {
    const sent = await t.record(() => t.db.transaction((tx) => tx.execute(sql`select ${1}::int`)));
    expect(sent).toEqual(['begin', 'select $1::int', 'commit']);
    await expect(t.db.transaction(async (tx) => tx.transaction(async (inner) => inner.rollback()))).rejects.toThrow();
    const verbs = t.statements.slice(3).map((statement) => statement.split(' ')[0]);
    expect(verbs).toEqual(['begin', 'savepoint', 'rollback', 'rollback']);
  });

  test('runs on the Drizzle and in the time zone that were asked for', async () => {
    expect(npmVersion).toMatch(onReleaseCandidate ? /^1\./ : onOldest ? /^0\.42\.0$/ : /^0\.45\./);
    expect(await t.query(`select 1; select current_setting('timezone') as zone`)).toEqual([{ zone: databaseTimeZone }]);
  });
});

describe('a later useDatabase', () => {
  const t = useDatabase({});

  test('finds nothing of the earlier one', async () => {
    expect(await t.query(`select tablename from pg_tables where schemaname in ('public', 'shop')`)).toEqual([]);
  });
});
