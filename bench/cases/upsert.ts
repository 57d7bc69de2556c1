import assert from 'node:assert/strict';
import { createRows, updateEach, upsertRows } from 'drizzle-concerns';
import { inArray, type SQL, sql } from 'drizzle-orm';
import { bigint, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import type { Database } from '../../test/support/drivers.js';
import type { Bench, Case } from '../case.js';
import { loadCities } from '../cities.js';
import { compare, unstamped } from '../compare.js';
import * as datasets from '../datasets.js';
import { syncedPlaces } from '../tables.js';
import { withSlugs } from './bulk.js';

const SYNCED = 100_000;
const CHANGED = 10_000;

const time = (name: string) => timestamp(name, { withTimezone: true, precision: 3 }).notNull().defaultNow();

/** The baselines' table, in plain Drizzle. */
const byHand = pgTable('synced_places', {
  id: bigint('id', { mode: 'number' }).primaryKey().generatedByDefaultAsIdentity(),
  code: integer('code').notNull(),
  name: text('name').notNull(),
  country: text('country').notNull(),
  population: integer('population').notNull(),
  slug: text('slug').notNull(),
  createdAt: time('created_at'),
  updatedAt: time('updated_at'),
});

type Place = typeof byHand.$inferSelect;

function upsertInChunks(db: Database, rows: (typeof byHand.$inferInsert)[]): Promise<Place[]> {
  const set = {
    name: sql`excluded.name`,
    country: sql`excluded.country`,
    population: sql`excluded.population`,
    updatedAt: sql`now()`,
  };
  return db.transaction(async (tx) => {
    const written: Place[] = [];
    for (let start = 0; start < rows.length; start += 1000) {
      const insert = tx.insert(byHand).values(rows.slice(start, start + 1000));
      written.push(...(await insert.onConflictDoUpdate({ target: byHand.code, set }).returning()));
    }
    return written;
  });
}

/** The form in Drizzle's guide to updating many rows with different values. */
function updateByCase(db: Pick<Database, 'update'>, rows: { id: number; country: string }[]): PromiseLike<Place[]> {
  const cases: SQL[] = rows.map(({ id, country }) => sql`when ${byHand.id} = ${id} then ${country}`);
  const ids = rows.map(({ id }) => id);
  return db
    .update(byHand)
    .set({ country: sql.join([sql`(case`, ...cases, sql`end)`], sql.raw(' ')), updatedAt: sql`now()` })
    .where(inArray(byHand.id, ids))
    .returning();
}

/** PostgreSQL may spend longer compiling so large a CASE than running it, which would flatter the other side. */
function withoutJit<T>(db: Database, run: (tx: Pick<Database, 'update'>) => PromiseLike<T>): Promise<T> {
  return db.transaction(async (tx) => {
    await tx.execute(sql`set local jit = off`);
    return run(tx);
  });
}

function feedOf(count: number) {
  return loadCities()
    .slice(0, count)
    .map((city, code) => ({ ...city, code }));
}

/** Stores the rows, and gives a function that puts the table back to just that. */
async function seed({ db, query }: Bench, rows: ReturnType<typeof feedOf>): Promise<() => unknown> {
  await query('truncate synced_places restart identity');
  await createRows(db, syncedPlaces, rows, { returning: false });
  await query('drop table if exists seeded_places; create table seeded_places as table synced_places');
  return () =>
    query(`truncate synced_places; insert into synced_places table seeded_places; analyze synced_places;
      alter table synced_places alter id restart with ${rows.length + 1}`);
}

/** The baseline draws an id for each row that exists too, so the ids of new rows differ. */
function byCode(rows: Place[]): object[] {
  return unstamped(rows.map(({ id: _, ...row }) => row).sort((a, b) => a.code - b.code));
}

export const upsert: Case = {
  datasets: [datasets.syncedPlaces],
  async *lines(bench) {
    const feed = feedOf(SYNCED);
    const ready = withSlugs(feed);
    // Every stored row differs from the feed, so both sides write them all.
    const stored = feed.slice(0, SYNCED / 2).map((place) => ({ ...place, population: place.population + 1 }));
    const prepare = await seed(bench, stored);
    async function run(db: Database): Promise<Place[]> {
      const { created, updated } = await upsertRows(db, syncedPlaces, feed, { on: 'code' });
      assert.equal(created.length, updated.length);
      return [...created, ...updated];
    }
    yield compare(bench, {
      work: `\`upsertRows\` of ${SYNCED.toLocaleString('en')} places, half of them new and making their slugs`,
      baseline: '`insert().onConflictDoUpdate().returning()` in chunks of 1,000, slugs ready',
      rounds: 2,
      ours: { prepare, run },
      theirs: { prepare, run: (db) => upsertInChunks(db, ready) },
      same: byCode,
      target: { ratio: 0.6 },
    });
  },
};

export const each: Case = {
  datasets: [datasets.syncedPlaces],
  async *lines(bench) {
    const feed = feedOf(CHANGED);
    const prepare = await seed(bench, feed);
    // Not the name: the baseline would leave the slugs as they are.
    const rows = feed.map(({ country }, index) => ({ id: index + 1, country: `${country}-${index}` }));
    yield compare<Place[]>(bench, {
      work: `\`updateEach\` of ${CHANGED.toLocaleString('en')} rows`,
      baseline: "The `CASE` form in Drizzle's guide",
      rounds: 3,
      ours: { prepare, run: (db) => updateEach(db, syncedPlaces, rows) },
      theirs: { prepare, run: (db) => withoutJit(db, (tx) => updateByCase(tx, rows)) },
      same: byCode,
      target: { ratio: 0.5, statements: 1 },
    });
  },
};
