import { sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  assignNumber,
  concernIndexes,
  createRows,
  idColumn,
  inState,
  retryTransaction,
  sequenceColumns,
  stateColumn,
  transition,
  updateEach,
  updateRows,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';

function invoicesWith(moment) {
  const invoices = pgTable(
    `invoices_${moment}`,
    {
      ...idColumn({ type: 'identity' }),
      shop: integer('shop'),
      total: integer('total').notNull().default(0),
      ...sequenceColumns({ scope: 'shop', onCreate: false }),
      ...stateColumn({
        states: ['draft', 'issued'],
        transitions: { issue: { to: 'issued' } },
        frozen: { issued: ['total'] },
      }),
    },
    (t) => concernIndexes(t),
  );
  withHooks(invoices, { [`${moment}Transition`]: ({ tx, rows }) => assignNumber(tx, invoices, rows) });
  return invoices;
}
const tables = { before: invoicesWith('before'), after: invoicesWith('after') };
const invoices = tables.before;

describeServer('numbers on issue', () => {
  const t = useServer(tables);
  const draft = (count, shopOf, table = invoices) =>
    createRows(
      t.db,
      table,
      Array.from({ length: count }, (_, index) => ({ shop: shopOf(index) })),
    );

  async function expectWhole(count, table = invoices) {
    const rows = await t.db.select().from(table).orderBy(table.sequence);
    const last = new Map();
    for (const { shop, sequence } of rows.filter((row) => row.number)) {
      expect(sequence).toBe((last.get(shop) ?? 0) + 1);
      last.set(shop, sequence);
    }
    expect(rows.filter((row) => row.number)).toHaveLength(count);
  }

  test('of 16 callers on one row, one numbers it', async () => {
    const [row] = await draft(1, () => 1);
    expect((await race(16, () => assignNumber(t.db, invoices, row))).flat()).toHaveLength(1);
    await expectWhole(1);
  });

  test('overlapping calls and rollbacks leave no gap and no repeat', async () => {
    const rows = await draft(96, (index) => [1, 2, null][index % 3]);
    const some = (index) => [rows[(index + 7) % 96], rows[index], rows[(index + 2) % 96]];
    const undone = (index) =>
      t.db
        .transaction((tx) => assignNumber(tx, invoices, some(index)).then(() => tx.rollback()))
        .catch((error) => expect(error.message).toBe('Rollback'));
    const given = await race(96, async (index) => {
      if (index % 3 === 0) await undone(index);
      return assignNumber(t.db, invoices, index % 2 ? some(index) : rows[index]);
    });
    expect(given.flat()).toHaveLength(96);
    await expectWhole(96);
  });

  test.each(['before', 'after'])('a hook %s a transition and a plain call never deadlock', async (moment) => {
    const table = tables[moment];
    const rows = await draft(40, () => 1, table);
    await race(80, (index) =>
      index % 2 ? assignNumber(t.db, table, rows[index >> 1]) : transition(t.db, table, rows[index >> 1], 'issue'),
    );
    await expectWhole(40, table);
  });

  test.each([1, null])('a stale snapshot of the scope %s fails in a way that retryTransaction reruns', async (shop) => {
    const rows = await draft(16, () => shop);
    const options = { isolationLevel: 'repeatable read', attempts: 200, maxDelay: 100 };
    const work = (index) => (tx) =>
      index % 2 ? assignNumber(tx, invoices, rows[index]) : transition(tx, invoices, rows[index], 'issue');
    await race(16, (index) => retryTransaction(t.db, work(index), options));
    await expectWhole(16);
  });

  test('calls past the lock budget and calls on one scope exclude each other', async () => {
    const rows = await draft(440, (index) => index % 100);
    await race(44, (index) =>
      assignNumber(
        t.db,
        invoices,
        index % 11 ? rows[400 + (index % 40)] : rows.slice((index / 11) * 100).slice(0, 100),
      ),
    );
    await assignNumber(t.db, invoices, allRows);
    await expectWhole(440);
  });

  test('a row that changes its scope meanwhile is numbered in the one that it ends up in', async () => {
    const rows = await draft(32, () => 1);
    await race(64, (index) =>
      index % 2
        ? assignNumber(t.db, invoices, rows[index >> 1])
        : updateRows(t.db, invoices, rows[index >> 1], { shop: 2 }).catch((error) =>
            expect(error).toBeInstanceOf(ValidationError),
          ),
    );
    await expectWhole(32);
  });

  test('an edit that races with the transition lands before it or not at all', async () => {
    const rows = await draft(32, (index) => index);
    const edits = [
      (row) => updateRows(t.db, invoices, row, { total: 1 }),
      (row) => updateRows(t.db, invoices, row, { total: sql`total + 2` }),
      (row) => updateEach(t.db, invoices, [{ id: row.id, total: 4 }]),
      () => updateRows(t.db, invoices, inState(invoices, 'issued'), { total: 8 }),
    ];
    const issued = await race(64, async (index) => {
      const row = rows[index >> 1];
      if (index % 2 === 0) return transition(t.db, invoices, row, 'issue');
      await edits[(index >> 1) % 4](row).catch((error) => expect(error).toBeInstanceOf(ValidationError));
      return [];
    });
    expect(await t.db.select().from(invoices).orderBy(invoices.id)).toEqual(issued.flat());
  });
});
