import { sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  auditTable,
  auditTrail,
  changeRows,
  createRow,
  idColumn,
  updateRows,
  withAudit,
  withHooks,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const log = auditTable();
const tallies = pgTable('tallies', { ...idColumn({ type: 'identity' }), count: integer('count') });
withAudit(tallies, log);
const votes = pgTable('votes', idColumn({ type: 'identity' }));

describeServer('a row that 16 connections update', () => {
  const t = useServer({ tallies, votes, log });

  test.each([
    ['a template', () => sql`(select count(*) from ${votes})`],
    ['a builder', (tx) => tx.$count(votes)],
  ])('works out the subquery of %s after its wait for the row', async (_, count) => {
    const row = await createRow(t.db, tallies, { count: 0 });
    async function vote(tx) {
      await createRow(tx, votes, {});
      return updateRows(tx, tallies, row, { count: count(tx) });
    }
    expect(await whileHeld(t, vote, () => t.db.transaction(vote))).toMatchObject([{ count: 2 }]);
  });

  test('tests a guard on other rows after its wait for the row', async () => {
    const row = await createRow(t.db, tallies, { count: 0 });
    const guard = { where: sql`not exists (select from ${votes})`, error: () => new Error('has votes') };
    async function vote(tx) {
      await createRow(tx, votes, {});
      await updateRows(tx, tallies, row, { count: 1 });
    }
    const reset = () =>
      changeRows(t.db, tallies, row, { event: 'update', set: { count: 0 }, steps: () => ({ guard }) });
    await expect(whileHeld(t, vote, reset)).rejects.toThrow('has votes');
  });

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
