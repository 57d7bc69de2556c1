import { readFileSync } from 'node:fs';
import { eq, sql } from 'drizzle-orm';
import { boolean, integer, jsonb, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { defineTables } from '../together/schema.js';

const SOON = new Date('2100-01-01T00:00:00Z');

describe.each(['position', 'rank'] as const)('a table with every concern and a %s', (list) => {
  const schema = defineTables(list);
  const { folders, items, notes, auditLog } = schema;
  const t = useDatabase(schema);
  const as = (actor) => c.scoped(t.db, { tenant: 'a', actor });

  /** A row in which no concern's column is as in a new one. */
  async function wornItem() {
    const db = as('ann');
    const folder = await c.createRow(db, folders, {});
    const old = new Date('2020-01-01T00:00:00Z');
    const times = { createdAt: old, updatedAt: old, startsAt: old, endsAt: SOON, expiresAt: SOON };
    const parent = await c.createRow(db, items, { title: 'Parent', folderId: folder.id });
    const values = {
      title: 'Plan',
      folderId: folder.id,
      parentId: parent.id,
      pin: '1234',
      secretNote: 'psst',
      tags: ['x'],
      ...times,
    };
    const { id } = await c.createRow(db, items, values);
    await c.createRows(db, notes, [{ itemId: id }, { itemId: id }]);
    for (const verb of [c.publish, c.enable, c.lockAccess, c.recordFailedAttempt]) await verb(db, items, { id });
    await c.issueSecret(db, items, { id });
    await c.transition(db, items, { id }, 'pay');
    await t.db.update(items).set({ failedAttempts: 1, updatedAt: old }).where(eq(items.id, id));
    return { folder, item: await c.findRow(db, items, id) };
  }

  test('each column is kept or starts anew, as docs/copies.md says', async () => {
    const { item } = await wornItem();
    const copy = await c.duplicateRow(as('bob'), items, item);
    expect(
      Object.keys(copy)
        .filter((key) => JSON.stringify(copy[key]) === JSON.stringify(item[key]))
        .sort(),
    ).toEqual(
      'deletedAt enabled endsAt expiresAt folderId parentId pin search secretNote startsAt tags tenantId title'.split(
        ' ',
      ),
    );
    expect(copy).toMatchObject({
      slug: 'plan-2',
      number: 'N-003',
      publishedAt: null,
      state: 'open',
      paidAt: null,
      secret: null,
      version: 1,
      notesCount: 0,
      failedAttempts: 0,
      lockedAt: null,
      createdBy: 'bob',
      updatedBy: 'bob',
    });
    expect(copy[list] > item[list]).toBe(true);
    expect(await c.findRow(as('bob'), items, item.id)).toEqual(item);
    expect(await c.checkDatabase(t.db, schema)).toEqual([]);
  });

  test('a whole folder is copied with true counters and an entry for each row', async () => {
    const { folder } = await wornItem();
    const copy = await c.duplicateRow(as('bob'), folders, folder, { children: [items.folderId, notes.itemId] });
    expect(copy.itemsCount).toBe(2);
    const [parent, plan] = await t.db.select().from(items).where(eq(items.folderId, copy.id)).orderBy(items[list]);
    expect(plan).toMatchObject({ title: 'Plan', parentId: parent.id, notesCount: 2, slug: 'plan-2', version: 1 });
    const entries = await t.db.select().from(auditLog).where(eq(auditLog.actor, 'bob'));
    expect(entries.map(({ event }) => event)).toEqual(Array(4).fill('create'));
    expect(await c.checkDatabase(t.db, schema)).toEqual([]);
  });
});

test('the docs say what a copy gets from every column set and wrapper', () => {
  const page = readFileSync(new URL('../../docs/copies.md', import.meta.url), 'utf8');
  const table = page.slice(page.indexOf('## What a copy gets'), page.indexOf('### Plain columns'));
  const sets = Object.keys(c).filter((name) => /^(?!public)[a-z][a-zA-Z]*Columns?$/.test(name));
  expect(sets.length).toBeGreaterThan(20);
  expect([...sets, 'normalized', 'hidden', 'encrypted'].filter((name) => !table.includes(`\`${name}\``))).toEqual([]);
});

describe("a user's concerns", () => {
  const set = (definition) => c.defineConcern(definition).columns();
  const things = pgTable('things', {
    ...c.idColumn({ type: 'identity' }),
    ...set({ name: 'address', columns: () => ({ city: text() }) }),
    ...set({
      name: 'vote',
      events: ['vote'],
      columns: () => ({ votes: integer().default(0), topic: text().notNull() }),
    }),
    ...set({ name: 'star', events: ['star'], copy: 'keep', columns: () => ({ stars: integer() }) }),
    ...set({ name: 'visit', copy: 'reset', columns: () => ({ visits: integer() }) }),
    ...set({
      name: 'origin',
      columns: () => ({ origin: integer() }),
      copy: ({ keys }) => ({ values: (source) => ({ [keys.origin]: source.id }) }),
    }),
    mark: c.normalized(text('mark'), (value) => `${value}!`),
  });
  const t = useDatabase({ things });

  test('keep plain data, start anew what their verbs write, and can say otherwise', async () => {
    const values = { city: 'Oslo', votes: 3, topic: 'tea', stars: 5, visits: 9, mark: 'hi' };
    const thing = await c.createRow(t.db, things, values);
    const expected = { ...values, id: 2, votes: 0, visits: null, origin: 1, mark: 'hi!' };
    expect(await c.duplicateRow(t.db, things, thing)).toEqual(expected);
    const given = await c.duplicateRow(t.db, things, thing, {
      values: { mark: 'ho', origin: sql`7`, city: undefined },
    });
    expect(given).toMatchObject({ mark: 'ho!', origin: 7, city: 'Oslo' });
  });

  test('a copy that means nothing is refused', async () => {
    const odd = pgTable('things', {
      id: integer('id').primaryKey(),
      ...set({ name: 'odd', copy: true, columns: () => ({ city: text() }) }),
    });
    await expect(c.duplicateRow(t.db, odd, { id: 1 })).rejects.toThrow(/has a copy that is not/);
  });
});

describe('adopted columns', () => {
  const columns = {
    defaulted: boolean().notNull().default(true),
    required: boolean().notNull(),
    stamped: timestamp().defaultNow(),
  };
  const tables = Object.fromEntries(
    Object.entries(columns).map(([name, column]) => [
      name,
      pgTable(name, { ...c.idColumn(), ...c.publishColumns({ column }) }),
    ]),
  );
  const t = useDatabase(tables);

  test.each(Object.keys(columns))('the copy is a draft where the column is %s', async (name) => {
    const row = await c.createRow(t.db, tables[name], name === 'required' ? { publishedAt: true } : {});
    expect(row.publishedAt).toBeTruthy();
    expect((await c.duplicateRow(t.db, tables[name], row)).publishedAt).toBe(name === 'stamped' ? null : false);
  });
});

describe('with encryption, history and erasure', () => {
  const [OLD, NEW] = [1, 2].map((byte) => Buffer.alloc(32, byte).toString('base64'));
  let ring = [OLD];
  const keys = () => ring;
  const log = c.auditTable();
  const people = pgTable('people', {
    ...c.idColumn({ type: 'identity' }),
    up: integer('up').references(() => people.id),
    name: text('name'),
    code: c.encrypted(
      c.normalized(text('code'), (value) => `${value}!`),
      { keys, lookup: true },
    ),
    notes: c.encrypted(text('notes'), { keys }),
    facts: c.encrypted(jsonb('facts'), { keys, lookup: true }),
  });
  c.withAudit(people, log);
  const t = useDatabase({ people, log });

  test('encrypted values are kept, under the newest key', async () => {
    const values = { code: 'secret', notes: 'secret', facts: { a: 'secret' } };
    const root = await c.createRow(t.db, people, values);
    await c.createRow(t.db, people, { ...values, up: root.id });
    ring = [NEW, OLD];
    await c.duplicateRow(t.db, people, root, { children: [people.up] });
    await c.duplicateRow(t.db, people, root);
    await c.hardDelete(t.db, people, [{ id: 1 }, { id: 2 }]);
    ring = [NEW];
    const copies = await t.db.select().from(people).where(c.matchesEncrypted(people.code, 'secret'));
    expect(copies).toMatchObject(Array(3).fill({ ...values, code: 'secret!' }));
    expect(JSON.stringify([await t.query('table people'), await t.db.select().from(log)])).not.toContain('secret');
  });

  test('a copy has a history of its own, which an erasure of its source leaves alone', async () => {
    const source = await c.createRow(t.db, people, { name: 'Ann' });
    const copy = await c.duplicateRow(t.db, people, source);
    const [created] = await c.auditTrail(t.db, people, copy);
    await c.updateRows(t.db, people, copy, { name: 'Bea' });
    await c.eraseRows(t.db, people, source, { name: null });
    expect(await c.revertTo(t.db, people, copy, created)).toEqual([copy]);
  });
});

describe('a numbered, frozen document', () => {
  const invoices = pgTable(
    'invoices',
    {
      ...c.idColumn(),
      cents: integer('cents').notNull(),
      ...c.sequenceColumns({ onCreate: false, reset: 'year', date: 'issuedAt' }),
      ...c.stateColumn({
        states: ['draft', 'issued'],
        transitions: { issue: { from: 'draft', to: 'issued' } },
        stamps: ['draft', 'issued'],
        strict: true,
        frozen: { issued: ['cents'] },
      }),
    },
    (own) => c.concernIndexes(own),
  );
  c.withHooks(invoices, { beforeTransition: ({ tx, rows }) => c.assignNumber(tx, invoices, rows) });
  const t = useDatabase({ invoices });

  test('gives a draft without a number, which can be changed and issued', async () => {
    const draft = await c.createRow(t.db, invoices, { cents: 5, draftAt: new Date(0) });
    const [issued] = await c.transition(t.db, invoices, draft, 'issue');
    const copy = await c.duplicateRow(t.db, invoices, issued, { values: { cents: 6 } });
    expect(copy).toMatchObject({ cents: 6, state: 'draft', sequence: null, number: null, issuedAt: null });
    expect(copy.draftAt.getTime()).toBeGreaterThan(0);
    const skipping = c.duplicateRow(t.db, invoices, issued, { values: { state: 'issued' } });
    await expect(skipping).rejects.toThrow(c.ValidationError);
    expect(await c.transition(t.db, invoices, copy, 'issue')).toMatchObject([{ sequence: 2 }]);
  });
});

describe('children with random keys', () => {
  const orders = pgTable('orders', { ...c.idColumn({ type: 'identity' }) });
  const tableOf = (name, columns, id = {}) =>
    pgTable(
      name,
      { ...c.idColumn(id), orderId: integer('order_id').references(() => orders.id), name: text('name'), ...columns },
      (t) => c.concernIndexes(t),
    );
  const scope = 'orderId';
  const numbered = tableOf('numbered', { ...c.sequenceColumns({ scope }), ...c.timestampColumns() });
  const yearly = tableOf('yearly', c.sequenceColumns({ scope, reset: 'year' }));
  const listed = tableOf('listed', { ...c.sequenceColumns({ scope }), ...c.rankColumn({ scope }) });
  const timed = tableOf('timed', c.timestampColumns());
  const counted = tableOf('counted', c.timestampColumns(), { type: 'identity' });
  const t = useDatabase({ orders, numbered, yearly, listed, timed, counted });
  const NAMES = [...'abcdefghijkl'];
  const day = (index) => new Date(Date.UTC(2020, 0, 15 + index));

  test.each([
    ['numbers', numbered, (at) => ({ sequence: at + 1, createdAt: day(-at) }), [numbered.sequence]],
    [
      'numbers of several years',
      yearly,
      (at) => ({ sequence: (at % 6) + 1, number: `${at < 6 ? 2019 : 2020}-0000${(at % 6) + 1}` }),
      [yearly.sequence],
    ],
    ['list, before that of their numbers', listed, (at) => ({ sequence: 20 - at }), [c.byPosition(listed)].flat()],
    ['creation', timed, (at) => ({ createdAt: day(at) }), [timed.createdAt, timed.id]],
    ['keys where those count up', counted, (at) => ({ createdAt: day(-at) }), [counted.id]],
  ])('keep the order of their %s', async (_, table, valuesAt, order) => {
    const source = await c.createRow(t.db, orders, {});
    await c.createRows(
      t.db,
      table,
      NAMES.map((name, at) => ({ name, orderId: source.id, ...valuesAt(at) })),
    );
    const copy = await c.duplicateRow(t.db, orders, source, { children: [table.orderId] });
    const copies = await t.db
      .select()
      .from(table)
      .where(eq(table.orderId, copy.id))
      .orderBy(...order);
    expect(copies.map(({ name }) => name)).toEqual(NAMES);
  });
});

describe('lists', () => {
  const boards = pgTable('boards', { ...c.idColumn({ type: 'identity' }) });
  const scope = 'boardId';
  const kinds = {
    bottom: c.positionColumn({ scope }),
    top: c.positionColumn({ scope, addAt: 'top', startAt: 0 }),
    descending: c.positionColumn({ scope, direction: 'desc', addAt: 'top' }),
    single: c.positionColumn(),
    ranked: c.rankColumn({ scope }),
    ranked_top: c.rankColumn({ scope, addAt: 'top' }),
  };
  const tableOf = (name, columns) =>
    pgTable(name, {
      ...c.idColumn(),
      boardId: integer('board_id').references(() => boards.id),
      name: text('name'),
      ...columns,
    });
  const tables = Object.fromEntries(Object.entries(kinds).map(([name, columns]) => [name, tableOf(name, columns)]));
  const own = tableOf('own', c.positionColumn({ scope, managed: false }));
  const t = useDatabase({ boards, own, ...tables });

  test.each(Object.keys(kinds))('children keep their order: %s', async (name) => {
    const table = tables[name];
    const board = await c.createRow(t.db, boards, {});
    const rows = await c.createRows(
      t.db,
      table,
      [...'abcde'].map((each) => ({ name: each, boardId: board.id })),
    );
    await c.moveToTop(t.db, table, rows[2]);
    await c.moveToBottom(t.db, table, rows[1]);
    const copy = await c.duplicateRow(t.db, boards, board, { children: [table.boardId] });
    const namesIn = ({ id }) =>
      t.db
        .select({ name: table.name })
        .from(table)
        .where(eq(table.boardId, id))
        .orderBy(...[c.byPosition(table)].flat());
    expect(await namesIn(copy)).toHaveLength(5);
    expect(await namesIn(copy)).toEqual(await namesIn(board));
  });

  test('positions that are not managed are kept', async () => {
    const row = await c.createRow(t.db, own, { position: 40 });
    expect((await c.duplicateRow(t.db, own, row)).position).toBe(40);
  });
});

describe('a role under row-level security that may use no sequence', () => {
  const base = () => ({ ...c.idColumn({ type: 'identity' }), ...c.tenantColumn({ shared: true }) });
  const secured = (own) => [...c.concernIndexes(own), c.tenantPolicy(own)];
  const boards = pgTable('boards', base(), secured);
  const cards = pgTable(
    'cards',
    {
      ...base(),
      boardId: integer('board_id')
        .notNull()
        .references(() => boards.id),
      ...c.treeColumn({ type: 'identity' }),
      ...c.positionColumn({ scope: 'boardId' }),
    },
    secured,
  );
  c.withParent(cards, 'boardId');
  const t = useDatabase({ boards, cards });

  test('copies a shared row with its children, and is told what a tree needs', async () => {
    const board = await c.createRow(t.db, boards, {});
    const [card] = await c.createRows(t.db, cards, [{ boardId: board.id }, { boardId: board.id }]);
    const role = sql.identifier(`copier_${crypto.randomUUID()}`);
    const done = new Error('A role belongs to the whole server, so it is rolled back.');
    const run = t.db.transaction(async (tx) => {
      const setUp = [sql`create role ${role}`, sql`grant all on boards, cards to ${role}`, sql`set local role ${role}`];
      for (const statement of setUp) await tx.execute(statement);
      await c.withTenant(tx, 'a', async (db) => {
        const children = [cards.boardId];
        const copy = await c.duplicateRow(db, boards, board, { children });
        const copies = await db.select().from(cards).where(eq(cards.boardId, copy.id)).orderBy(cards.id);
        expect(copies).toMatchObject([1, 2].map((position) => ({ position, tenantId: 'a' })));
        expect(copies[0].id).not.toBe(card.id);
        await c.updateRows(db, cards, copies[1], { parentId: copies[0].id });
        await expect(c.duplicateRow(db, boards, copy, { children })).rejects.toThrow(/Grant USAGE/);
      });
      throw done;
    });
    await expect(run).rejects.toBe(done);
  });
});

describe('tenants', () => {
  const boards = pgTable('boards', {
    ...c.idColumn({ type: 'identity' }),
    ...c.tenantColumn({ shared: true }),
    ...c.publishColumns({ defaultScope: true }),
    ...c.softDeleteColumns(),
  });
  const boardId = () => integer('board_id').references(() => boards.id);
  const labels = pgTable('labels', {
    ...c.idColumn(),
    boardId: boardId(),
    name: text('name'),
    ...c.tenantColumn({ shared: true }),
  });
  const lanes = pgTable('lanes', { ...c.idColumn(), boardId: boardId(), ...c.publishColumns({ defaultScope: true }) });
  c.withParent(lanes, 'boardId', { inherit: true });
  const t = useDatabase({ boards, labels, lanes });
  const of = (tenant) => c.scoped(t.db, { tenant });
  const children = [labels.boardId, lanes.boardId];
  const publishedAt = new Date('2020-01-01T00:00:00Z');

  test("a missing, deleted, hidden or other tenant's row is not found", async () => {
    const [board, deleted, draft] = await c.createRows(of('a'), boards, [{ publishedAt }, { publishedAt }, {}]);
    await c.softDelete(of('a'), boards, deleted);
    const calls = [
      [of('b'), board],
      [of('a'), deleted],
      [of('a'), draft],
      [of('a'), { id: 99 }],
      [of('a'), { id: 'x' }],
      [of('a'), board, { where: sql`false` }],
    ];
    for (const [db, row, options] of calls)
      await expect(c.duplicateRow(db, boards, row, options)).rejects.toThrow(c.NotFoundError);
    await expect(c.duplicateRow(of('a'), boards, board, { values: { tenantId: 'b' } })).rejects.toThrow(c.ScopeError);
    await expect(c.duplicateRow(c.scoped(t.db, {}), boards, board)).rejects.toThrow(c.ScopeError);
    expect(await t.db.$count(boards)).toBe(3);
  });

  test('drafts come along, and go under a copy that the scope hides', async () => {
    const board = await c.createRow(of('a'), boards, { publishedAt });
    await c.createRows(of('a'), lanes, [{ boardId: board.id }, { boardId: board.id, publishedAt }]);
    const copy = await c.duplicateRow(of('a'), boards, board, { children });
    expect(copy).toMatchObject({ tenantId: 'a', publishedAt: null });
    expect(await t.db.$count(lanes, eq(lanes.boardId, copy.id))).toBe(2);
  });

  test('a copy cannot be put under a parent that the scope hides', async () => {
    const [board, draft] = await c.createRows(of('a'), boards, [{ publishedAt }, {}]);
    const lane = await c.createRow(of('a'), lanes, { boardId: board.id, publishedAt });
    const moved = c.duplicateRow(of('a'), lanes, lane, { values: { boardId: draft.id } });
    await expect(moved).rejects.toThrow(c.ValidationError);
  });

  test.each([
    ['a scoped database', () => of('a'), {}],
    ['values', () => t.db, { tenantId: 'a' }],
  ])("%s makes a shared row a tenant's own, without what others have added", async (_, db, values) => {
    const board = await c.createRow(t.db, boards, { publishedAt });
    const rows = [null, 'a', 'b'].map((tenantId) => ({ boardId: board.id, tenantId, name: `of ${tenantId}` }));
    await c.createRows(t.db, labels, rows);
    await c.createRow(t.db, lanes, { boardId: board.id });
    const copy = await c.duplicateRow(db(), boards, board, { children, values });
    expect(copy.tenantId).toBe('a');
    expect(await t.db.select().from(labels).where(eq(labels.boardId, copy.id)).orderBy(labels.name)).toMatchObject([
      { name: 'of a', tenantId: 'a' },
      { name: 'of null', tenantId: 'a' },
    ]);
    expect(await t.db.$count(lanes, eq(lanes.boardId, copy.id))).toBe(1);
  });
});
