import { eq, sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  auditTable,
  concernIndexes,
  createRows,
  idColumn,
  lockList,
  moveTo,
  positionColumn,
  publish,
  publishColumns,
  unpublish,
  withAudit,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';

const define = (name) =>
  pgTable(
    name,
    {
      ...idColumn({ type: 'identity' }),
      list: integer('list').notNull(),
      ...positionColumn({ scope: 'list' }),
      ...publishColumns(),
    },
    (t) => concernIndexes(t),
  );
const log = auditTable();
const plain = define('plain');
const audited = withAudit(define('audited'), log);
const ROWS = 200;

describeServer('a write to many rows of a list', () => {
  const t = useServer({ plain, audited, log });
  const fill = (table, lists = 1) =>
    createRows(
      t.db,
      table,
      Array.from({ length: ROWS }, (_, index) => ({ list: index % lists })),
    );

  describe.each([
    ['as one statement', plain],
    ['with an audit log', audited],
  ])('%s', (_, table) => {
    test('does not deadlock with moves', async () => {
      const rows = await fill(table);
      await race(120, (job) => {
        if (job % 3 > 0) return moveTo(t.db, table, rows[(job * 37) % ROWS], { position: 1 + ((job * 91) % ROWS) });
        return (job % 2 ? publish : unpublish)(t.db, table, job % 4 < 2 ? allRows : rows, { returning: false });
      });
      const stored = await t.db.select().from(table).orderBy(table.position);
      expect(stored.map(({ position }) => position)).toEqual(rows.map((_, index) => index + 1));
    });

    test.each([1, 100])('waits for one of its %i lists, unless it finds a single row', async (lists) => {
      await fill(table, lists);
      const impatient = (target) =>
        t.db.transaction(async (tx) => {
          await tx.execute(sql`set local lock_timeout = 200`);
          return publish(tx, table, target, { returning: false });
        });
      await t.db.transaction(async (holder) => {
        await lockList(holder, table, { list: 0 });
        expect(await impatient(eq(table.id, 1))).toBe(1);
        await expect(impatient(allRows)).rejects.toMatchObject({ cause: { code: '55P03' } });
      });
      expect(await impatient(allRows)).toBe(ROWS - 1);
    });
  });

  test('stays one statement', async () => {
    await fill(plain);
    expect(await t.record(() => publish(t.db, plain, allRows))).toHaveLength(1);
    expect(await t.db.update(plain).set(unpublish.values(plain)).returning()).toHaveLength(ROWS);
  });
});
