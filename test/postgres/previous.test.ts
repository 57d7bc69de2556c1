import { sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { auditTable, auditTrail, createRow, idColumn, updateRows, withAudit, withHooks } from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';

const log = auditTable();
const tallies = pgTable('tallies', { ...idColumn({ type: 'identity' }), count: integer('count') });
withAudit(tallies, log);

describeServer('a row that 16 connections update', () => {
  const t = useServer({ tallies, log });

  test('shows each hook and each audit entry the version that its write replaced', async () => {
    const row = await createRow(t.db, tallies, { count: 0 });
    const steps = [];
    withHooks(tallies, {
      afterUpdate: ({ rows, previous, afterCommit }) =>
        afterCommit(() => steps.push({ from: previous[0].count, to: rows[0].count })),
    });
    await race(96, () => updateRows(t.db, tallies, row, { count: sql`count + 1` }));
    const expected = Array.from({ length: 96 }, (_, from) => ({ from, to: from + 1 }));
    expect(steps.sort((a, b) => a.from - b.from)).toEqual(expected);
    expect((await auditTrail(t.db, tallies, row)).slice(1).map(({ changes }) => changes.count)).toEqual(expected);
  });
});
