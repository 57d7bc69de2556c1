import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  concernIndexes,
  createRows,
  hardDelete,
  moveTo,
  moveToTop,
  positionColumn,
  publish,
  publishColumns,
  rankColumn,
  reorder,
  ScopeError,
  StaleRowError,
  scoped,
  softDelete,
  softDeleteColumns,
  TargetError,
  tenantColumn,
  updateRows,
  versionColumn,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const tableWith = (name, order) =>
  pgTable(
    name,
    {
      id: integer('id').primaryKey(),
      owner: text('owner'),
      lane: integer('lane'),
      ...tenantColumn(),
      ...order({ scope: 'lane' }),
      ...publishColumns(),
      ...softDeleteColumns(),
      ...versionColumn(),
    },
    (t) => concernIndexes(t),
  );
const tasks = tableWith('tasks', positionColumn);
const cards = tableWith('cards', rankColumn);
const t = useDatabase({ tasks, cards });
const all = (table = tasks) => t.db.select().from(table).orderBy(table.id);

beforeEach(async () => {
  const rows = ['a', 'a', 'b', 'a'].map((tenantId, id) => ({ id, tenantId, owner: 'kit', lane: id < 3 ? 1 : 2 }));
  for (const table of [tasks, cards]) await createRows(t.db, table, rows);
});

const VERBS = {
  hardDelete: (target, options) => hardDelete(t.db, tasks, target, options),
  softDelete: (target, options) => softDelete(t.db, tasks, target, options),
  publish: (target, options) => publish(t.db, tasks, target, options),
  updateRows: (target, options) => updateRows(t.db, tasks, target, { lane: 5 }, options),
  moveToTop: (target, options) => moveToTop(t.db, tasks, target, options),
  moveTo: (target, options) => moveTo(t.db, tasks, target, { before: { id: 3 } }, options),
  reorder: (target, options) => reorder(t.db, tasks, [target], options),
};

test.each(Object.keys(VERBS))('%s checks owner and version in one call', async (name) => {
  const before = await all();
  const [mine, theirs] = ['kit', 'sam'].map((owner) => ({ where: eq(tasks.owner, owner) }));
  expect(await VERBS[name]({ id: 1, version: 1 }, theirs)).toEqual([]);
  // Another owner's row looks missing, and does not tell its version.
  expect(await VERBS[name]({ id: 1, version: 9 }, theirs)).toEqual([]);
  await expect(VERBS[name]({ id: 1, version: 9 }, mine)).rejects.toThrow(StaleRowError);
  await expect(VERBS[name]({ id: 1 }, { where: 'true' })).rejects.toThrow(TargetError);
  expect(await all()).toEqual(before);
  expect(await VERBS[name]({ id: 1, version: 1 }, mine)).toMatchObject([{ id: 1 }]);
});

test('an `or` in `where` stays within the target, and its subqueries within the scope', async () => {
  expect(await publish(t.db, tasks, { id: 1 }, { where: sql`false or true` })).toHaveLength(1);
  const where = sql`exists (select from (select 1) as one, ${cards} where ${cards.id} = 2)`;
  const result = await publish(scoped(t.db, { tenant: 'a' }), tasks, { id: 0 }, { where }).catch((error) => error);
  expect(result instanceof ScopeError || result.length === 0).toBe(true);
});

test('a stale version is refused even where nothing is to change', async () => {
  await expect(updateRows(t.db, tasks, { id: 1, version: 9 }, {})).rejects.toThrow(StaleRowError);
  expect(await updateRows(t.db, tasks, { id: 1, version: 1 }, {})).toEqual([]);
  expect(await t.record(() => updateRows(t.db, tasks, { id: 1 }, {}))).toEqual([]);
});

test.each([
  ['positions', tasks],
  ['ranks', cards],
])('with %s, a row of another tenant is no place to move to', async (_, table) => {
  const before = await all(table);
  expect(await moveTo(t.db, table, { id: 0 }, { before: { id: 2 } })).toEqual([]);
  expect(await moveTo(t.db, table, eq(table.id, 2), { after: { id: 3 } })).toEqual([]);
  expect(await all(table)).toEqual(before);
  expect(await moveTo(t.db, table, { id: 0 }, { before: { id: 3 } })).toMatchObject([{ tenantId: 'a', lane: 2 }]);
});
