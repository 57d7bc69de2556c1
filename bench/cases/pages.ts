import assert from 'node:assert/strict';
import { paginate, paginateByCursor } from 'drizzle-concerns';
import { generateCursor } from 'drizzle-cursor';
import { desc, type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Database } from '../../test/support/drivers.js';
import type { Case } from '../case.js';
import { asIs, compare, type Side } from '../compare.js';
import * as datasets from '../datasets.js';
import { tasks } from '../tables.js';

type Task = typeof tasks.$inferSelect;
type Order = (PgColumn | SQL)[];

const PER_PAGE = 25;
const DEPTH = 900_000;

/** The plain order, on a column that has nothing to do with where a row is stored, and on one that follows it. */
const PLAIN = [
  ['score', 'scattered rows'],
  ['createdAt', 'rows stored in order'],
] as const;

function sorted(db: Database, order: Order) {
  return db
    .select()
    .from(tasks)
    .orderBy(...order, tasks.id);
}

/** Reads the page that follows `depth` rows, and checks it against OFFSET. */
async function pageAfter(db: Database, order: Order, depth: number): Promise<Side<Task[]>> {
  const before = sorted(db, order).offset(depth - 1);
  const { nextCursor: cursor } = (await paginateByCursor(db, before.limit(2), { per_page: 1 })).meta;
  const expected = await sorted(db, order).offset(depth).limit(PER_PAGE);
  return {
    run: async (own) => (await paginateByCursor(own, sorted(own, order), { cursor })).rows,
    check: (rows) => assert.deepEqual(rows, expected),
  };
}

async function rowBefore(db: Database, column: PgColumn): Promise<Task> {
  const [row] = await sorted(db, [column])
    .offset(DEPTH - 1)
    .limit(1);
  return row!;
}

/** The least that such a page takes: one row comparison, with no cursor to read, check or make. */
async function keysetPage(db: Database): Promise<Side<Task[]>> {
  const { createdAt, id } = await rowBefore(db, tasks.createdAt);
  return {
    run: (own) =>
      sorted(own, [tasks.createdAt])
        .where(sql`(${tasks.createdAt}, ${tasks.id}) > (${createdAt.toISOString()}, ${id})`)
        .limit(PER_PAGE),
  };
}

async function drizzleCursorPage(db: Database, key: 'score' | 'createdAt'): Promise<Side<Task[]>> {
  // Its declarations name Drizzle's CommonJS types, so what crosses over is cast.
  const cursor = generateCursor({
    cursors: [{ key, schema: tasks[key] as never, order: 'ASC' }],
    primaryCursor: { key: 'id', schema: tasks.id as never, order: 'ASC' },
  });
  const last = await rowBefore(db, tasks[key]);
  return {
    run: (own) =>
      own
        .select()
        .from(tasks)
        .where(cursor.where(last) as never)
        .orderBy(...(cursor.orderBy as never[]))
        .limit(PER_PAGE),
  };
}

export const cursors: Case = {
  datasets: [datasets.tasks],
  async *lines(bench) {
    const { db } = bench;
    const orders = {
      plain: [tasks.score],
      'mixed directions': [desc(tasks.stage), tasks.score],
      nullable: [tasks.dueAt],
    };
    for (const [name, order] of Object.entries(orders)) {
      yield compare(bench, {
        work: `Cursor page at depth 900,000, ${name}`,
        baseline: 'Its own second page',
        rounds: 500,
        ours: await pageAfter(db, order, DEPTH),
        theirs: await pageAfter(db, order, PER_PAGE),
        same: false,
        target: { ratio: 1.5 },
      });
    }
    for (const [key, rows] of PLAIN) {
      yield compare(bench, {
        work: `The plain page at that depth, ${rows}`,
        baseline: 'drizzle-cursor',
        rounds: 30,
        ours: await pageAfter(db, [tasks[key]], DEPTH),
        theirs: await drizzleCursorPage(db, key),
        same: asIs,
        ...(key === 'score' && { target: { ratio: 0.01 } }),
      });
    }
    yield compare(bench, {
      work: 'That page, rows stored in order',
      baseline: 'A row comparison by hand, with no cursors',
      rounds: 500,
      ours: await pageAfter(db, [tasks.createdAt], DEPTH),
      theirs: await keysetPage(db),
      same: asIs,
      target: { ratio: 1.3 },
    });
  },
};

export const offset: Case = {
  datasets: [datasets.tasks],
  async *lines(bench) {
    const page = datasets.MILLION / PER_PAGE;
    for (const [key, rows] of PLAIN) {
      const order = [tasks[key]];
      yield compare<[Task[], number]>(bench, {
        work: `The last offset page of 1M with its total, ${rows}`,
        baseline: 'OFFSET and a count, side by side',
        rounds: 15,
        ours: {
          run: (db) => paginate(db, sorted(db, order), { page }).then(({ rows, meta }) => [rows, meta.total]),
          check: ([found]) => assert.equal(found.length, PER_PAGE),
        },
        theirs: {
          run(db) {
            const query = sorted(db, order).offset((page - 1) * PER_PAGE);
            return Promise.all([query.limit(PER_PAGE), db.$count(tasks)]);
          },
        },
        same: asIs,
        ...(key === 'score' && { target: { ratio: 0.25 } }),
      });
    }
    yield compare(bench, {
      work: 'That page, rows stored in order',
      baseline: 'The count alone',
      rounds: 50,
      ours: { run: async (db) => (await paginate(db, sorted(db, [tasks.createdAt]), { page })).meta.total },
      theirs: { run: (db) => db.$count(tasks) },
      same: asIs,
    });
  },
};
