import { eq, sql } from 'drizzle-orm';
import { boolean, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  actorColumns,
  allRows,
  auditTable,
  auditTrail,
  ConfigError,
  changeRows,
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
  defineConcern,
  enable,
  enabledColumn,
  moveToTop,
  positionColumn,
  ScopeError,
  scoped,
  sequenceColumns,
  slugColumn,
  softDeleteColumns,
  stateColumn,
  tenantColumn,
  tokenColumn,
  updateEach,
  updateRows,
  ValidationError,
  withAudit,
  withCounter,
  withHooks,
} from '../../src/index.js';
import { lockTogether, planChange, planCreate, runCall, sendTogether } from '../../src/toolkit/index.js';
import { useDatabase } from '../support/database.js';

let steps = {};
beforeEach(() => {
  steps = {};
});

/** A concern whose steps each test chooses. */
const puppet = (name, more = {}) =>
  defineConcern({
    name,
    ...more,
    create: (_, write) => steps[name]?.create?.(write),
    update: (_, write) => steps[name]?.update?.(write),
  });

const describing = defineConcern({
  name: 'zDescription',
  references: () => ({ from: 'title' }),
  columns: () => ({ description: text() }),
  create: () => ({ assign: ({ title }) => ({ description: `About ${title}` }) }),
  update: (_, { set }) =>
    'title' in set
      ? { fill: (_tx, changes) => changes.map((change) => change.set({ description: `About ${change.next.title}` })) }
      : undefined,
});

const log = auditTable();
const lists = pgTable('lists', { id: integer('id').primaryKey(), ...counterColumn() });
const tasks = pgTable(
  'tasks',
  {
    id: integer('id').primaryKey(),
    list: integer('list').references(() => lists.id),
    title: text('title'),
    note: text('note'),
    ...tenantColumn(),
    ...describing.columns(),
    ...slugColumn({ from: 'description' }),
    ...positionColumn({ scope: 'list' }),
    ...softDeleteColumns(),
    ...stateColumn({ states: ['open', 'done'], stamps: ['done'] }),
    ...actorColumns(),
    ...tokenColumn(),
  },
  (t) => concernIndexes(t),
);
withAudit(withCounter(tasks, 'list', lists.count), log);
puppet('aFirst').attach(tasks);
puppet('zLast').attach(tasks);
puppet('zMover', { writes: () => ['list', 'tenantId', 'state'] }).attach(tasks);
puppet('zNamer', { requires: ['token'] }).attach(tasks);

const invoices = pgTable(
  'invoices',
  { id: integer('id').primaryKey(), ...enabledColumn(), ...sequenceColumns({ scope: 'enabled' }) },
  (t) => concernIndexes(t),
);
puppet('zMover', { writes: () => ['enabled'] }).attach(invoices);

const coded = pgTable(
  'coded',
  {
    id: integer('id').primaryKey(),
    flag: boolean('flag'),
    ...tokenColumn({ type: 'custom', alphabet: 'abc', length: 1 }),
    ...slugColumn({ from: 'token' }),
  },
  (t) => concernIndexes(t),
);

const seats = pgTable('seats', { id: integer('id').primaryKey(), code: text('code').unique() });
puppet('aFirst').attach(seats);
puppet('zLast').attach(seats);
withHooks(seats, { beforeUpdate() {} });

const t = useDatabase({ log, lists, tasks, invoices, coded, seats });
const acme = () => scoped(t.db, { tenant: 'acme' });
const places = async () =>
  (await t.query('select id, list, position from tasks where deleted_at is null order by id')).map(Object.values);
const counts = async () => (await t.query('select count from lists order by id')).map(({ count }) => count);
const each = (values) => ({ fill: (_, changes) => changes.map((change) => change.set(values)) });
const stored = () => t.query('select * from tasks order by id');

beforeEach(async () => {
  await createRows(t.db, lists, [{ id: 1 }, { id: 2 }]);
  await createRows(
    acme(),
    tasks,
    [1, 1, 1, 2].map((list, index) => ({ id: index + 1, list, title: `t${index + 1}` })),
  );
});

describe('concerns see each other’s writes', () => {
  test('a slug follows a column that another concern derives row by row', async () => {
    expect(await updateRows(t.db, tasks, { id: 1 }, { title: 'New' })).toMatchObject([{ slug: 'about-new' }]);
  });

  test.each(['aFirst', 'zLast'])('a list closes up behind a row that %s deletes in its `set`', async (name) => {
    steps[name] = { update: ({ touches }) => (touches('note') ? { set: { deletedAt: sql`now()` } } : undefined) };
    await updateRows(t.db, tasks, { id: 1 }, { note: 'junk' });
    expect(await places()).toEqual([
      [2, 1, 1],
      [3, 1, 2],
      [4, 2, 1],
    ]);
    expect(await counts()).toEqual([2, 1]);
  });

  test.each(['aFirst', 'zLast'])('what %s assigns to a new row reaches the concerns that read it', async (name) => {
    steps[name] = { create: () => ({ assign: () => ({ list: 2, title: 'Given' }) }) };
    const row = await createRow(acme(), tasks, { id: 5, list: 1, title: 'Own' });
    expect(row).toMatchObject({ list: 2, position: 2, slug: 'about-given' });
    expect(await counts()).toEqual([3, 2]);
  });

  test('a concern that looks into `set` sees a later concern’s key', async () => {
    steps.aFirst = { update: ({ set }) => ('list' in set ? { set: { note: 'moved' } } : undefined) };
    steps.zLast = { update: () => ({ set: { list: 2 } }) };
    expect(await updateRows(t.db, tasks, { id: 1 }, { title: 'x' })).toMatchObject([{ note: 'moved', position: 2 }]);
  });

  test('a declared write sends one row to another list, and all stays true', async () => {
    steps.zMover = { update: () => ({ fill: (_, [first]) => first.set({ list: 2, state: 'done' }) }) };
    const rows = await updateRows(acme(), tasks, [{ id: 1 }, { id: 2 }], { note: 'x' });
    expect(rows.map(({ doneAt }) => doneAt !== null)).toEqual([true, false]);
    expect(await places()).toEqual([
      [1, 2, 2],
      [2, 1, 1],
      [3, 1, 2],
      [4, 2, 1],
    ]);
    expect(await counts()).toEqual([2, 2]);
  });

  test('a declared write cannot leave the tenant, or the scope of a number', async () => {
    steps.zMover = { update: () => each({ tenantId: 'other' }) };
    await expect(updateRows(acme(), tasks, { id: 1 }, { note: 'x' })).rejects.toThrow(ScopeError);
    await createRow(t.db, invoices, { id: 1 });
    steps.zMover = { update: () => each({ enabled: true }) };
    await expect(updateRows(t.db, invoices, allRows, { id: 2 })).rejects.toThrow(ValidationError);
  });

  test.each([
    ['aFirst', { list: 2 }],
    ['zLast', { list: 2 }],
    ['zLast', { deletedAt: new Date() }],
    ['aFirst', { description: 'x' }],
  ])('an undeclared write of %s to a watched column is refused: %o', async (name, values) => {
    const before = await stored();
    steps[name] = { update: () => each(values) };
    await expect(updateRows(t.db, tasks, { id: 1 }, { note: 'x' })).rejects.toThrow(/watches .* Declare it/);
    expect(await stored()).toEqual(before);
  });

  test.each([
    ['aFirst', { list: 2 }],
    ['zLast', { list: 2 }],
    ['zLast', { title: 'Filled' }],
  ])('so is one of %s to a new row: %o', async (name, filled) => {
    const before = await stored();
    steps[name] = { create: ({ values }) => ({ fill: () => Object.assign(values[0], filled) }) };
    await expect(createRow(acme(), tasks, { id: 5, list: 1 })).rejects.toThrow(/watches .* Declare it/);
    expect(await stored()).toEqual(before);
  });

  test('a new row may be filled in what is declared, or what nobody watches', async () => {
    steps.zMover = { create: ({ values }) => ({ fill: () => Object.assign(values[0], { list: 2, note: 'x' }) }) };
    expect(await createRow(acme(), tasks, { id: 5, list: 1 })).toMatchObject({ list: 2, position: 2, note: 'x' });
    expect(await counts()).toEqual([3, 2]);
  });

  test('a writer that goes early still comes after what it requires', async () => {
    steps.zNamer = { create: () => ({ assign: ({ token }) => ({ title: token }) }) };
    const { token, slug } = await createRow(acme(), tasks, { id: 5, list: 1 });
    expect(slug).toBe(`about-${token}`);
  });

  test('a verb declares what its own steps write', async () => {
    const change = { event: 'update', set: { note: 'x' }, steps: () => each({ list: 2 }) };
    await expect(changeRows(t.db, tasks, { id: 1 }, change)).rejects.toThrow(ConfigError);
    expect(await changeRows(t.db, tasks, { id: 1 }, { ...change, writes: ['list'] })).toMatchObject([{ position: 2 }]);
    expect(await counts()).toEqual([2, 2]);
  });

  test('a circle is a ConfigError that names its concerns', async () => {
    steps.aFirst = { update: ({ touches }) => (touches('note', 'createdBy') ? { set: { updatedBy: 'a' } } : {}) };
    steps.zLast = { update: ({ touches }) => (touches('updatedBy') ? { set: { createdBy: 'z' } } : {}) };
    await expect(updateRows(t.db, tasks, { id: 1 }, { note: 'x' })).rejects.toThrow(/aFirst.*zLast.*circle/);
  });

  test('a move refuses a concern that would change the row’s list under it', async () => {
    steps.zLast = { update: () => ({ set: { list: 2 } }) };
    await expect(moveToTop(t.db, tasks, { id: 3 })).rejects.toThrow(ConfigError);
  });

  test('`writes` must name columns', () => {
    const table = pgTable('bad', { id: integer('id') });
    expect(() => puppet('bad', { writes: () => ['nope'] }).attach(table)).toThrow(/writes "nope"/);
  });

  test('`.values` does not go around a guard', () => {
    expect(() => enable.values(invoices)).toThrow(ConfigError);
  });

  test('`next` holds the values of SQL, for the statement’s and for a row’s own', async () => {
    const seen = [];
    steps.zMover = { update: () => each({ state: sql`'do' || 'ne'` }) };
    const fill = (_, [{ next }]) => seen.push(next.state, next.createdBy, next.token);
    steps.aFirst = { update: ({ touches }) => (touches('state') ? { fill } : undefined) };
    await updateRows(t.db, tasks, { id: 1 }, { createdBy: sql`upper('me')`, token: sql`'t' || id` });
    expect(seen).toEqual(['done', 'ME', 't1']);
  });

  test('SQL’s `default` still sets a concern’s column', async () => {
    await updateRows(t.db, tasks, { id: 1 }, { state: 'done' });
    const change = { event: 'update', set: { createdBy: sql`default` } };
    expect(await changeRows(t.db, tasks, { id: 1 }, change)).toMatchObject([{ createdBy: null }]);
  });

  test('a concern that only follows up does not keep a hooked call from getting past a collision', async () => {
    await createRows(t.db, seats, [{ id: 1, code: 'taken' }, { id: 2 }]);
    const resolve = (_, [change]) => change.set({ code: 'free' }) ?? true;
    steps.aFirst = { update: () => ({ set: { code: 'taken' }, collision: { keys: ['code'], resolve } }) };
    const seen = [];
    const followUp = async (_, [{ after }]) => seen.push(after.code);
    steps.zLast = { update: ({ set }) => ('code' in set ? { followUp } : undefined) };
    expect(await updateRows(t.db, seats, { id: 2 }, { code: 'wanted' })).toMatchObject([{ code: 'free' }]);
    expect(seen).toEqual(['free']);
  });

  test('a value that is drawn again takes along what was made from it', async () => {
    for (let round = 0; round < 6; round++) {
      await t.query('delete from coded');
      for (const id of [1, 2, 3]) await createRow(t.db, coded, { id });
      expect(await t.query('select id from coded where slug = token')).toHaveLength(3);
    }
  });
});

describe('rows that bring their own values', () => {
  test('every concern sees them', async () => {
    const rows = await updateEach(
      acme(),
      tasks,
      [
        { id: '3', position: 1, state: 'done', updatedBy: 'own' },
        { id: 1, list: sql`1 + 1`, title: 'Moved', token: null },
        { id: 4, slug: 'chosen', tenantId: 'acme' },
      ],
      { actor: 'me' },
    );
    expect(rows).toMatchObject([
      { id: 3, list: 1, position: 1, slug: 'about-t3', doneAt: expect.any(Date), updatedBy: 'own' },
      { id: 1, list: 2, position: 2, slug: 'about-moved', doneAt: null, updatedBy: 'me', token: expect.any(String) },
      { id: 4, list: 2, position: 1, slug: 'chosen', doneAt: null, updatedBy: 'me' },
    ]);
    expect(await counts()).toEqual([2, 2]);
    expect((await auditTrail(t.db, tasks, { id: 4 })).at(-1).changes.slug).toEqual({ from: 'about-t4', to: 'chosen' });
  });

  test('none can name another tenant', async () => {
    await expect(updateEach(acme(), tasks, [{ id: 1, tenantId: 'other' }, { id: 2 }])).rejects.toThrow(ScopeError);
  });
});

describe('a call of several writes', () => {
  const moving = (id, list) => planChange(acme(), tasks, { id }, { event: 'update', set: { list } });

  test('locks for all of them in one pass, and writes nothing until they run', async () => {
    const before = await stored();
    await runCall(acme(), tasks, async (tx) => {
      const plans = [moving(1, 2), await planCreate(acme(), tasks, [{ id: 5, list: 1, title: 'n' }]), moving(4, 1)];
      const locking = await t.record(() => plans[0].lock(tx, ...plans.slice(1)));
      expect(locking.filter((text) => text.includes('pg_advisory_xact_lock'))).toHaveLength(1);
      const rowLocks = locking.filter((text) => text.includes('for no key update'));
      expect(rowLocks.map((text) => text.match(/(?<=select from ")\w+/g))).toEqual([['lists', 'tasks']]);
      expect(await tx.$count(tasks)).toBe(before.length);
      const writing = await t.record(async () => {
        for (const plan of plans) expect(await plan.count(tx)).toBe(1);
      });
      expect(writing.filter((text) => /pg_advisory_xact_lock\(|^savepoint/.test(text))).toEqual([]);
    });
    expect(await places()).toEqual([
      [1, 2, 1],
      [2, 1, 1],
      [3, 1, 2],
      [4, 1, 4],
      [5, 1, 3],
    ]);
    expect(await counts()).toEqual([4, 1]);
  });

  test('claims are taken parents first, whatever the order of the steps', async () => {
    const order = [];
    const claim = (table, name) => ({ table, name, wanted: undefined, take: async () => order.push(name) });
    steps.aFirst = { update: () => ({ lock: lockTogether(() => [claim(tasks, 'b'), claim(tasks, 'a')]) }) };
    steps.zLast = { update: () => ({ lock: lockTogether(() => [claim(lists, 'c'), claim(tasks, 'a')]) }) };
    await updateRows(t.db, tasks, { id: 1 }, { note: 'x' });
    expect(order).toEqual(['c', 'a', 'b']);
  });

  test('the write stage of a create and of an update can be replaced', async () => {
    const created = await runCall(t.db, tasks, async (tx) => {
      const write = (attempt, rows) =>
        attempt
          .insert(tasks)
          .values({ ...rows[0], note: 'mine' })
          .returning();
      return (await planCreate(acme(), tasks, [{ id: 5, list: 2, title: 'n' }], { write })).run(tx);
    });
    expect(created).toMatchObject([{ note: 'mine', position: 2, slug: 'about-n' }]);
    expect(await counts()).toEqual([3, 2]);

    const write = (tx, { where, set }) => tx.update(tasks).set(set).where(sql`${where} and id <> 2`).returning();
    const changed = await changeRows(t.db, tasks, eq(tasks.list, 1), { event: 'update', set: { note: 'x' }, write });
    expect(changed.map(({ id }) => id)).toEqual([1, 3]);
    expect(await auditTrail(t.db, tasks, [{ id: 1 }, { id: 2 }, { id: 3 }])).toHaveLength(5);
  });

  test('follow-ups that are handed over travel in one statement, but for two on one table', async () => {
    const sent = await t.record(() => updateRows(t.db, tasks, { id: 1 }, { list: 2 }));
    expect(sent.filter((text) => /update "lists"|insert into "audit_log"/.test(text))).toHaveLength(1);

    const done = [];
    const bump = (tx) => [
      {
        table: lists,
        query: tx.update(lists).set({ count: sql`count + 10` }).returning(),
        done: (count) => done.push(count),
      },
    ];
    steps.aFirst = { update: () => ({ followUp: sendTogether(bump) }) };
    steps.zLast = steps.aFirst;
    await updateRows(t.db, tasks, { id: 1 }, { list: 1 });
    expect([done, await counts()]).toEqual([
      [2, 2],
      [23, 21],
    ]);
  });
});
