import { eq, inArray } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import { allRows, createRow, defineConcern, ScopeError, scoped, unscoped, updateRows } from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { ids } from './schema.js';

function partitioned(name, key) {
  const concern = defineConcern({
    name,
    columns: () => ({ owner: text() }),
    partitions: true,
    defaultScope: ({ columns }, context) => eq(columns.owner, String(context[key])),
    scopedValues: (_self, context, _given, event) => (event === 'create' ? { owner: context[key] } : undefined),
    create: (_self, { context }) => ({ assign: () => ({ owner: context[key] }) }),
  });
  return pgTable(name, { id: integer('id').primaryKey(), ...concern.columns() });
}

const byName = partitioned('org', 'org');
const byReading = partitioned('workspaces', 'space');
const t = useDatabase({ byName, byReading });

describe.each([
  ['org', byName],
  ['space', byReading],
])('a concern of your own that partitions by %s', (key, table) => {
  const of = (value, db = t.db) => scoped(db, { [key]: value });
  const found = (db) => db.select({ id: table.id }).from(table).as('found');

  beforeEach(() =>
    t.db.insert(table).values([
      { id: 1, owner: '1' },
      { id: 2, owner: '2' },
    ]),
  );

  test("another partition's subquery is refused", async () => {
    const theirs = inArray(table.id, t.db.select().from(found(of(2))));
    for (const db of [of(1), scoped(t.db)]) {
      await expect(async () => await db.select().from(found(of(2)))).rejects.toThrow(ScopeError);
      await expect(updateRows(db, table, theirs, { id: 3 })).rejects.toThrow(ScopeError);
    }
  });

  test('its own runs, whatever else the contexts hold', async () => {
    const other = scoped(of('1'), { actor: 'ann' });
    expect(ids(await of(1).select().from(found(other)))).toEqual([1]);
  });

  test('scoping again to another partition is refused', async () => {
    const moved = () => scoped(of(2, of(1)), { actor: 'ann' });
    const calls = [
      () => moved().select().from(table),
      () => moved().insert(table).values({ id: 3 }),
      () => updateRows(moved(), table, allRows, { id: 3 }),
      () => createRow(moved(), table, { id: 3 }, { actor: 'bob' }),
    ];
    const sent = await t.record(async () => {
      for (const call of calls) await expect(async () => await call()).rejects.toThrow(ScopeError);
    });
    expect(sent).toEqual([]);
    expect(ids(await of('1', of(1)).select().from(table))).toEqual([1]);
    expect(
      ids(
        await of(2, unscoped(of(1)))
          .select()
          .from(table),
      ),
    ).toEqual([2]);
  });
});

test('a key with the name of the concern is refused at once, and cannot be blanked', async () => {
  const db = scoped(t.db, { org: 1 });
  expect(() => scoped(db, { org: 2 })).toThrow('scoped to another org');
  await db.insert(byName).values({ id: 1 });
  expect(ids(await scoped(db, { org: null }).select().from(byName))).toEqual([1]);
});

test('a key that chooses no partition of the table may change', async () => {
  await scoped(scoped(t.db, { org: 1, space: 1 }), { space: 2 })
    .insert(byName)
    .values({ id: 1 });
  expect(await t.db.select().from(byName)).toEqual([{ id: 1, owner: '1' }]);
});
