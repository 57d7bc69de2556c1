import { pgTable, text } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { modelOf } from '../../src/core/concern/model.js';
import * as c from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';
import { runScenario } from './scenario.js';
import { defineTables } from './schema.js';

const shuffled = (seed) => (parts) =>
  fc.sample(fc.shuffledSubarray(parts, { minLength: parts.length }), { seed, numRuns: 1 })[0];
const reversed = (parts) => parts.toReversed();

describe.each([
  ['position', [reversed, shuffled(1)]],
  ['rank', [shuffled(2)]],
])('every concern on one table, with %ss', (list, orders) => {
  const tables = defineTables(list);
  const t = useDatabase(tables);

  test('each order of the spreads gives the same schema and the same results', async () => {
    const expected = await runScenario(t.db, tables);
    for (const order of orders) {
      const other = defineTables(list, order);
      expect(Object.keys(other.items)).not.toEqual(Object.keys(tables.items));
      expect(await migration(tables, other)).toEqual([]);
      await t.reset();
      expect(await runScenario(t.db, other)).toEqual(expected);
    }
  });
});

test('the table has every column set that the library exports', () => {
  const used = ['position', 'rank'].flatMap((list) => modelOf(defineTables(list).items).concerns);
  const sets = Object.keys(c).filter((name) => /Columns?$/.test(name) && name !== 'publicColumns');
  expect(used.map(({ definition }) => definition.label)).toEqual(expect.arrayContaining(sets));
});

describe('concerns that cannot share a table', () => {
  const t = useDatabase({});
  const twice = (set, first = {}, second = { key: 'other' }) => [set.name, set.name, [set(first), set(second)]];
  const other = (...roles) => Object.fromEntries(roles.map((role) => [role, { key: `${role}2` }]));

  test.each([
    ['positionColumn', 'rankColumn', [c.positionColumn(), c.rankColumn()]],
    ['positionColumn', 'rankColumn', [c.positionColumn({ managed: false }), c.rankColumn()]],
    ...[c.idColumn, c.slugColumn, c.positionColumn, c.rankColumn, c.tenantColumn, c.versionColumn].map((set) =>
      twice(set),
    ),
    ...[c.publishColumns, c.softDeleteColumns, c.expiryColumns].map((set) => twice(set)),
    twice(c.stateColumn, { states: ['a'] }, { states: ['a'], key: 'other' }),
    twice(c.timestampColumns, {}, other('createdAt', 'updatedAt')),
    twice(c.actorColumns, {}, other('createdBy', 'updatedBy')),
    twice(c.lockoutColumns, {}, other('failedAttempts', 'lockedAt')),
    twice(c.scheduleColumns, {}, other('start', 'end')),
  ])('%s and %s say so, in either order, before any statement', async (first, second, sets) => {
    for (const order of [sets, sets.toReversed()]) {
      const table = pgTable('clash', Object.assign({ name: text() }, ...order));
      for (const error of [
        await c.createRow(t.db, table, {}).catch((error) => error),
        await c.checkDatabase(t.db, [table]).catch((error) => error),
      ]) {
        expect(error).toBeInstanceOf(c.ConfigError);
        expect(error.message).toMatch(/^clash: .* cannot share a table with .* Remove one of them\.$/);
        expect([...error.message.matchAll(/(\w+)\(\)/g)].map(([, label]) => label).sort()).toEqual([first, second]);
      }
    }
    expect(t.statements).toEqual([]);
  });
});
