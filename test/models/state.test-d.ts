import { alias, index, pgEnum, pgTable, timestamp, varchar } from 'drizzle-orm/pg-core';
import { createSelectSchema } from 'drizzle-zod';
import { expectTypeOf, test } from 'vitest';
import {
  allRows,
  canTransition,
  createRow,
  idColumn,
  inState,
  type StateEventOf,
  type StateOf,
  stateColumn,
  stateDiagram,
  transition,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;
const orders = pgTable(
  'orders',
  {
    ...idColumn(),
    ...stateColumn({
      states: ['pending', 'paid', 'in_transit'],
      default: 'pending',
      transitions: { pay: { from: 'pending', to: 'paid' }, ship: { from: ['paid'], to: 'in_transit' } },
      stamps: ['paid', 'in_transit'],
    }),
  },
  (t) => [index().on(t.id).where(inState(t, 'paid')), index().on(t.id).where(inState(t.state, 'paid'))],
);
const size = pgEnum('size', ['s', 'm']);
const plain = pgTable('plain', { ...idColumn(), size: size() });
type State = 'pending' | 'paid' | 'in_transit';
type Order = { id: string; state: State; paidAt: Date | null; inTransitAt: Date | null };

test('states and events are literals', async () => {
  expectTypeOf(await createRow(db, orders, {})).toEqualTypeOf<Order>();
  expectTypeOf<StateOf<typeof orders>>().toEqualTypeOf<State>();
  expectTypeOf<StateEventOf<typeof orders>>().toEqualTypeOf<'pay' | 'ship'>();
  expectTypeOf(await transition(db, orders, allRows, 'pay')).toEqualTypeOf<Order[]>();
  expectTypeOf(await transition(db, orders, allRows, 'pay', { returning: false })).toBeNumber();
  db.update(orders).set(transition.values(orders, 'ship'));
  withHooks(orders, { afterTransition: ({ rows }) => expectTypeOf(rows).toEqualTypeOf<Order[]>() });
  // @ts-expect-error
  transition(db, orders, allRows, 'refund');
  // @ts-expect-error
  createRow(db, orders, { state: 'lost' });
});

test('conditions take what has the concern, and any enum column', () => {
  inState(orders, 'paid', 'pending').matches({ state: 'paid' });
  inState(db.select().from(orders).as('sub'), 'paid');
  canTransition(alias(orders, 'other'), 'pay');
  canTransition(orders.state, 'pay');
  inState(plain.size, 's');
  // @ts-expect-error
  inState(orders, 'lost');
  // @ts-expect-error
  inState(plain.size, 'xl');
  // @ts-expect-error
  canTransition(orders, 'refund');
  // @ts-expect-error
  inState(plain);
  // @ts-expect-error
  stateDiagram(plain);
});

test('drizzle-zod sees the states', () => {
  expectTypeOf(createSelectSchema(orders).parse({}).state).toEqualTypeOf<State>();
});

test('options name states', () => {
  // @ts-expect-error
  stateColumn({ states: ['a'], default: 'b' });
  // @ts-expect-error
  stateColumn({ states: ['a'], transitions: { go: { from: 'b', to: 'a' } } });
  // @ts-expect-error
  stateColumn({ states: ['a'], transitions: { go: { to: 'b' } } });
  // @ts-expect-error
  stateColumn({ states: ['a'], stamps: ['b'] });
});

test('the types follow adopted columns', () => {
  const legacy = pgTable('legacy', {
    ...stateColumn({
      key: 'status',
      column: varchar(),
      states: ['a', 'b'],
      stamps: { a: {}, b: { key: 'endedOn', column: timestamp({ mode: 'string' }) } },
    }),
  });
  expectTypeOf(legacy.$inferSelect).toEqualTypeOf<{
    status: 'a' | 'b' | null;
    aAt: Date | null;
    endedOn: string | null;
  }>();
  expectTypeOf<StateEventOf<typeof legacy>>().toBeNever();
  const bare = pgTable('bare', { ...stateColumn({ states: ['a'] }) });
  expectTypeOf(bare.$inferSelect).toEqualTypeOf<{ state: 'a' }>();
});
