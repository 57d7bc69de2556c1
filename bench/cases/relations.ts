import assert from 'node:assert/strict';
import { defineList, hidden, paginate, paginateByCursor, softDeleteColumns } from 'drizzle-concerns';
import { relations as relate, type SQL, sql } from 'drizzle-orm';
import { index, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { drizzle, type PostgresJsDatabase } from 'drizzle-orm/postgres-js';
import type postgres from 'postgres';
import type { Database } from '../../test/support/drivers.js';
import type { Case } from '../case.js';
import { asIs, compare } from '../compare.js';

const STORIES = 20_000;
const PER_PAGE = 25;

const writers = pgTable('writers', {
  id: integer('id').primaryKey(),
  name: text('name').notNull(),
  passwordHash: hidden(text('password_hash')),
  ...softDeleteColumns(),
});
const stories = pgTable('stories', {
  id: integer('id').primaryKey(),
  title: text('title').notNull(),
  writerId: integer('writer_id').notNull(),
  ...softDeleteColumns(),
});
const replies = pgTable(
  'replies',
  {
    id: integer('id').primaryKey(),
    storyId: integer('story_id').notNull(),
    body: text('body').notNull(),
    createdAt: timestamp('created_at', { withTimezone: true }).notNull(),
    ...softDeleteColumns(),
  },
  (t) => [index().on(t.storyId, t.id)],
);

const schema = {
  writers,
  stories,
  replies,
  ofStories: relate(stories, ({ one, many }) => ({
    writer: one(writers, { fields: [stories.writerId], references: [writers.id] }),
    replies: many(replies),
  })),
  ofReplies: relate(replies, ({ one }) => ({
    story: one(stories, { fields: [replies.storyId], references: [stories.id] }),
  })),
};

type Order = 'id' | 'title';
type Related = PostgresJsDatabase<typeof schema>;

const known = new WeakMap<Database, Related>();

/** The same connections, with the relations. */
function related(db: Database): Related {
  if (!known.has(db)) known.set(db, drizzle({ client: (db as Database & { $client: postgres.Sql }).$client, schema }));
  return known.get(db)!;
}

/** What a careful user would write: no deleted rows, no password, and a limit on the replies. */
function byHand(db: Database, where?: SQL, limit?: number, order: Order = 'id') {
  // 0.45 runs a `where` on a to-one relation, but has no type for it.
  const live = { where: sql`${writers.deletedAt} is null` };
  return related(db).query.stories.findMany({
    where: (t, { and, isNull }) => and(isNull(t.deletedAt), where),
    orderBy: (t) => (order === 'id' ? [t.id] : [t.title, t.id]),
    ...(limit && { limit }),
    with: {
      writer: { columns: { passwordHash: false }, ...live },
      replies: { where: (t, { isNull }) => isNull(t.deletedAt), orderBy: (t) => [t.id], limit: 10 },
    },
  });
}

/** One row more than the page tells whether there is a next one. */
async function pageByHand(db: Database, where?: SQL, order?: Order): Promise<object[]> {
  return (await byHand(db, where, PER_PAGE + 1, order)).slice(0, PER_PAGE);
}

export const relations: Case = {
  datasets: [
    {
      table: writers,
      fill: `insert into writers select n, 'Writer ' || n, md5(n::text) from generate_series(1, 5000) n`,
    },
    {
      table: stories,
      fill: `insert into stories select n, 'Story ' || n, n * 7 % 5000 + 1 from generate_series(1, ${STORIES}) n`,
    },
    {
      table: replies,
      fill: `insert into replies select n, n % ${STORIES} + 1, md5(n::text), '2020-01-01Z', case when n % 19 = 0 then now() end
        from generate_series(1, ${STORIES * 5}) n`,
    },
  ],
  async *lines(bench) {
    const include = { writer: true, replies: { limit: 10 } } as const;
    const numbered = defineList(stories, { include, pagination: { count: 'none' } });
    const byCursor = defineList(stories, { include, pagination: { type: 'cursor' } });
    const params = { include: 'writer,replies' };
    const listCursor = (await byCursor(related(bench.db), params)).meta.nextCursor;
    const cursor = (await paginateByCursor(bench.db, byHand(bench.db), {})).meta.nextCursor;
    const second = sql`${stories.id} > ${PER_PAGE}`;
    const pages: [string, (db: Database) => Promise<{ rows: object[] }>, SQL?][] = [
      ['defineList, numbered', (db) => numbered(related(db), params)],
      ['defineList, by cursor', (db) => byCursor(related(db), { ...params, cursor: listCursor }), second],
      ['paginate', (db) => paginate(db, byHand(db), {}, { count: 'none' })],
      ['paginateByCursor', (db) => paginateByCursor(db, byHand(db), { cursor }), second],
    ];
    for (const [name, read, where] of pages) {
      yield compare<object[]>(bench, {
        work: `A page with two relations, ${name}`,
        baseline: 'findMany by hand, with no cursors or headers',
        rounds: 500,
        ours: { run: async (db) => (await read(db)).rows, check: (rows) => assert.equal(rows.length, PER_PAGE) },
        theirs: { run: (db) => pageByHand(db, where) },
        same: asIs,
        target: { ratio: 1.15, statements: 1 },
      });
    }
    yield compare<object[]>(bench, {
      work: 'That page with paginate, in an order that has no index',
      baseline: 'findMany by hand',
      rounds: 10,
      ours: {
        run: async (db) => (await paginate(db, byHand(db, undefined, undefined, 'title'), {}, { count: 'none' })).rows,
      },
      theirs: { run: (db) => pageByHand(db, undefined, 'title') },
      same: asIs,
      target: { ratio: 1.15, statements: 1 },
    });
  },
};
