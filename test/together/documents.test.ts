import { inArray } from 'drizzle-orm';
import { date, integer, jsonb, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

let secrets = [btoa('a'.repeat(32))];
const keys = () => secrets;
const log = c.auditTable();
const invoices = pgTable(
  'invoices',
  {
    ...c.idColumn({ type: 'identity' }),
    buyer: text('buyer'),
    note: text('note'),
    on: date('on'),
    iban: c.encrypted(text('iban'), { keys }),
    address: c.encrypted(jsonb('address'), { keys }),
    ...c.sequenceColumns({ onCreate: false, reset: 'year', date: 'on' }),
    ...c.stateColumn({
      states: ['draft', 'issued'],
      transitions: { issue: { to: 'issued' } },
      stamps: ['issued'],
      strict: true,
      frozen: { issued: ['buyer', 'iban', 'address', 'on', 'number'] },
    }),
  },
  (t) => c.concernIndexes(t),
);
const lines = pgTable('lines', {
  ...c.idColumn({ type: 'identity' }),
  invoiceId: integer('invoice_id').references(() => invoices.id),
});
c.withAudit(invoices, log);
c.withHooks(invoices, { beforeTransition: ({ tx, rows, actor }) => c.assignNumber(tx, invoices, rows, { actor }) });
c.withHooks(lines, {
  async afterChange(change) {
    const touched = change.event === 'create' ? change.rows : [...change.rows, ...change.previous];
    const ids = touched.map(({ invoiceId }) => invoiceId);
    const owners = await change.tx.select().from(invoices).where(inArray(invoices.id, ids)).for('share');
    if (owners.some(({ state }) => state !== 'draft')) throw new Error('issued');
  },
});

const t = useDatabase({ invoices, lines, log });
const CONTENT = { buyer: 'Ann Lee', on: '2020-05-01', iban: 'DE02', address: { city: 'Bonn' } };
const issue = async (row) => (await c.transition(t.db, invoices, row, 'issue'))[0];
const issued = async () => issue(await c.createRow(t.db, invoices, CONTENT));

test('a frozen encrypted column takes its present value and a new key, and no other value', async () => {
  const row = await issued();
  await c.updateRows(t.db, invoices, row, CONTENT);
  await c.updateRows(t.db, invoices, row, { iban: 'DE02' });
  for (const set of [{ iban: 'DE03' }, { address: { city: 'Köln' } }])
    await expect(c.updateRows(t.db, invoices, row, set)).rejects.toThrow('cannot change in the state');
  secrets = [btoa('b'.repeat(32)), ...secrets];
  await c.rotateKeys(t.db, invoices);
  secrets = secrets.slice(0, 1);
  expect(await t.db.select().from(invoices)).toEqual([row]);
});

test('an erasure passes the freeze, and leaves the number and the state in the row and in the log', async () => {
  const row = await issued();
  expect(await c.eraseRows(t.db, invoices, row, { buyer: 'Gone', iban: null })).toEqual([
    { ...row, buyer: 'Gone', iban: null },
  ]);
  const entries = JSON.stringify(await t.db.select().from(log));
  expect(entries).not.toContain('Ann Lee');
  for (const kept of ['2020-00001', '"issued"']) expect(entries).toContain(kept);
  for (const values of [{ state: 'draft' }, { number: null }, { on: '1970-01-01' }])
    await expect(c.eraseRows(t.db, invoices, row, values)).rejects.toThrow(c.ValidationError);
});

test('the log shows who gave the number', async () => {
  const draft = await c.createRow(t.db, invoices, CONTENT);
  await c.transition(t.db, invoices, draft, 'issue', { actor: 'kit' });
  expect(await t.db.select().from(log).orderBy(log.id)).toMatchObject([
    { event: 'create', actor: null },
    { event: 'assignNumber', actor: 'kit' },
    { event: 'transition', actor: 'kit' },
  ]);
});

test('a revert leaves the number, and cannot undo the issue', async () => {
  const draft = await c.createRow(t.db, invoices, CONTENT);
  const [created] = await c.auditTrail(t.db, invoices, draft);
  await c.assignNumber(t.db, invoices, draft);
  await c.updateRows(t.db, invoices, draft, { note: 'Late' });
  await c.revertTo(t.db, invoices, draft, created);
  expect(await issue(draft)).toMatchObject({ note: null, number: '2020-00001' });
  await expect(c.revertTo(t.db, invoices, draft, created)).rejects.toThrow('can only change by a transition');
});

test('a copy of an issued invoice is a draft that gets the next number', async () => {
  const copy = await c.duplicateRow(t.db, invoices, await issued());
  expect(copy).toMatchObject({ ...CONTENT, state: 'draft', sequence: null, number: null, issuedAt: null });
  expect(await issue(copy)).toMatchObject({ number: '2020-00002' });
});

test("a hook on the lines fixes an issued invoice's children", async () => {
  const [first, second] = await c.createRows(t.db, invoices, [{}, {}]);
  const line = await c.createRow(t.db, lines, { invoiceId: first.id });
  await issue(first);
  await expect(c.createRow(t.db, lines, { invoiceId: first.id })).rejects.toThrow('issued');
  await expect(c.updateRows(t.db, lines, line, { invoiceId: second.id })).rejects.toThrow('issued');
  await expect(c.hardDelete(t.db, lines, line)).rejects.toThrow('issued');
});
