import { sql } from 'drizzle-orm';
import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test, vi } from 'vitest';
import { failureOf } from '../../src/drizzle/failure.js';
import { concernIndexes, createRow, createRows, moveTo, moveToTop, rankColumn } from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { append, churn, columns, ROWS } from './position-workload.js';

const cards = pgTable('cards', columns(rankColumn), (t) => concernIndexes(t));

vi.setConfig({ testTimeout: 600_000 });

describeServer('ranks', () => {
  const t = useServer({ cards });
  const repeats = () => t.query('select count(*)::int from cards group by list, position having count(*) > 1');
  const order = async () => (await t.query('select id from cards order by position')).map(({ id }) => id);
  const fill = (count) =>
    createRows(
      t.db,
      cards,
      Array.from({ length: count }, (_, id) => ({ id, list: 0 })),
      { returning: false },
    );

  test('400 appends and 800 changes give distinct keys', async () => {
    await race(ROWS, (id) => append(t.db, cards, id));
    expect(await repeats()).toEqual([]);
    await race(800, (index) => churn(t.db, cards, index));
    expect(await repeats()).toEqual([]);
  });

  test.each([
    ['read committed', 200],
    ['repeatable read', 48],
  ])('moves into one gap give distinct keys inside it: %s', async (isolationLevel, moves) => {
    await fill(moves + 2);
    const move = (tx, id) => moveTo(tx, cards, { id }, { after: { id: 0 } });
    await race(moves, (index) => t.db.transaction((tx) => move(tx, index + 2), { isolationLevel }));
    const ids = await order();
    expect([ids[0], ids.at(-1)]).toEqual([0, 1]);
    expect(await repeats()).toEqual([]);
  });

  test('on an old snapshot an append gets its own key, and a move next to a row that has left fails with 40001', async () => {
    await fill(3);
    const late = (first, second) =>
      t.db.transaction(
        async (tx) => {
          await tx.execute(sql`select 1`);
          await first(t.db);
          await second(tx);
        },
        { isolationLevel: 'repeatable read' },
      );
    await late(
      (db) => createRow(db, cards, { id: 3, list: 0 }),
      (tx) => createRow(tx, cards, { id: 4, list: 0 }),
    );
    expect(await repeats()).toEqual([]);
    const move = late(
      (db) => moveToTop(db, cards, { id: 1 }),
      (tx) => moveTo(tx, cards, { id: 4 }, { after: { id: 1 } }),
    );
    expect(failureOf(await move.catch((error) => error))?.code).toBe('40001');
  });

  test('a move to the top and an append read a few rows of a list of 100,000', async () => {
    await fill(100_000);
    await t.query('analyze cards');
    const rowsRead = sql`seq_tup_read + idx_tup_fetch`.mapWith(Number);
    await t.db.transaction(async (tx) => {
      const read = async () =>
        (await tx.select({ rowsRead }).from(sql`pg_stat_xact_user_tables where relname = 'cards'`))[0].rowsRead;
      const before = await read();
      expect(await moveToTop(tx, cards, { id: 99_999 })).toMatchObject([{ position: 'Zz' }]);
      await append(tx, cards, 100_000);
      expect((await read()) - before).toBeLessThan(100);
    });
  });
});
