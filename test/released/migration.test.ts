import { readFileSync } from 'node:fs';
import { sql } from 'drizzle-orm';
import { index, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { drizzleMajor, migration, useDatabase } from '../support/database.js';
import { migrationFromSnapshot } from '../support/schema.js';
import * as schema from './schema.js';

const read = (name) => readFileSync(new URL(`written/${name}`, import.meta.url), 'utf8');
const t = useDatabase({}, { reset: false });
beforeEach(() => t.query('drop schema public cascade; create schema public'));

/** Runs the statements, and expects each row to stay where it is, and each index to keep its name and definition. */
async function expectNoRewrite(statements, tables) {
  const rows = tables.map((name) => `select pg_relation_filenode(tableoid), ctid::text, xmin::text from ${name}`);
  const stored = async () => [
    await t.query(rows.join(' union all ')),
    await t.query(`select indexdef from pg_indexes where schemaname = 'public' order by 1`),
  ];
  const before = await stored();
  expect(before[0]).not.toEqual([]);
  for (const statement of statements) await t.query(statement);
  expect(await stored()).toEqual(before);
}

test.runIf(drizzleMajor === 1)(
  'the new spelling of time defaults rewrites no row of the released database',
  async () => {
    await t.query(read('dump.sql'));
    await expectNoRewrite(await migrationFromSnapshot(JSON.parse(read('snapshot-1.json')), schema), [
      'items',
      'audit_log',
    ]);
    expect(await c.checkDatabase(t.db, schema)).toEqual([]);
  },
);

test('the indexes of yearly numbers and of an adopted rank are built again as they were, and no row is', async () => {
  const columns = () => ({
    ...c.idColumn(),
    lane: integer('lane').notNull(),
    ...c.sequenceColumns({ reset: 'year', scope: 'lane' }),
    ...c.rankColumn({ scope: 'lane', column: text().notNull() }),
  });
  // As the release declared them.
  const released = pgTable('cards', columns(), (t) => [
    ...c.concernIndexes(t).filter(({ config }) => config.unique),
    index('cards_sequence_idx').on(t.lane, sql`rtrim(${t.number}, '0123456789')`, t.sequence),
    index('cards_rank_idx').on(t.lane, sql`${t.rank} collate "C"`),
  ]);
  const cards = pgTable('cards', columns(), (t) => c.concernIndexes(t));
  for (const statement of await migration({}, { released })) await t.query(statement);
  await c.createRows(t.db, cards, [{ lane: 1 }, { lane: 1 }]);
  const statements = await migration({ released }, { cards });
  expect(statements.filter((statement) => !/^(DROP|CREATE) INDEX/.test(statement))).toEqual([]);
  await expectNoRewrite(statements, ['cards']);
  expect(await c.createRow(t.db, cards, { lane: 1 })).toMatchObject({ sequence: 3, rank: 'a2' });
});
