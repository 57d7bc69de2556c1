import { ConfigError } from 'drizzle-concerns';
import { createTestDb, type TestDb } from 'drizzle-concerns/testing';
import * as orm from 'drizzle-orm';
import { sql } from 'drizzle-orm';
import {
  customType,
  integer,
  pgEnum,
  pgMaterializedView,
  pgSchema,
  pgSequence,
  pgTable,
  pgView,
  serial,
  text,
  timestamp,
} from 'drizzle-orm/pg-core';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { driver, drizzleMajor, snakeCaseTable } from '../support/database.js';

const mood = pgEnum('mood', ['calm', 'cross']);
const authors = snakeCaseTable('authors', {
  id: integer().primaryKey().generatedAlwaysAsIdentity({ startWith: 10 }),
  penName: text(),
  mood: mood(),
  email: customType<{ data: string }>({ dataType: () => 'citext' })(),
  joinedAt: timestamp({ withTimezone: true }).defaultNow(),
});
const shop = pgSchema('Book shop');
const books = shop.table('books', { id: serial().primaryKey(), author: integer().references(() => authors.id) });
const tickets = pgSequence('tickets', { startWith: 100 });
const authorIds = pgView('author_ids').as((qb) => qb.select({ id: authors.id }).from(authors));
const stock = pgMaterializedView('stock').as((qb) => qb.select({ id: books.id }).from(books));
const relations =
  drizzleMajor === 0
    ? orm.relations(books, ({ one }) => ({
        writer: one(authors, { fields: [books.author], references: [authors.id] }),
      }))
    : orm.defineRelationsPart({ authors, books }, (r) => ({
        books: { writer: r.one.authors({ from: r.books.author, to: r.authors.id }) },
      }));
const schema = { mood, authors, shop, books, tickets, authorIds, stock, relations, settings: { size: 1 }, none: null };

describe('createTestDb refuses', () => {
  test.each([[undefined], [null], ['./schema.ts'], [authors]])('what is not a schema (%#)', async (bad) => {
    await expect(createTestDb(bad)).rejects.toThrow(ConfigError);
    await expect(createTestDb(bad)).rejects.toThrow('createTestDb({ articles })');
  });

  test('a casing that this Drizzle does not take', async () => {
    const [casing, advice] =
      drizzleMajor === 0 ? ['kebab', 'snake_case, camelCase'] : ['snake_case', 'snakeCase.table'];
    await expect(createTestDb({}, { casing })).rejects.toThrow(advice);
  });
});

// Each instance takes seconds to start, and TEST_DRIVER has no bearing on it.
if (driver === 'pglite') {
  describe('createTestDb', () => {
    let testDb: TestDb<typeof schema>;

    beforeAll(async () => {
      const { citext } = await import('@electric-sql/pglite/contrib/citext');
      const casing = drizzleMajor === 0 ? 'snake_case' : undefined;
      // As `import * as schema` gives it: without a prototype.
      const namespace = Object.assign(Object.create(null), schema);
      testDb = await createTestDb(namespace, { casing, extensions: { citext } });
    });
    beforeEach(() => testDb.reset());
    afterEach(() => vi.useRealTimers());
    afterAll(() => testDb.close());

    test('applies tables, schemas, enums, views, casing and extensions', async () => {
      const { db } = testDb;
      await db.insert(authors).values({ penName: 'Ann', mood: 'calm', email: 'Ann@example.com' });
      const { rows } = await db.$client.query(`select pen_name, mood from authors where email = 'ANN@example.com'`);
      expect(rows).toEqual([{ pen_name: 'Ann', mood: 'calm' }]);
      expect(await db.select().from(authorIds)).toEqual([{ id: 10 }]);
      await expect(db.insert(books).values({ author: 99 })).rejects.toMatchObject({ cause: { code: '23503' } });
    });

    test('answers relational queries', async () => {
      const { db } = testDb;
      await db.insert(authors).values({ penName: 'Ann' });
      await db.insert(books).values({ author: 10 });
      expect(await db.query.books.findMany({ with: { writer: true } })).toMatchObject([{ writer: { penName: 'Ann' } }]);
      expect(await db.query.authors.findFirst()).toMatchObject({ penName: 'Ann' });
    });

    test('reset empties tables and materialised views, and restarts sequences', async () => {
      const { db, reset } = testDb;
      const fill = async () => {
        const [author] = await db.insert(authors).values({}).returning();
        const [book] = await db.insert(books).values({ author: author.id }).returning();
        await db.refreshMaterializedView(stock);
        const { rows } = await db.$client.query(`select nextval('tickets')::int as ticket`);
        return [author.id, book.id, rows[0].ticket];
      };
      expect(await fill()).toEqual([10, 1, 100]);
      await reset();
      for (const source of [authors, books, stock]) expect(await db.select().from(source)).toEqual([]);
      expect(await fill()).toEqual([10, 1, 100]);
    });

    test.each([
      ['Date alone', { toFake: ['Date'] }],
      ['all timers', undefined],
    ])('follows a faked clock, forwards and back (%s)', async (_name, fakes) => {
      const { db, reset } = testDb;
      vi.useFakeTimers(fakes);
      for (const now of [new Date('2040-05-01T12:00:00.123Z'), new Date('2001-02-03T04:05:06Z')]) {
        vi.setSystemTime(now);
        await reset();
        await db.insert(authors).values({});
        const statementTime = sql`statement_timestamp()`.mapWith(authors.joinedAt);
        expect(await db.select({ joinedAt: authors.joinedAt, statementTime }).from(authors)).toEqual([
          { joinedAt: now, statementTime: now },
        ]);
      }
    });

    test('adds nothing to a for...in over an array', () => {
      const keys = [];
      for (const key in ['only']) keys.push(key);
      expect(keys).toEqual(['0']);
    });

    test('says so when the schema lacks something that it refers to', async () => {
      const error = await createTestDb({ notes: pgTable('notes', { mood: mood() }) }).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(ConfigError);
      expect(error.cause.message).toBe('type "mood" does not exist');
    });

    test('close ends it, and may be called again', async () => {
      const { db, reset, close } = testDb;
      await close();
      await close();
      expect(db.$client.closed).toBe(true);
      await expect(reset()).rejects.toThrow('closed');
    });
  });
}
