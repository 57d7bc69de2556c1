import { eq } from 'drizzle-orm';
import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  createRow,
  createRows,
  idColumn,
  stateColumn,
  TransitionError,
  transition,
  withHooks,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { ways } from '../support/ways.js';

const machine = () => ({
  ...idColumn({ type: 'identity' }),
  ...stateColumn({
    states: ['pending', 'paid'],
    transitions: { pay: { from: 'pending', to: 'paid' }, refund: { from: 'paid', to: 'pending' } },
  }),
});
const orders = pgTable('orders', machine());
const hooked = pgTable('hooked', machine());
let hookCalls = 0;
withHooks(hooked, { beforeTransition: () => hookCalls++ });

describeServer('states', () => {
  const t = useServer({ orders, hooked });
  const attempt = (call) =>
    call.catch((error) => (error instanceof TransitionError ? error.state : Promise.reject(error)));
  const pay = (db, table, target) => transition(db, table, target, 'pay', { returning: false });

  test.each(ways)('of 16 payments of one order one succeeds, %s', async (_, run) => {
    const order = await createRow(t.db, orders, {});
    const results = await race(16, () => attempt(run(t.db, (db) => pay(db, orders, order))));
    expect(results.sort()).toEqual([1, ...Array(15).fill('paid')]);
  });

  test('of 16 payments of the same orders, given in either order, one succeeds and its hook runs once', async () => {
    const rows = await createRows(t.db, hooked, Array(10).fill({}));
    const results = await race(16, (i) => attempt(pay(t.db, hooked, i % 2 ? rows : rows.toReversed())));
    expect(results.sort()).toEqual([10, ...Array(15).fill('paid')]);
    expect(hookCalls).toBe(1);
  });

  test('with a condition one call moves the order and the others move nothing', async () => {
    const { id } = await createRow(t.db, orders, {});
    expect((await race(16, () => pay(t.db, orders, eq(orders.id, id)))).sort()).toEqual([...Array(15).fill(0), 1]);
  });

  test('an order that goes back and forth is moved or refused by every call', async () => {
    const order = await createRow(t.db, orders, {});
    const events = ['pay', 'refund'];
    const results = await race(300, (i) =>
      attempt(transition(t.db, orders, order, events[i % 2], { returning: false })),
    );
    const [paid, refunded] = [0, 1].map((side) => results.filter((result, i) => i % 2 === side && result === 1).length);
    expect(results.filter((result, i) => result !== 1 && result !== ['paid', 'pending'][i % 2])).toEqual([]);
    expect(await t.db.select().from(orders)).toMatchObject([{ state: ['pending', 'paid'][paid - refunded] }]);
  });
});
