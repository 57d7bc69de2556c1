import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  actorColumns,
  auditTable,
  auditTrail,
  concernIndexes,
  counterColumn,
  createRows,
  lockList,
  moveHigher,
  moveTo,
  moveToTop,
  nextPosition,
  positionColumn,
  rankColumn,
  reorder,
  repairPositions,
  restore,
  ScopeError,
  StaleRowError,
  scoped,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  versionColumn,
  withAudit,
  withCounter,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const [A, B, C, X, Y] = [...'ABCXY'].map((id) => ({ id }));
const ids = (rows) => rows.map(({ id }) => id).join('');

describe.each([
  ['positions', positionColumn],
  ['ranks', rankColumn],
])('%s beside other concerns', (kind, order) => {
  const log = auditTable();
  const lists = pgTable('lists', {
    id: integer('id').primaryKey(),
    ...counterColumn(),
    ...softDeleteColumns({ cascade: () => [tasks.list] }),
  });
  const tasks = pgTable('tasks', {
    id: text('id').primaryKey(),
    list: integer('list').references(() => lists.id),
    ...order({ scope: 'list', key: 'position' }),
    ...softDeleteColumns(),
    ...versionColumn(),
    ...actorColumns(),
  });
  withCounter(withAudit(tasks, log), 'list', lists.count);
  const notes = pgTable(
    'notes',
    { id: text('id').primaryKey(), ...tenantColumn(), ...order({ key: 'position' }), ...versionColumn() },
    (t) => concernIndexes(t),
  );
  const t = useDatabase({ log, lists, tasks, notes });

  async function seed() {
    await createRows(t.db, lists, [{ id: 1 }, { id: 2 }]);
    return createRows(t.db, tasks, [...[A, B, C].map((row) => ({ ...row, list: 1 })), { ...X, list: 2 }]);
  }

  test('a move is audited, counted and signed, and its neighbours are not', async () => {
    const [, , before] = await seed();
    const [after] = await moveHigher(t.db, tasks, C, { actor: 'kit' });
    await moveTo(t.db, tasks, C, { before: X });
    await reorder(t.db, tasks, [B]);
    expect(after).toMatchObject({ version: 2, updatedBy: 'kit' });
    expect(await auditTrail(t.db, tasks, C)).toMatchObject([
      { event: 'create' },
      { event: 'moveHigher', actor: 'kit', changes: { position: { from: before.position, to: after.position } } },
      { event: 'moveTo', changes: { list: { from: 1, to: 2 } } },
    ]);
    expect(await auditTrail(t.db, tasks, B)).toMatchObject([{ event: 'create' }, { event: 'reorder' }]);
    expect(await t.query('select id from tasks where version = 1 order by id')).toEqual([A, X]);
    expect(await t.query('select count from lists')).toEqual([{ count: 2 }, { count: 2 }]);
  });

  test('a stale row does not move, and shifts nothing', async () => {
    await createRows(
      t.db,
      notes,
      [A, B, C].map((row) => ({ ...row, tenantId: 'one' })),
    );
    const before = await t.query('select * from notes order by id');
    const stale = { ...C, version: 7 };
    for (const verb of [moveHigher, moveToTop]) await expect(verb(t.db, notes, stale)).rejects.toThrow(StaleRowError);
    await expect(reorder(t.db, notes, [stale])).rejects.toThrow(StaleRowError);
    expect(await t.query('select * from notes order by id')).toEqual(before);
    expect(await moveHigher(t.db, notes, { ...C, version: 1 })).toMatchObject([{ version: 2 }]);
  });

  test('a cascade brings a list back in its order', async () => {
    await seed();
    await moveToTop(t.db, tasks, C);
    const live = () => t.query('select id, position from tasks where deleted_at is null order by list, position');
    const before = await live();
    await softDelete(t.db, lists, { id: 1 });
    expect(ids(await live())).toBe('X');
    await restore(t.db, lists, { id: 1 });
    expect(await live()).toEqual(before);
  });

  test('each tenant has its own list, and reaches no other', async () => {
    const [one, two] = ['one', 'two'].map((tenant) => scoped(t.db, { tenant }));
    const [first] = await createRows(one, notes, [A, B, C]);
    expect((await createRows(two, notes, [X, Y]))[0].position).toBe(first.position);
    await one.transaction(async (tx) => {
      await lockList(tx, notes);
      await moveHigher(tx, notes, C);
    });
    const foreign = [
      await moveToTop(one, notes, Y),
      await moveTo(one, notes, A, { after: X }),
      await reorder(one, notes, [Y]),
    ];
    expect(foreign.flat()).toEqual([]);
    expect([ids(await one.select().from(notes)), ids(await two.select().from(notes))]).toEqual(['ACB', 'XY']);
    await expect(scoped(t.db).transaction((tx) => lockList(tx, notes))).rejects.toThrow(ScopeError);

    await t.query("update notes set position = '9'");
    expect([await repairPositions(one, notes), await repairPositions(t.db, notes)]).toEqual([3, 2]);
  });

  if (kind === 'positions') {
    test('nextPosition counts within the database’s tenant', async () => {
      const one = scoped(t.db, { tenant: 'one' });
      await createRows(t.db, notes, [
        { ...A, tenantId: 'one' },
        { ...X, tenantId: 'two' },
        { ...Y, tenantId: 'two' },
      ]);
      const insert = one.insert(notes).values({ ...B, position: nextPosition(notes) });
      expect(await insert.returning()).toMatchObject([{ position: 2 }]);
    });
  }
});
