import { sql } from 'drizzle-orm';
import { boolean, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  allRows,
  changeRows,
  createRow,
  createRows,
  defineConcern,
  hardDelete,
  idColumn,
  moveToTop,
  normalized,
  positionColumn,
  restore,
  scoped,
  softDelete,
  softDeleteColumns,
  stateColumn,
  transition,
  updateRows,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const orders = pgTable('orders', {
  ...idColumn({ type: 'identity' }),
  note: normalized(text('note'), 'squish'),
  total: integer('total'),
  ...softDeleteColumns({ cascade: () => [lines.orderId] }),
  ...stateColumn({ states: ['open', 'paid', 'void'], transitions: { pay: { to: 'paid' }, cancel: { to: 'void' } } }),
});
const lines = pgTable('lines', {
  ...idColumn({ type: 'identity' }),
  orderId: integer('order_id').references(() => orders.id),
  ...positionColumn({ scope: 'orderId' }),
  ...softDeleteColumns(),
});
const keyless = pgTable('keyless', { total: integer('total') });
const flag = defineConcern({ name: 'flag', events: ['change'], columns: () => ({ flag: boolean() }) });
const flags = pgTable('flags', { ...idColumn({ type: 'identity' }), ...flag.columns() });
const t = useDatabase({ orders, lines, keyless, flags });

const hook = (table, hooks) => withHooks(table, hooks, { name: 'test' });
let calls = [];
const spy = (call) => calls.push(call);
beforeEach(() => {
  calls = [];
  for (const table of [orders, lines, keyless, flags]) hook(table, {});
});

test('previous holds each row as it was, in the order of rows', async () => {
  const before = await createRows(
    t.db,
    orders,
    Array.from({ length: 300 }, (_, total) => ({ total })),
  );
  hook(orders, { afterUpdate: spy });
  expect(await updateRows(t.db, orders, before.toReversed(), { total: sql`total * 2` }, { returning: false })).toBe(
    300,
  );
  const [{ rows, previous }] = calls;
  expect(previous).toEqual(before);
  expect(rows).toEqual(before.map((row) => ({ ...row, total: row.total * 2 })));
});

test('previous works without a primary key, and for a delete', async () => {
  await createRows(t.db, keyless, [{ total: 1 }, { total: 2 }]);
  hook(keyless, { afterUpdate: spy, afterHardDelete: spy });
  await updateRows(t.db, keyless, allRows, { total: sql`total + 10` });
  await hardDelete(t.db, keyless, sql`total = 11`);
  expect(calls).toMatchObject([
    { previous: [{ total: 1 }, { total: 2 }], rows: [{ total: 11 }, { total: 12 }] },
    { previous: [{ total: 11 }], rows: [{ total: 11 }] },
  ]);
});

test('previous is the row as a before-hook has left it, whatever a hook does to its copy', async () => {
  const order = await createRow(t.db, orders, { total: 1 });
  hook(orders, {
    beforeUpdate: ({ tx }) => tx.update(orders).set({ total: 5 }),
    afterUpdate: ({ previous }) => Object.assign(previous[0], { total: 0 }),
    afterChange: spy,
  });
  await updateRows(t.db, orders, order, { total: sql`total + 1` });
  expect(calls).toMatchObject([{ previous: [{ total: 5 }], rows: [{ total: 6 }] }]);
});

test('changes holds what the call sets, normalised, and cannot be changed', async () => {
  await createRows(t.db, orders, [{ note: 'a' }, { note: 'b' }]);
  hook(orders, { beforeUpdate: spy, beforeHardDelete: spy });
  await updateRows(t.db, orders, allRows, { note: '  new   note ', total: '7' });
  await hardDelete(t.db, orders, allRows);
  expect(calls[0].changes).toEqual(Array(2).fill({ note: 'new note', total: 7 }));
  expect(calls[0].previous).toEqual(calls[0].rows);
  expect(() => Object.assign(calls[0].changes[0], { total: 8 })).toThrow(TypeError);
  expect(calls[1]).not.toHaveProperty('changes');
});

test('every hook gets the event, the actor and the context', async () => {
  hook(orders, { beforeCreate: spy, afterCreate: spy, beforeUpdate: spy, afterUpdate: spy });
  const db = scoped(t.db, { actor: 'kit', request: 7 });
  const order = await createRow(db, orders, {});
  await updateRows(db, orders, order, { total: 1 }, { actor: 'sam' });
  await updateRows(t.db, orders, order, { total: 2 });
  expect(calls.map(({ event, actor, context }) => [event, actor, context])).toEqual([
    ...Array(2).fill(['create', 'kit', { actor: 'kit', request: 7 }]),
    ...Array(2).fill(['update', 'sam', { actor: 'sam', request: 7 }]),
    ...Array(2).fill(['update', undefined, {}]),
  ]);
  calls[0].context.actor = 'other';
  await createRow(db, orders, {});
  expect(calls.at(-1).actor).toBe('kit');
});

test("a transition's hooks learn the move", async () => {
  const order = await createRow(t.db, orders, {});
  hook(orders, { beforeTransition: spy, afterTransition: spy, afterChange: spy });
  await transition(t.db, orders, order, 'pay');
  await transition(t.db, orders, order, 'cancel');
  expect(calls.map(({ move, previous, rows }) => `${move} ${previous[0].state} ${rows[0].state}`)).toEqual([
    ...['pay open open', 'pay open paid', 'pay open paid'],
    ...['cancel paid paid', 'cancel paid void', 'cancel paid void'],
  ]);
});

test('afterChange runs last, for each write that changes a row, in a cascade too', async () => {
  const order = await createRow(t.db, orders, {});
  hook(lines, {
    afterChange: ({ event, rows, previous }) => calls.push(`${event} ${rows.length} ${previous?.length}`),
    afterCreate: () => calls.push('own'),
  });
  const [, second] = await createRows(t.db, lines, [{ orderId: order.id }, { orderId: order.id }]);
  await moveToTop(t.db, lines, second);
  await moveToTop(t.db, lines, second);
  await softDelete(t.db, orders, order);
  await restore(t.db, orders, order);
  await changeRows(t.db, lines, second, { event: 'detach', set: { orderId: null } });
  await hardDelete(t.db, lines, allRows, { returning: false });
  expect(calls).toEqual([
    'own',
    'create 2 undefined',
    'moveToTop 1 1',
    'softDelete 2 2',
    'restore 2 2',
    'detach 1 1',
    'hardDelete 2 2',
  ]);
});

test("a concern's own event called change keeps afterChange to itself", async () => {
  hook(flags, { afterChange: spy });
  const row = await createRow(t.db, flags, {});
  await changeRows(t.db, flags, row, { event: 'change', set: { flag: true } });
  expect(calls).toMatchObject([{ event: 'change' }]);
});
