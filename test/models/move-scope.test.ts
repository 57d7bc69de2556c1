import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  byPosition,
  checkDatabase,
  concernIndexes,
  createRows,
  idColumn,
  moveTo,
  notDeleted,
  positionColumn,
  rankColumn,
  ScopeError,
  scoped,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  ValidationError,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const list = (name, order) =>
  pgTable(
    name,
    {
      ...idColumn(),
      ...tenantColumn(),
      board: text('board'),
      lane: integer('lane'),
      ...order({ scope: ['board', 'lane'] }),
      ...softDeleteColumns(),
    },
    (t) => concernIndexes(t),
  );
const tables = { numbered: list('numbered', positionColumn), ranked: list('ranked', rankColumn) };
const t = useDatabase(tables);

describe.each(Object.entries(tables))('moveTo with a scope: %s', (_, table) => {
  const as = (tenant) => scoped(t.db, { tenant });
  const seed = () =>
    createRows(
      as('a'),
      table,
      [...'abcxy'].map((id) => ({ id, board: 'main', lane: id < 'x' ? 1 : 2 })),
    );
  const move = (db, id, scope, position = 1) => moveTo(db, table, { id }, { scope, position });
  async function lanes() {
    const rows = await t.db.select().from(table).where(notDeleted(table)).orderBy(byPosition(table));
    const found = {};
    for (const { lane, id } of rows) found[lane] = (found[lane] ?? '') + id;
    expect(await checkDatabase(t.db, [table])).toEqual([]);
    return found;
  }

  test('goes to any place of any list, and keeps the keys that the scope leaves out', async () => {
    await seed();
    expect(await move(as('a'), 'a', { lane: '2' }, 2)).toMatchObject([{ tenantId: 'a', board: 'main', lane: 2 }]);
    expect(await lanes()).toEqual({ 1: 'bc', 2: 'xay' });
    expect(await move(t.db, 'a', { lane: 2 }, 2)).toEqual([]);
    await move(t.db, 'y', { lane: 2 });
    await move(t.db, 'b', { lane: null }, 9);
    expect(await lanes()).toEqual({ 1: 'c', 2: 'yxa', null: 'b' });
  });

  test('goes to a list whose rows are all deleted', async () => {
    await seed();
    const gone = await softDelete(t.db, table, [{ id: 'x' }, { id: 'y' }]);
    const [moved] = await move(t.db, 'a', { lane: 2 });
    expect(await lanes()).toEqual({ 1: 'bc', 2: 'a' });
    if (table.rank) expect(gone.map(({ rank }) => rank)).not.toContain(moved.rank);
  });

  test('changes the tenant only where the caller writes it, on a plain database', async () => {
    const [row] = await seed();
    await expect(move(as('a'), 'a', { tenantId: 'b' })).rejects.toThrow(ScopeError);
    await expect(move(t.db, 'b', { ...row, tenantId: 'b' })).rejects.toThrow(ValidationError);
    expect(await move(as('b'), 'a', { lane: 2 })).toEqual([]);
    expect(await move(as('a'), 'a', { tenantId: 'a', lane: 2 })).toHaveLength(1);
    expect(await move(t.db, 'a', { tenantId: 'b' })).toMatchObject([{ tenantId: 'b', lane: 2 }]);
    expect(await checkDatabase(t.db, [table])).toEqual([]);
  });

  test('refuses a scope that picks no list', async () => {
    await seed();
    for (const scope of [null, 2, { lame: 2 }, { lane: undefined }, { lane: 'x' }, { board: {} }])
      await expect(move(t.db, 'a', scope)).rejects.toThrow(ValidationError);
    await expect(moveTo(t.db, table, { id: 'a' }, { scope: { lane: 2 }, before: { id: 'b' } })).rejects.toThrow(
      ValidationError,
    );
    expect(await lanes()).toEqual({ 1: 'abc', 2: 'xy' });
  });
});
