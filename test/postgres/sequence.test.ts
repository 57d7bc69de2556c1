import { sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { concernIndexes, createRow, createRows, idColumn, retryTransaction, sequenceColumns } from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';

const invoices = pgTable(
  'invoices',
  {
    ...idColumn({ type: 'identity' }),
    shop: integer('shop').notNull(),
    ...sequenceColumns({ scope: 'shop', prefix: 'INV', reset: 'year' }),
  },
  (t) => concernIndexes(t),
);

describeServer('document numbers', () => {
  const t = useServer({ invoices });
  const runs = () =>
    t.query(
      'select count(*)::int, count(distinct sequence)::int as different, max(sequence) from invoices group by shop order by shop',
    );
  const whole = (count) => ({ count, different: count, max: count });

  test('creates, batches over both scopes in either order, and rollbacks leave no gap and no repeat', async () => {
    const jobs = [
      (shop) => createRow(t.db, invoices, { shop }),
      (shop) => t.db.transaction((tx) => createRow(tx, invoices, { shop })),
      (shop) => createRows(t.db, invoices, [{ shop }, { shop: 1 - shop }, { shop }]),
      (shop) =>
        t.db
          .transaction((tx) => createRow(tx, invoices, { shop }).then(() => tx.rollback()))
          .catch((error) => expect(error.message).toBe('Rollback')),
    ];
    await race(400, (index) => jobs[index % 4]((index >> 2) % 2));
    expect(await runs()).toEqual([whole(250), whole(250)]);
  });

  test.each(['repeatable read', 'serializable'])(
    'under %s a stale snapshot fails in a way that retryTransaction reruns',
    async (isolationLevel) => {
      const options = { isolationLevel, attempts: 200, maxDelay: 100 };
      await race(48, (index) =>
        retryTransaction(t.db, (tx) => createRows(tx, invoices, Array(1 + (index % 2)).fill({ shop: 0 })), options),
      );
      expect(await runs()).toEqual([whole(72)]);
    },
  );

  test('the last number of a period is found through an index', async () => {
    await createRows(t.db, invoices, Array(5000).fill({ shop: 0 }), { returning: false });
    await t.query('analyze invoices');
    await t.db.transaction(async (tx) => {
      const read = async () => {
        const [row] = await tx
          .select({ rows: sql`(seq_tup_read + idx_tup_fetch)::int` })
          .from(sql`pg_stat_xact_user_tables`)
          .where(sql`relname = 'invoices'`);
        return row.rows;
      };
      const before = await read();
      await createRow(tx, invoices, { shop: 0 });
      expect((await read()) - before).toBeLessThan(10);
    });
  });
});
