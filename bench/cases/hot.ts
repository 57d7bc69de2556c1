// Rows that every call has to lock. What counts is the time for which a call holds the lock.
import assert from 'node:assert/strict';
import {
  concernIndexes,
  counterColumn,
  createRow,
  idColumn,
  positionColumn,
  sequenceColumns,
  withCounter,
} from 'drizzle-concerns';
import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/postgres-js';
import postgres from 'postgres';
import type { Database } from '../../test/support/drivers.js';
import type { Case } from '../case.js';
import { compare, type Side } from '../compare.js';

const CONNECTIONS = 16;
const CALLS = 320;

const member = () => ({ ...idColumn({ type: 'identity' }), owner: integer('owner').notNull() });
const entries = pgTable('entries', { ...member(), ...positionColumn({ scope: 'owner' }) }, (t) => concernIndexes(t));
const invoices = pgTable('invoices', { ...member(), ...sequenceColumns({ scope: 'owner' }) }, (t) => concernIndexes(t));
const threads = pgTable('threads', { ...idColumn({ type: 'identity' }), ...counterColumn({ key: 'answers' }) });
const answers = pgTable('answers', {
  ...idColumn({ type: 'identity' }),
  owner: integer('owner')
    .notNull()
    .references(() => threads.id),
});
withCounter(answers, 'owner', threads.answers);

const plainMember = () => ({
  id: integer('id').primaryKey().generatedByDefaultAsIdentity(),
  owner: integer('owner').notNull(),
});
const plain = {
  entries: pgTable('entries', { ...plainMember(), position: integer('position').notNull() }),
  invoices: pgTable('invoices', { ...plainMember(), sequence: integer('sequence').notNull(), number: text('number') }),
  threads: pgTable('threads', { id: integer('id').primaryKey(), answers: integer('answers').notNull() }),
  answers: pgTable('answers', plainMember()),
};

type Create = (db: Database, owner: number) => PromiseLike<unknown>;

const append: Create = (db, owner) =>
  db.transaction(async (tx) => {
    await tx.execute(sql`select pg_advisory_xact_lock(1, ${owner})`);
    const position = sql`(select coalesce(max(position), 0) + 1 from entries where owner = ${owner})`;
    return tx.insert(plain.entries).values({ owner, position }).returning();
  });

const reply: Create = (db, owner) =>
  db.transaction(async (tx) => {
    const rows = await tx.insert(plain.answers).values({ owner }).returning();
    await tx.update(plain.threads).set({ answers: sql`answers + 1` }).where(eq(plain.threads.id, owner));
    return rows;
  });

const invoice: Create = (db, owner) =>
  db.transaction(async (tx) => {
    await tx.execute(sql`select pg_advisory_xact_lock(2, ${owner})`);
    const sequence = sql`(select coalesce(max(sequence), 0) + 1 from invoices where owner = ${owner})`;
    const number = sql`lpad(${sequence}::text, 5, '0')`;
    return tx.insert(plain.invoices).values({ owner, sequence, number }).returning();
  });

const LOCK_AND_INSERT = 'A transaction: advisory lock, then an insert with `max + 1`';

/** `found` gives the number of calls that have had their effect on one owner. */
const WORK = [
  {
    work: 'appends to one list',
    baseline: LOCK_AND_INSERT,
    table: entries,
    byHand: append,
    found: `select count(distinct position)::int from entries where owner = $1 and position between 1 and ${CALLS}`,
  },
  {
    work: 'children of one counted parent',
    baseline: 'A transaction: insert, then increment',
    table: answers,
    byHand: reply,
    found: 'select answers as count from threads where id = $1',
  },
  {
    work: 'numbers in one scope',
    baseline: LOCK_AND_INSERT,
    table: invoices,
    byHand: invoice,
    found: `select count(*)::int from invoices where owner = $1 and sequence <= ${CALLS} and number = lpad(sequence::text, 5, '0')`,
  },
];

export const hot: Case = {
  datasets: [
    {
      table: entries,
      fill: 'insert into entries (owner, position) select -(n / 100), n % 100 + 1 from generate_series(0, 19999) n',
    },
    {
      table: invoices,
      fill: 'insert into invoices (owner, sequence, number) select -(n / 100), n % 100 + 1, n from generate_series(0, 19999) n',
    },
    { table: threads, fill: 'insert into threads (answers) select 0 from generate_series(1, 20000)' },
    { table: answers },
  ],
  async *lines(bench) {
    const client = postgres(bench.url, { max: CONNECTIONS });
    let owner = 0;
    for (const { work, baseline, table, byHand, found } of WORK) {
      const side = (create: Create): Side<void> => ({
        prepare: () => owner++,
        async run(db) {
          const worker = async (): Promise<void> => {
            for (let call = 0; call < CALLS / CONNECTIONS; call++) await create(db, owner);
          };
          await Promise.all(Array.from({ length: CONNECTIONS }, worker));
        },
        check: async () => assert.deepEqual(await bench.query(found, [owner]), [{ count: CALLS }]),
      });
      yield compare(
        { ...bench, db: drizzle({ client }) },
        {
          work: `${CALLS} ${work}, ${CONNECTIONS} connections`,
          baseline,
          rounds: 7,
          ours: side((db, owner) => createRow(db, table, { owner })),
          theirs: side(byHand),
          same: false,
          target: { ratio: 1.5 },
        },
      );
    }
    await client.end();
  },
};
