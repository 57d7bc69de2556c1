import { eq } from 'drizzle-orm';
import { boolean, integer, pgTable } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  checkDatabase,
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
  idColumn,
  moveTo,
  positionColumn,
  rankColumn,
  restore,
  retryTransaction,
  scoped,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  treeColumn,
  updateRows,
  ValidationError,
  withCounter,
  withHooks,
  withParent,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const id = () => idColumn({ type: 'identity' });
const lanes = pgTable('lanes', {
  ...id(),
  ...counterColumn({ key: 'done' }),
  ...softDeleteColumns({ cascade: () => [cards.laneId] }),
});
const cards = pgTable('cards', {
  ...id(),
  laneId: integer('lane_id').references(() => lanes.id),
  done: boolean('done'),
  ...positionColumn({ scope: 'laneId' }),
  ...softDeleteColumns(),
});
withParent(cards, 'laneId');
withCounter(cards, 'laneId', lanes.done, { where: eq(cards.done, true) });

const tree = (name, maxDepth, more = {}) => {
  const table = pgTable(
    name,
    {
      ...id(),
      ...tenantColumn(),
      ...treeColumn({ type: 'identity', maxDepth }),
      ...softDeleteColumns({ cascade: () => [table.parentId] }),
      ...more,
    },
    (t) => concernIndexes(t),
  );
  return table;
};
const nodes = tree('nodes');
const folders = tree('folders', 3, counterColumn());
const menus = tree('menus', 3, positionColumn({ scope: 'parentId' }));
const topics = tree('topics', undefined, rankColumn({ scope: 'parentId' }));
withCounter(folders, 'parentId', folders.count);
const sites = pgTable('sites', { ...id(), ...tenantColumn() });
const pages = pgTable(
  'pages',
  {
    ...id(),
    siteId: integer('site_id').references(() => sites.id),
    ...treeColumn({ type: 'identity', maxDepth: 3 }),
    ...positionColumn({ scope: ['siteId', 'parentId'] }),
  },
  (t) => concernIndexes(t),
);
withParent(pages, 'siteId', { inherit: true });
const hookedNodes = tree('hooked_nodes');
let beforeDelete: (() => unknown) | undefined;
withHooks(hookedNodes, { beforeSoftDelete: async () => void (await beforeDelete?.()) });

/** A refusal is one of the right outcomes of a race. */
const refusable = (call) => call.catch((error) => (error instanceof ValidationError ? [] : Promise.reject(error)));

describeServer('parents and trees', () => {
  const t = useServer({ lanes, cards, nodes, hookedNodes, folders, menus, topics, sites, pages });
  const as = (tenant, db = t.db) => scoped(db, { tenant });
  const problems = async (table) => (await checkDatabase(t.db, [table])).map(({ code }) => code);

  test.each([
    ['create', () => createRow(t.db, cards, { laneId: 1 })],
    ['move', () => updateRows(t.db, cards, { id: 2 }, { laneId: 1 })],
    ['restore', () => restore(t.db, cards, { id: 1 })],
  ])("a %s and its parent's delete leave no orphan, whichever is first", async (name, write) => {
    await createRows(t.db, lanes, [{}, {}]);
    await createRows(t.db, cards, [{ laneId: 1 }, { laneId: 2 }]);
    await softDelete(t.db, cards, { id: 1 });
    await expect(whileHeld(t, (tx) => softDelete(tx, lanes, { id: 1 }), write)).rejects.toThrow(ValidationError);
    await restore(t.db, lanes, { id: 1 });
    const first = {
      create: (tx) => createRow(tx, cards, { laneId: 1 }),
      move: (tx) => updateRows(tx, cards, { id: 2 }, { laneId: 1 }),
      restore: (tx) => restore(tx, cards, { id: 1 }),
    };
    await whileHeld(t, first[name], () => softDelete(t.db, lanes, { id: 1 }));
    expect(await t.query('select id from cards where lane_id = 1 and deleted_at is null')).toEqual([]);
  });

  test('creates race with the deletes of 20 parents, empty ones too, without a deadlock', async () => {
    await createRows(t.db, lanes, Array(20).fill({}));
    await race(120, (index) => {
      const lane = 1 + Math.floor(index / 6);
      if (index % 6 === lane % 4) return softDelete(t.db, lanes, { id: lane });
      return refusable(createRow(t.db, cards, { laneId: lane, done: true }));
    });
    expect(await t.query('select id from cards where deleted_at is null')).toEqual([]);
  });

  test.each(['arrived', 'came back'])(
    'a cascade locks a row that %s while it waited, so that it gains no child',
    async (how) => {
      await createRow(as('a'), hookedNodes, {});
      if (how === 'came back') await createRow(as('a'), hookedNodes, { parentId: 1, deletedAt: new Date(0) });
      const unlocked: unknown[] = [];
      beforeDelete = async () =>
        unlocked.push(await t.query('select id from hooked_nodes for no key update skip locked'));
      await whileHeld(
        t,
        (tx) =>
          how === 'arrived'
            ? createRow(as('a', tx), hookedNodes, { parentId: 1 })
            : restore(tx, hookedNodes, { id: 2 }),
        () => softDelete(t.db, hookedNodes, { id: 1 }),
      );
      // The hook runs once for the target and once for its descendants.
      expect(unlocked).toEqual([[], []]);
      expect(await t.query('select id from hooked_nodes where deleted_at is not null')).toHaveLength(2);
    },
  );

  test('a move takes its locks also for a row that is only just coming back', async () => {
    await createRows(as('a'), nodes, [{}, { deletedAt: new Date(0) }]);
    const moved = await whileHeld(
      t,
      (tx) => restore(tx, nodes, { id: 2 }),
      () => updateRows(as('a'), nodes, { id: 2 }, { parentId: 1 }),
    );
    expect(moved).toMatchObject([{ id: 2, parentId: 1 }]);
  });

  test('a counter with a condition stays exact', async () => {
    await createRows(t.db, lanes, [{}, {}]);
    await createRows(t.db, cards, Array(5).fill({ laneId: 1 }));
    await race(100, (n) =>
      updateRows(t.db, cards, { id: 1 + (n % 5) }, n % 3 ? { done: n % 4 > 0 } : { laneId: 1 + (n % 2) }),
    );
    expect(await problems(lanes)).toEqual([]);
  });

  test('of two moves that cross, one is refused', async () => {
    await createRows(as('a'), nodes, [{}, {}]);
    await createRows(as('a'), nodes, [{ parentId: 1 }, { parentId: 2 }]);
    const crossing = whileHeld(
      t,
      (tx) => updateRows(tx, nodes, { id: 1 }, { parentId: 4 }),
      () => updateRows(t.db, nodes, { id: 2 }, { parentId: 3 }),
    );
    await expect(crossing).rejects.toThrow('one of its descendants');
  });

  test.each(['read committed', 'repeatable read'])(
    'a move and a create keep to maxDepth: %s',
    async (isolationLevel) => {
      await createRows(as('a'), menus, [{}, {}]);
      await createRow(as('a'), menus, { parentId: 2 });
      // Under REPEATABLE READ the move starts again after any commit on the server, also one of another test file.
      const options = { isolationLevel, attempts: 1000, maxDelay: 100 };
      const moving = whileHeld(
        t,
        (tx) => createRow(as('a', tx), menus, { parentId: 3 }),
        () => retryTransaction(t.db, (tx) => updateRows(tx, menus, { id: 2 }, { parentId: 1 }), options),
      );
      await expect(moving).rejects.toThrow('deeper than 3 levels');
    },
  );

  test.each([
    ['other tenants and other trees', folders],
    ['other tenants of a numbered tree', menus],
  ])('%s do not wait for a move', async (_, table) => {
    for (const tenant of 'aab') await createRows(as(tenant), table, [{}, {}]);
    await t.db.transaction(async (tx) => {
      await updateRows(as('a', tx), table, { id: 1 }, { parentId: 2 });
      if (table === folders) expect(await updateRows(as('a'), table, { id: 3 }, { parentId: 4 })).toHaveLength(1);
      expect(await updateRows(as('b'), table, { id: 5 }, { parentId: 6 })).toHaveLength(1);
      await expect(createRow(as('b'), table, { parentId: 2 })).rejects.toThrow('does not exist');
    });
  });

  test('nor do those of a numbered tree that inherits its tenant', async () => {
    for (const tenant of 'ab') {
      const { id: siteId } = await createRow(as(tenant), sites, {});
      await createRows(as(tenant), pages, [{ siteId }, { siteId }]);
    }
    await t.db.transaction(async (tx) => {
      await updateRows(as('a', tx), pages, { id: 1 }, { parentId: 2 });
      expect(await moveTo(as('b'), pages, { id: 3 }, { scope: { parentId: 4 }, position: 1 })).toHaveLength(1);
      expect(await createRow(as('b'), pages, { siteId: 2, parentId: 3 })).toMatchObject({ position: 1 });
      await expect(createRow(as('b'), pages, { siteId: 2, parentId: 2 })).rejects.toThrow('does not exist');
    });
  });

  test.each([
    ['plain', nodes],
    ['counted', folders],
    ['numbered', menus],
    ['ranked', topics],
  ])('a %s tree stays sound under moves and creates, and then cascades too', async (_, table) => {
    const db = as('a');
    await createRows(db, table, Array(12).fill({}));
    const key = fc.integer({ min: 1, max: 12 });
    const draws = fc.sample(fc.tuple(key, fc.option(key)), { seed: 16, numRuns: 60 });
    const move = (id, parentId) =>
      table === menus || table === topics
        ? moveTo(db, table, { id }, { scope: { parentId }, position: 1 })
        : updateRows(db, table, { id }, { parentId });
    const writes = [move, move, move, (_, parentId) => createRow(db, table, { parentId })];
    await race(60, (n) => refusable(writes[n % 4](...draws[n])));
    expect(await problems(table)).toEqual([]);

    const all = [...writes, (id) => softDelete(db, table, { id }), (id) => restore(db, table, { id })];
    await race(36, (n) => refusable(all[n % 6](...draws[n])));
    expect(await problems(table)).toEqual([]);
  });
});
