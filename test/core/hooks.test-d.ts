import type { SQL } from 'drizzle-orm';
import { boolean, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  defineConcern,
  type Hook,
  type HookCall,
  idColumn,
  softDeleteColumns,
  stateColumn,
  withHooks,
} from '../../src/index.js';

const orders = pgTable('orders', {
  ...idColumn({ type: 'identity' }),
  note: text('note').notNull(),
  ...softDeleteColumns(),
  ...stateColumn({ states: ['open', 'paid', 'void'], transitions: { pay: { to: 'paid' }, cancel: { to: 'void' } } }),
});
type Order = typeof orders.$inferSelect;

test('each hook gets what its event has', () => {
  withHooks(orders, {
    beforeCreate(call) {
      expectTypeOf(call.event).toEqualTypeOf<'create'>();
      expectTypeOf(call).not.toHaveProperty('rows');
    },
    afterCreate(call) {
      expectTypeOf(call.previous).toEqualTypeOf<undefined>();
    },
    beforeUpdate({ changes, previous, event }) {
      expectTypeOf(event).toEqualTypeOf<'update'>();
      expectTypeOf(previous).toEqualTypeOf<Order[]>();
      expectTypeOf<string | SQL | undefined>().toExtend<(typeof changes)[number]['note']>();
      expectTypeOf<number>().not.toExtend<(typeof changes)[number]['note']>();
      // @ts-expect-error they cannot be changed
      changes[0]!.note = 'other';
    },
    afterUpdate(call) {
      expectTypeOf(call).not.toHaveProperty('changes');
      expectTypeOf(call).not.toHaveProperty('move');
      expectTypeOf(call.actor).toEqualTypeOf<string | number | bigint | null | undefined>();
    },
    beforeHardDelete(call) {
      expectTypeOf(call).not.toHaveProperty('changes');
    },
    beforeTransition({ move }) {
      expectTypeOf(move).toEqualTypeOf<'pay' | 'cancel'>();
    },
  });
});

test('afterChange tells its events apart', () => {
  withHooks(orders, {
    afterChange(call) {
      expectTypeOf(call.event).toEqualTypeOf<
        'create' | 'update' | 'hardDelete' | 'softDelete' | 'restore' | 'transition'
      >();
      expectTypeOf(call.rows).toEqualTypeOf<Order[]>();
      expectTypeOf(call.previous).toEqualTypeOf<Order[] | undefined>();
      if (call.event !== 'create') expectTypeOf(call.previous).toEqualTypeOf<Order[]>();
      if (call.event === 'transition') expectTypeOf(call.move).toEqualTypeOf<'pay' | 'cancel'>();
    },
  });
});

test("an event called change keeps the hook's name", () => {
  const flag = defineConcern({ name: 'flag', events: ['change'], columns: () => ({ flag: boolean() }) });
  withHooks(pgTable('flags', flag.columns()), {
    afterChange: ({ event }) => expectTypeOf(event).toEqualTypeOf<'change'>(),
  });
});

test('one function suits several events', () => {
  const shared: Hook<typeof orders> = ({ rows }) => rows;
  const log = ({ event, afterCommit }: HookCall) => afterCommit(() => event);
  withHooks(orders, { afterCreate: shared, beforeRestore: shared, afterChange: shared });
  withHooks(orders, { beforeCreate: log, afterTransition: log, afterChange: log });
});
