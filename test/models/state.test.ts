import { eq, not, sql } from 'drizzle-orm';
import { alias, index, integer, pgEnum, pgSchema, pgTable, text, timestamp, varchar } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConcernError,
  ConfigError,
  canTransition,
  concernIndexes,
  createRow,
  createRows,
  idColumn,
  inState,
  publishColumns,
  softDelete,
  softDeleteColumns,
  stateColumn,
  stateDiagram,
  TransitionError,
  transition,
  updateRows,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { expectAgreement } from '../support/agreement.js';
import { drizzleMajor, migration, useDatabase } from '../support/database.js';

const states = ['pending', 'paid', 'in_transit', 'cancelled'];
const transitions = {
  pay: { from: 'pending', to: 'paid' },
  ship: { from: ['paid', 'in_transit'], to: 'in_transit' },
  cancel: { to: 'cancelled' },
};
const id = () => idColumn({ type: 'identity' });
const orders = pgTable(
  'orders',
  {
    ...id(),
    note: text('note'),
    ...stateColumn({ states, transitions, stamps: ['pending', 'paid', 'in_transit'] }),
    ...softDeleteColumns(),
  },
  (t) => concernIndexes(t),
);
const ODD = ["won't fix", 'a"b', '$1', 'back\\slash', "'); drop table odd; --", 'state'];
const shop = pgSchema('shop');
const odd = shop.table(
  'odd',
  { ...id(), ...stateColumn({ states: ODD, transitions: { 'go: on': { from: ODD[0], to: ODD[4] } } }) },
  (t) => [
    ...concernIndexes(t),
    index('odd_open_idx')
      .on(t.id)
      .where(inState(t, ...ODD.slice(0, 5))),
  ],
);
const phase = pgEnum('phase', states);
const size = pgEnum('size', ['s', 'm', 'l']);
const legacy = pgTable(
  'legacy',
  {
    ...id(),
    ...stateColumn({
      key: 'status',
      column: phase('phase'),
      states,
      default: 'paid',
      transitions,
      stamps: { cancelled: { key: 'endedOn', column: timestamp({ mode: 'string' }) } },
    }),
    size: size('size'),
    kind: varchar('kind'),
  },
  (t) => [...concernIndexes(t), index('legacy_small_idx').on(t.id).where(inState(t.size, 's'))],
);
const calls = [];
const hooked = pgTable('hooked', { ...id(), ...stateColumn({ states, transitions }) });
withHooks(hooked, {
  beforeUpdate: () => calls.push('update'),
  beforeTransition: ({ rows }) => calls.push(rows.map((row) => row.state)),
  afterTransition({ rows }) {
    calls.push(rows.map((row) => row.state));
    if (rows[0].state === 'cancelled') throw new Error('no');
  },
});

const schema = { orders, shop, odd, phase, size, legacy, hooked };
const t = useDatabase(schema);
const MAY_1 = new Date('2020-05-01T00:00:00Z');
const seed = (table = orders) =>
  createRows(
    t.db,
    table,
    states.map((state) => ({ state })),
  );
const stored = async (table = orders) => (await t.db.select().from(table).orderBy(table.id)).map((row) => row.state);

describe('the column', () => {
  test('starts in the default state, and holds no other value', async () => {
    expect(await t.db.insert(orders).values({}).returning()).toMatchObject([{ state: 'pending' }]);
    await expect(createRow(t.db, orders, { state: 'lost' })).rejects.toThrow('state must be one of: pending, paid');
    await expect(updateRows(t.db, orders, allRows, { state: 'lost' })).rejects.toThrow(ValidationError);
    await expect(t.query(`update orders set state = 'lost'`)).rejects.toThrow('orders_state_check');
  });

  test('keeps quotes as text in its default, its CHECK and a partial index', async () => {
    const rows = await createRows(t.db, odd, [{}, ...ODD.map((state) => ({ state }))]);
    expect(rows.map((row) => row.state)).toEqual([ODD[0], ...ODD]);
    for (const state of ODD.slice(1)) expect(await t.db.$count(odd, inState(odd, state))).toBe(1);
    expect(await transition(t.db, odd, rows[0], 'go: on')).toMatchObject([{ state: ODD[4] }]);
    await expect(t.query(`update shop.odd set state = 'won'`)).rejects.toThrow('odd_state_check');
    expect(await migration(schema, schema)).toEqual([]);
  });

  test('can start in any such state', async () => {
    const tables = ODD.map((state, n) => pgTable(`start_${n}`, { ...stateColumn({ states: ODD, default: state }) }));
    for (const statement of await migration({}, { ...tables })) await t.query(statement);
    for (const [n, state] of ODD.entries()) {
      expect(await t.query(`insert into start_${n} default values returning state`)).toEqual([{ state }]);
      await t.query(`drop table start_${n}`);
    }
  });

  test('an adopted enum needs no CHECK, gets the default, and must hold every state', async () => {
    expect((await migration({}, { phase, size, legacy })).join()).not.toMatch(/check|default '/i);
    const [row, none] = await createRows(t.db, legacy, [{}, { status: null }]);
    expect(row).toMatchObject({ status: 'paid', endedOn: null });
    expect(await transition(t.db, legacy, row, 'cancel')).toMatchObject([{ endedOn: expect.any(String) }]);
    await expect(transition(t.db, legacy, none, 'cancel')).rejects.toMatchObject({ state: null });
    await t.db.update(legacy).set(transition.values(legacy, 'pay'));
    expect(await t.db.$count(legacy, inState(legacy, 'paid'))).toBe(0);
    expect(() => stateColumn({ states, column: size() })).toThrow(/enum lacks the state "pending"/);
  });

  test.each([
    undefined,
    { states: [] },
    { states: 'ab' },
    { states: ['a', 'a'] },
    { states: ['a', ''] },
    { states: ['a', 1] },
    { states: ['a\0'] },
    { states, default: 'lost' },
    { states, default: ['paid'] },
    { states, transitions: null },
    { states, transitions: { pay: 'paid' } },
    { states, transitions: { pay: { from: 'pending' } } },
    { states, transitions: { pay: { from: [], to: 'paid' } } },
    { states, transitions: { pay: { from: ['pending', 'lost'], to: 'paid' } } },
    { states, transitions: { pay: { form: 'pending', to: 'paid' } } },
    { states, stamps: ['lost'] },
    { states, stamps: true },
    { states, stamps: { paid: { column: integer() } } },
    { states: ['a b', 'a_b'], stamps: ['a b', 'a_b'] },
    { states, column: integer() },
    { states, initial: 'paid' },
  ])('refuses %j', (options) => {
    expect(() => stateColumn(options)).toThrow(ConfigError);
  });

  test('notices a stamp that a later spread has replaced', () => {
    const clash = pgTable('clash', {
      ...stateColumn({ states: ['draft', 'published'], stamps: ['published'] }),
      ...publishColumns(),
    });
    expect(() => stateDiagram(clash)).toThrow(/clash: stateColumn\(\) lacks its publishedAt column/);
  });
});

describe('conditions', () => {
  const found = async (where) =>
    (await t.db.select().from(orders).where(where).orderBy(orders.id)).map((row) => row.state);

  test('pick states, and the states that an event can leave', async () => {
    await seed();
    expect(await found(inState(orders, 'paid', 'cancelled'))).toEqual(['paid', 'cancelled']);
    expect(await found(not(inState(orders)))).toEqual(states);
    expect(await found(canTransition(orders, 'ship'))).toEqual(['paid', 'in_transit']);
    expect(await found(canTransition(orders.state, 'cancel'))).toEqual(['pending', 'paid', 'in_transit']);
  });

  test('take an alias, a subquery, a relational callback’s fields and any enum or text column', async () => {
    const [, paid] = await seed();
    const other = alias(orders, 'other');
    const sub = t.db.select().from(orders).as('sub');
    expect(await t.db.select().from(other).where(inState(other.state, 'paid'))).toEqual([paid]);
    expect(await t.db.select().from(sub).where(inState(sub, 'paid'))).toEqual([paid]);
    const where = (fields) => inState(fields, 'paid');
    expect(await t.db.query.orders.findMany({ where: drizzleMajor ? { RAW: where } : where })).toEqual([paid]);
    const [small] = await createRows(t.db, legacy, [{ size: 's', kind: "it's" }, { size: 'l' }, {}]);
    expect(
      await t.db
        .select()
        .from(legacy)
        .where(inState(legacy.size, 's', 'm')),
    ).toEqual([small]);
    expect(await t.db.select().from(legacy).where(inState(legacy.kind, "it's"))).toEqual([small]);
  });

  test('refuse an unknown state or event', () => {
    expect(() => inState(orders, 'lost')).toThrow(ValidationError);
    expect(() => inState(legacy.size, 'xl')).toThrow('size must be one of: s, m, l');
    expect(() => inState(legacy.kind, undefined)).toThrow(ValidationError);
    for (const event of ['refund', 'constructor', undefined, ['pay']])
      expect(() => canTransition(orders, event)).toThrow(ValidationError);
  });

  test('agree with `.matches` and with their complements', async () => {
    const sizes = [...size.enumValues, null];
    await createRows(
      t.db,
      legacy,
      [...states, null].flatMap((status) => sizes.map((size) => ({ status, size }))),
    );
    const conditions = fc.oneof(
      fc.subarray(states).map((some) => inState(legacy, ...some)),
      fc.subarray([...size.enumValues]).map((some) => inState(legacy.size, ...some)),
      fc.constantFrom(...Object.keys(transitions)).map((event) => canTransition(legacy, event)),
    );
    await expectAgreement(t.db, legacy, conditions);
  });
});

describe('transition', () => {
  test('moves one row in one statement', async () => {
    const [pending] = await seed();
    expect(await t.record(() => transition(t.db, orders, pending, 'pay'))).toHaveLength(1);
    expect(await stored()).toEqual(['paid', 'paid', 'in_transit', 'cancelled']);
  });

  test('names the stored state of a row that cannot move, and leaves the caller’s transaction usable', async () => {
    const [pending] = await seed();
    await t.db.transaction(async (tx) => {
      await transition(tx, orders, pending, 'cancel');
      const error = await transition(tx, orders, pending, 'pay').catch((thrown) => thrown);
      expect(error).toBeInstanceOf(TransitionError);
      expect(error).toBeInstanceOf(ConcernError);
      expect(error).toMatchObject({ code: 'transition_error', status: 409, state: 'cancelled', event: 'pay' });
      expect(error.message).toBe('Cannot pay from the state "cancelled"');
    });
    expect((await stored())[0]).toBe('cancelled');
  });

  test('moves all of several rows or none', async () => {
    const rows = await seed();
    await expect(transition(t.db, orders, rows, 'cancel')).rejects.toMatchObject({ state: 'cancelled' });
    expect(await stored()).toEqual(states);
    expect(await transition(t.db, orders, rows.slice(0, 3), 'cancel', { returning: false })).toBe(3);
  });

  test('for a condition moves the rows that can', async () => {
    await seed();
    expect(await t.record(() => transition(t.db, orders, allRows, 'ship'))).toHaveLength(1);
    expect(await stored()).toEqual(['pending', 'in_transit', 'in_transit', 'cancelled']);
    expect(await transition(t.db, orders, eq(orders.state, 'cancelled'), 'pay')).toEqual([]);
  });

  test('passes over missing and soft-deleted rows', async () => {
    const [pending, paid] = await seed();
    await softDelete(t.db, orders, [pending, paid]);
    for (const target of [{ id: 99 }, { id: 'x' }, pending, paid, []])
      expect(await transition(t.db, orders, target, 'pay')).toEqual([]);
    expect(await transition(t.db, orders, pending, 'pay', { withDeleted: true })).toHaveLength(1);
    await expect(transition(t.db, orders, paid, 'refund')).rejects.toThrow(ValidationError);
  });

  test('runs its own hooks for the rows that move, and is undone by one that throws', async () => {
    const [pending] = await seed(hooked);
    await transition(t.db, hooked, allRows, 'pay');
    await expect(transition(t.db, hooked, pending, 'pay')).rejects.toThrow(TransitionError);
    expect(calls).toEqual([['pending'], ['paid']]);
    await expect(transition(t.db, hooked, pending, 'cancel')).rejects.toThrow('no');
    expect((await stored(hooked))[0]).toBe('paid');
  });

  test('`.values` moves and stamps only the rows that can', async () => {
    await seed();
    await t.db.update(orders).set({ paidAt: MAY_1 });
    await t.db.update(orders).set({ ...transition.values(orders, 'pay'), note: 'x' });
    expect(await stored()).toEqual(['paid', 'paid', 'in_transit', 'cancelled']);
    expect(await t.db.$count(orders, eq(orders.paidAt, MAY_1))).toBe(3);
  });
});

describe('stamps', () => {
  const now = expect.toSatisfy((date) => Math.abs(date - Date.now()) < 60_000);

  test('record the last entry into each state', async () => {
    const row = await createRow(t.db, orders, {});
    expect(row).toMatchObject({ pendingAt: now, paidAt: null, inTransitAt: null });
    const [paid] = await transition(t.db, orders, row, 'pay');
    expect(paid).toMatchObject({ pendingAt: row.pendingAt, paidAt: now, inTransitAt: null });
    const moving = await createRow(t.db, orders, { state: 'in_transit', inTransitAt: MAY_1 });
    expect(moving).toMatchObject({ pendingAt: null, inTransitAt: MAY_1 });
    expect(await transition(t.db, orders, moving, 'ship')).toMatchObject([{ inTransitAt: now }]);
  });

  test.each([
    ['a value', 'paid'],
    ['SQL', sql`lower('PAID')`],
  ])('follow a state that a helper gets as %s', async (_, state) => {
    const [fresh, old] = await createRows(t.db, orders, [{}, { state, paidAt: MAY_1 }]);
    expect(await createRow(t.db, orders, { state })).toMatchObject({ pendingAt: null, paidAt: now });
    expect(await updateRows(t.db, orders, fresh, { state })).toMatchObject([{ paidAt: now, inTransitAt: null }]);
    expect(await updateRows(t.db, orders, old, { state })).toMatchObject([{ paidAt: MAY_1 }]);
  });
});

describe('stateDiagram', () => {
  test('lists the states and every move', () => {
    expect(stateDiagram(orders).split('\n  ')).toEqual([
      'stateDiagram-v2',
      ...states,
      '[*] --> pending',
      'pending --> paid: pay',
      'paid --> in_transit: ship',
      'in_transit --> in_transit: ship',
      'pending --> cancelled: cancel',
      'paid --> cancelled: cancel',
      'in_transit --> cancelled: cancel',
    ]);
  });

  test('escapes names that Mermaid would read as syntax', () => {
    expect(stateDiagram(odd).split('\n  ')).toEqual(
      expect.arrayContaining(['state "a#34;b" as _1', 'state "state" as _5', '_0 --> _4: go#58; on']),
    );
  });
});
