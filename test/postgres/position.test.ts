import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, primaryKey } from 'drizzle-orm/pg-core';
import { expect, test, vi } from 'vitest';
import { failureOf } from '../../src/drizzle/failure.js';
import {
  allRows,
  concernIndexes,
  createRow,
  createRows,
  hardDelete,
  lockList,
  moveHigher,
  moveTo,
  moveToBottom,
  moveToTop,
  nextPosition,
  reorder,
  repairPositions,
  restore,
  retryTransaction,
  softDelete,
  updateRows,
} from '../../src/index.js';
import { describeServer, race, runScript, useServer } from '../support/server.js';
import { adopted, append, churn, columns, LISTS, ROWS, strict, tasks } from './position-workload.js';
import { whileHeld } from './while-held.js';

const sharded = pgTable('sharded', { ...columns(), id: integer('id').notNull() }, (t) => [
  primaryKey({ columns: [t.list, t.id] }),
  ...concernIndexes(t),
]);
const partitions = `
  create table sharded (like tasks including defaults, primary key (list, id), unique (list, position)) partition by hash (list);
  create table sharded_0 partition of sharded for values with (modulus 2, remainder 0);
  create table sharded_1 partition of sharded for values with (modulus 2, remainder 1)`;
const tables = { tasks, strict, adopted };
// These races are long queues on four locks, so a busy machine slows them down a lot.
vi.setConfig({ testTimeout: 600_000 });

describeServer('positions', () => {
  const t = useServer(tables, { after: partitions });

  const brokenLists = (name) =>
    t.query(`select list, count(*)::int as rows, count(distinct position)::int as positions from ${name}
      where deleted_at is null group by list
      having count(distinct position) < count(*) or min(position) <> 1 or max(position) <> count(*)`);
  const fill = (table, count, lists = LISTS) =>
    createRows(
      t.db,
      table,
      Array.from({ length: count }, (_, id) => ({ id, list: id % lists })),
      { returning: false },
    );

  test.each([
    ['tasks', 'in autocommit', (job) => job(t.db)],
    ['strict', 'in autocommit', (job) => job(t.db)],
    ['strict', 'inside callers’ transactions', (job) => t.db.transaction(job)],
  ])('400 appends and 800 changes leave every list 1..n: %s, %s', async (name, _, run) => {
    await race(ROWS, (id) => run((db) => append(db, tables[name], id)));
    expect(await brokenLists(name)).toEqual([]);
    await race(800, (index) => run((db) => churn(db, tables[name], index)));
    expect(await brokenLists(name)).toEqual([]);
  });

  test('four processes leave every list 1..n', async () => {
    const worker = new URL('./position-worker.ts', import.meta.url);
    await Promise.all(['0', '1', '2', '3'].map((part) => runScript(worker, [t.url, part])));
    expect(await t.query('select count(*) > 300 as filled from tasks')).toEqual([{ filled: true }]);
    expect(await brokenLists('tasks')).toEqual([]);
  });

  test('a table that is hash-partitioned by its scope keeps its lists', async () => {
    await race(100, (id) => append(t.db, sharded, id));
    const verbs = [
      (row) => moveHigher(t.db, sharded, row),
      (row) => moveToTop(t.db, sharded, row),
      (row, index) => updateRows(t.db, sharded, row, { list: (index >> 2) % LISTS }),
      (row) => softDelete(t.db, sharded, row),
      (row) => restore(t.db, sharded, row),
    ];
    await race(300, (index) => verbs[index % 5](eq(sharded.id, (index * 7) % 31), index));
    expect(await t.query('select count(*)::int from sharded')).toEqual([{ count: 100 }]);
    expect(await brokenLists('sharded')).toEqual([]);
  });

  test('different lists do not wait for each other, and one list does', async () => {
    await fill(tasks, 8);
    const impatiently = (job) =>
      t.db.transaction(async (tx) => {
        await tx.execute(sql`set local lock_timeout = '20ms'`);
        return job(tx);
      });
    await t.db.transaction(async (tx) => {
      await lockList(tx, tasks, { list: 0 });
      expect(await impatiently((other) => moveToTop(other, tasks, { id: 5 }))).toMatchObject([{ position: 1 }]);
      expect(await impatiently((other) => append(other, tasks, 9))).toMatchObject({ position: 3 });
      expect(failureOf(await impatiently((other) => append(other, tasks, 8)).catch((error) => error))?.code).toBe(
        '55P03',
      );
    });
  });

  test('moves of whichever row is first all take place', async () => {
    await fill(tasks, 7, 1);
    const moved = await race(100, () => moveToBottom(t.db, tasks, eq(tasks.position, 1)));
    expect(moved.flat()).toHaveLength(100);
    expect(await t.query('select id from tasks where position = 1')).toEqual([{ id: 100 % 7 }]);
  });

  test.each([
    [{ position: 2 }, 4, [4, 2, 0, 1, 3]],
    [{ before: { id: 1 } }, 1, [2, 1, 0, 3, 4]],
  ])('a move that was one step to %j still gets there after the list has changed', async (place, first, order) => {
    await fill(tasks, 5, 1);
    await whileHeld(
      t,
      (tx) => moveToTop(tx, tasks, { id: first }),
      () => moveTo(t.db, tasks, { id: 2 }, place),
    );
    expect((await t.query('select id from tasks order by position')).map(({ id }) => id)).toEqual(order);
  });

  test('with lockList first, callers edit and then move, or use nextPosition, safely', async () => {
    await fill(tasks, 16, 1);
    await race(100, (index) =>
      t.db.transaction(async (tx) => {
        const row = { id: index % 16 };
        await lockList(tx, tasks, { list: 0 });
        await updateRows(tx, tasks, row, { createdAt: new Date() });
        await moveToTop(tx, tasks, row);
        await tx.insert(tasks).values({ id: 16 + index, list: 0, position: nextPosition(tasks, { list: 0 }) });
      }),
    );
    expect(await brokenLists('tasks')).toEqual([]);
  });

  test('calls over 20,000 lists fit in lock memory, and exclude calls on one list', async () => {
    await race(60, (index) =>
      index === 20 ? fill(tasks, 20_000, 20_000) : createRow(t.db, tasks, { id: -index - 1, list: index }),
    );
    await t.db.transaction(async (tx) => {
      expect(await softDelete(tx, tasks, eq(tasks.position, 1), { returning: false })).toBe(20_000);
      const mine = sql`pg_locks where locktype = 'advisory' and pid = pg_backend_pid()`;
      expect(await tx.select({ mode: sql`mode` }).from(mine)).toEqual([{ mode: 'ExclusiveLock' }]);
    });
    expect(await brokenLists('tasks')).toEqual([]);
  });

  test('reorder and repairPositions are safe beside live writes', async () => {
    await fill(strict, ROWS);
    await t.query('update strict set position = position + 1000');
    const first = Array.from({ length: 5 }, (_, index) => ({ id: 40 - index * LISTS }));
    const jobs = [
      (index) => append(t.db, strict, ROWS + index),
      (index) => moveToTop(t.db, strict, { id: index }),
      (index) => reorder(t.db, strict, first.slice(index % 3)),
      (index) => softDelete(t.db, strict, { id: index + 50 }),
      () => repairPositions(t.db, strict, { batchSize: 100 }),
    ];
    await race(100, (index) => jobs[index % 5](index));
    expect(await brokenLists('strict')).toEqual([]);
  });

  for (const isolationLevel of ['repeatable read', 'serializable']) {
    const add = (table) => (db, id) => createRow(db, table, { id, list: 0 });
    const cases = (table) => [
      ['two appends', 3, add(table), add(table)],
      ['two first rows', 0, add(table), add(table)],
      [
        'two first batches',
        0,
        add(table),
        (db, id) =>
          createRows(
            db,
            table,
            [id, id + 1].map((id) => ({ id, list: 0 })),
          ),
      ],
      ['an append and a delete', 3, add(table), (db) => hardDelete(db, table, { id: 0 })],
      ['a delete and an append', 3, (db) => softDelete(db, table, { id: 2 }), add(table)],
      ['two swaps', 3, (db) => moveHigher(db, table, { id: 1 }), (db) => moveHigher(db, table, { id: 2 })],
    ];

    test.each(['adopted', 'strict'])(
      `${isolationLevel}: a write on an old snapshot fails with 40001: %s`,
      async (name) => {
        const table = tables[name];
        for (const [title, rows, first, second] of cases(table)) {
          await hardDelete(t.db, table, allRows);
          await fill(table, rows, 1);
          const late = async (tx) => {
            await tx.execute(sql`select 1`);
            await first(t.db, 10);
            await second(tx, 20);
          };
          const error = await t.db.transaction(late, { isolationLevel }).catch((error) => error);
          expect([title, failureOf(error)?.code]).toEqual([title, '40001']);
        }
      },
    );

    test(`${isolationLevel}: retryTransaction gets every write through, with no unique index`, async () => {
      await fill(adopted, 16);
      const retried = (job) => retryTransaction(t.db, job, { isolationLevel, attempts: 500, maxDelay: 200 });
      await race(64, (index) =>
        (index % 3 === 0 ? (job) => job(t.db) : retried)((db) => append(db, adopted, 16 + index)),
      );
      await race(66, (index) => retried((tx) => churn(tx, adopted, index)));
      expect(await brokenLists('adopted')).toEqual([]);
    });
  }

  test('a first row under REPEATABLE READ needs no quiet server where the table has a unique index', async () => {
    const first = async (tx) => {
      await tx.execute(sql`select 1`);
      await append(t.db, strict, 1);
      return append(tx, strict, 0);
    };
    expect(await t.db.transaction(first, { isolationLevel: 'repeatable read' })).toMatchObject({ position: 1 });
  });

  test.each(['tasks', 'strict'])('a step and an append read a few rows of a list of 100,000: %s', async (name) => {
    await t.query(
      `insert into ${name} (id, list, position) select n, 0, n from generate_series(1, 100000) n; analyze ${name}`,
    );
    const rowsRead = sql`seq_tup_read + idx_tup_fetch`.mapWith(Number);
    await t.db.transaction(async (tx) => {
      const read = async () =>
        (await tx.select({ rowsRead }).from(sql`pg_stat_xact_user_tables where relname = ${name}`))[0].rowsRead;
      const before = await read();
      expect(await moveHigher(tx, tables[name], { id: 50_000 })).toMatchObject([{ position: 49_999 }]);
      expect(await moveTo(tx, tables[name], { id: 7 }, { after: { id: 8 } })).toMatchObject([{ position: 8 }]);
      expect(await append(tx, tables[name], 0)).toMatchObject({ position: 100_001 });
      await softDelete(tx, tables[name], { id: 99_999 });
      expect((await read()) - before).toBeLessThan(200);
    });
  });
});
