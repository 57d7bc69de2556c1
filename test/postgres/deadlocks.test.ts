import { eq, sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  allRows,
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
  idColumn,
  positionColumn,
  publish,
  publishColumns,
  softDelete,
  softDeleteColumns,
  withCounter,
  withHooks,
} from '../../src/index.js';
import { allowDeadlocks, deadlocksOf, describeServer, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const lanes = pgTable('lanes', {
  ...idColumn({ type: 'identity' }),
  ...counterColumn({ key: 'cards' }),
  ...publishColumns(),
  ...softDeleteColumns({ cascade: () => [cards.laneId] }),
});
const cards = pgTable(
  'cards',
  {
    ...idColumn({ type: 'identity' }),
    laneId: integer('lane_id').notNull(),
    ...positionColumn(),
    ...softDeleteColumns(),
  },
  (t) => concernIndexes(t),
);
withCounter(cards, 'laneId', lanes.cards);
const hooked = pgTable('hooked', { ...idColumn({ type: 'identity' }), ...publishColumns() });
let hookRuns = 0;
withHooks(hooked, { afterPublish: ({ tx }) => ++hookRuns && tx.select().from(lanes).for('update') });

describeServer('a helper that loses a deadlock', () => {
  const t = useServer({ lanes, cards, hooked });
  beforeEach(async () => {
    allowDeadlocks();
    await createRows(t.db, lanes, [{}, {}]);
  });
  const lock = (tx, table, id) => tx.select().from(table).where(eq(table.id, id)).for('update');

  /** The call holds `table`'s first row and waits for lane 2, whose holder then asks for that row and never gives up. */
  async function crossed(call, table = lanes) {
    const before = await deadlocksOf(t);
    const hold = (tx) => tx.execute(sql`set local deadlock_timeout = '1min'`).then(() => lock(tx, lanes, 2));
    const result = await whileHeld(t, hold, call, (tx) => lock(tx, table, 1));
    await expect.poll(() => deadlocksOf(t), { timeout: 30_000 }).toBeGreaterThan(before);
    return result;
  }

  test('starts a single statement again', async () => {
    expect(await crossed(() => publish(t.db, lanes, allRows))).toHaveLength(2);
  });

  test('starts a cascade again, also inside the caller’s transaction', async () => {
    await createRow(t.db, cards, { laneId: 1 });
    expect(await crossed(() => t.db.transaction((tx) => softDelete(tx, lanes, allRows)))).toMatchObject([
      { cards: 0 },
      { cards: 0 },
    ]);
  });

  test('starts a create again', async () => {
    const rows = await crossed(() => createRows(t.db, cards, [{ laneId: 1 }, { laneId: 2 }]));
    expect(rows.map((row) => row.position)).toEqual([1, 2]);
    expect(await t.query('select cards from lanes')).toEqual([{ cards: 1 }, { cards: 1 }]);
  });

  test('does not run a hook twice', async () => {
    const row = await createRow(t.db, hooked, {});
    await expect(crossed(() => publish(t.db, hooked, row), hooked)).rejects.toMatchObject({ cause: { code: '40P01' } });
    expect(hookRuns).toBe(1);
  });
});
