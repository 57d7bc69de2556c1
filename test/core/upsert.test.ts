import { eq, sql } from 'drizzle-orm';
import {
  bigint,
  boolean,
  integer,
  json,
  jsonb,
  numeric,
  pgTable,
  text,
  timestamp,
  unique,
  uniqueIndex,
} from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => c.idColumn({ type: 'identity' });
const productColumns = () => ({
  ...id(),
  sku: c.normalized(text('sku').notNull(), 'upcase'),
  name: text('name').notNull(),
  price: numeric('price', { precision: 8, scale: 2 }),
  stock: integer('stock').notNull().default(3),
  big: bigint('big', { mode: 'bigint' }),
  meta: json('meta'),
  data: jsonb('data'),
  labels: text('labels').array(),
  seenAt: timestamp('seen_at', { withTimezone: true }),
  ...c.tenantColumn(),
  ...c.actorColumns(),
  ...c.versionColumn(),
  ...c.softDeleteColumns(),
  ...c.timestampColumns(),
});
const bySku = (t) => [...c.concernIndexes(t), unique().on(t.tenantId, t.sku)];
// One table for each way in which an upsert runs.
const plain = pgTable('plain', productColumns(), bySku);
const slugged = pgTable('slugged', { ...productColumns(), ...c.slugColumn({ from: 'name' }) }, bySku);
const audited = pgTable('audited', productColumns(), bySku);
const log = c.auditTable();
c.withAudit(audited, log);

const boards = pgTable('boards', { id: integer('id').primaryKey(), ...c.counterColumn() });
const cards = pgTable(
  'cards',
  {
    ...id(),
    code: text('code').notNull().unique(),
    title: text('title').notNull(),
    boardId: integer('board_id').references(() => boards.id),
    ...c.slugColumn({ from: 'title' }),
    ...c.positionColumn({ scope: 'boardId' }),
    ...c.sequenceColumns(),
    ...c.softDeleteColumns({ cascade: () => [notes.cardId] }),
  },
  (t) => c.concernIndexes(t),
);
const notes = pgTable('notes', {
  ...id(),
  cardId: bigint('card_id', { mode: 'number' }).references(() => cards.id),
  ...c.softDeleteColumns(),
});
c.withCounter(cards, 'boardId', boards.count);
let heard = [];
const hear = (name) => (call) => void heard.push([name, (call.values ?? call.rows).map(({ code }) => code).join()]);
c.withHooks(cards, {
  ...Object.fromEntries(
    ['beforeCreate', 'afterCreate', 'beforeUpdate', 'afterUpdate', 'afterRestore'].map((name) => [name, hear(name)]),
  ),
  validateUpdate: ({ title }) => (title === '' ? [{ field: 'title', message: 'is empty' }] : []),
});

const users = pgTable(
  'users',
  { ...id(), email: text('email'), handle: text('handle'), name: text('name'), ...c.softDeleteColumns() },
  (t) => [c.uniqueWhileLive(t, t.email), uniqueIndex('users_handle').on(sql`lower(${t.handle})`)],
);
const keyless = pgTable(
  'keyless',
  { a: integer('a'), b: text('b').notNull(), on: boolean('on'), ...c.tenantColumn() },
  (t) => [unique().on(t.a, t.b).nullsNotDistinct()],
);

const t = useDatabase({ plain, slugged, audited, log, boards, cards, notes, users, keyless });
const acme = (actor = 'me') => c.scoped(t.db, { tenant: 'acme', actor });
const of = (result, key = 'sku') =>
  Object.fromEntries(
    Object.entries(result).flatMap(([name, rows]) => (rows.length ? [[name, rows.map((row) => row[key])]] : [])),
  );
beforeEach(() => {
  heard = [];
});

describe.each(Object.entries({ plain, slugged, audited }))('on the %s table', (_, table) => {
  const upsert = (rows, options?, db = acme()) => c.upsertRows(db, table, rows, { on: 'sku', ...options });
  const stored = () => t.db.select().from(table).orderBy(table.tenantId, table.sku);
  const named = (name, ...skus) => skus.map((sku) => ({ sku, name }));

  test('each row is created, updated, unchanged or skipped', async () => {
    await upsert(named('Old', 'a', 'b', 'c', 'z'));
    await upsert(named('Theirs', 'a', 'e'), {}, c.scoped(t.db, { tenant: 'other' }));
    await c.softDelete(acme(), table, eq(table.sku, 'c'));
    const before = await stored();
    const rows = [...named('New', 'z', 'e', 'c', 'a', 'd'), ...named('Old', 'b')];
    const result = await upsert(rows, {}, acme('you'));
    expect(of(result)).toEqual({ created: ['E', 'D'], updated: ['Z', 'A'], unchanged: ['B'], skipped: ['c'] });
    expect(result.skipped[0]).toBe(rows[2]);
    const after = await stored();
    expect([result.updated[1], result.unchanged[0], result.created[1]]).toEqual([after[0], before[1], after[3]]);
    expect(after[0]).toMatchObject({ name: 'New', version: 2, createdBy: 'me', updatedBy: 'you' });
    expect(after[3]).toMatchObject({ tenantId: 'acme', version: 1, stock: 3, createdBy: 'you' });
    expect([after.slice(1, 3), after.slice(6)]).toEqual([before.slice(1, 3), before.slice(4)]);
    expect(await upsert(rows, { returning: false })).toEqual({ created: 0, updated: 0, unchanged: 5, skipped: 1 });
  });

  test('values of every type are compared as they are stored', async () => {
    const values = {
      big: 2n ** 60n,
      meta: { a: [1] },
      data: { b: '"\\', a: 1 },
      labels: ['x,"y'],
      seenAt: new Date(5),
    };
    const row = { sku: 'a', name: 'A', price: '1.504', ...values };
    expect((await upsert([row])).created).toMatchObject([{ ...values, price: '1.50' }]);
    const same = await upsert([{ ...row, price: 1.5, data: { a: 1, b: '"\\' }, version: 7 }]);
    expect(same.unchanged).toEqual(await stored());
    for (const key of Object.keys(values)) {
      expect((await upsert([{ sku: 'a', [key]: null }])).updated).toMatchObject([{ ...values, [key]: null }]);
      expect((await upsert([{ sku: 'a', [key]: values[key] }])).updated).toMatchObject([values]);
    }
  });

  test('only what a row gives, and what update allows, is overwritten', async () => {
    await upsert(['a', 'b'].map((sku) => ({ sku, name: 'Old', stock: 9 })));
    await upsert([
      { sku: 'a', name: 'New' },
      { sku: 'b', stock: sql`2 * 2` },
      { sku: 'c', name: 'C' },
      { sku: 'd', name: 'D', stock: 1 },
    ]);
    const brief = async () => (await stored()).map(({ name, stock }) => `${name} ${stock}`);
    expect(await brief()).toEqual(['New 9', 'Old 4', 'C 3', 'D 1']);
    const rows = ['a', 'b', 'e'].map((sku) => ({ sku, name: 'Last', stock: 4 }));
    expect(of(await upsert(rows.slice(0, 2), { update: ['stock'] }))).toEqual({ updated: ['A'], unchanged: ['B'] });
    expect(of(await upsert(rows, { update: [] }))).toEqual({ created: ['E'], unchanged: ['A', 'B'] });
    expect(await brief()).toEqual(['New 4', 'Old 4', 'C 3', 'D 1', 'Last 4']);
  });

  test('withDeleted restores a match, with its new values', async () => {
    await c.softDelete(
      acme(),
      table,
      (await upsert(named('Old', 'a', 'b'))).created.map(({ id }) => ({ id })),
    );
    const { updated } = await upsert([...named('New', 'a'), ...named('Old', 'b')], { withDeleted: true });
    expect(updated).toMatchObject([
      { name: 'New', deletedAt: null, version: 3 },
      { name: 'Old', deletedAt: null },
    ]);
  });

  test.each([
    ['one key twice', named('New', 'a', 'n', 'N'), c.ValidationError, 'The rows at index 1 and 2 have the same'],
    ['no key', [...named('New', 'a'), { name: 'New' }], c.ValidationError, 'The row at index 1: sku is required'],
    [
      'an incomplete new row',
      [
        { sku: 'a', stock: 1 },
        { sku: 'n', stock: 1 },
      ],
      c.ValidationError,
      'name',
    ],
    ['another tenant', [{ sku: 'a', name: 'New', tenantId: 'other' }], c.ScopeError, 'tenant'],
  ])('%s writes nothing', async (_, rows, type, message) => {
    const { created } = await upsert(named('Old', 'a'));
    const error = await upsert(rows).catch((thrown) => thrown);
    expect([error instanceof type, error.message]).toEqual([true, expect.stringContaining(message)]);
    expect(await stored()).toEqual(created);
  });

  test('the statements do not grow with the rows', async () => {
    const counts = [];
    for (const size of [100, 1000]) {
      const rows = (name) =>
        Array.from({ length: size }, (_, n) => ({ sku: `${size}-${n}`, name: `${name} ${size} ${n}` }));
      await upsert(rows('Old').slice(size / 2));
      counts.push((await t.record(() => upsert(rows('New')))).length);
    }
    expect(counts).toEqual(table === plain ? [1, 1] : [counts[0], counts[0]]);
  });

  test('findOrCreateRow', async () => {
    const find = (name, options?) => c.findOrCreateRow(acme(), table, { sku: 'a', name }, { on: 'sku', ...options });
    const { row, created } = await find('First');
    expect([created, row.name]).toEqual([true, 'First']);
    expect(await t.record(async () => expect(await find('Second')).toEqual({ row, created: false }))).toHaveLength(1);
    await c.softDelete(acme(), table, row);
    await expect(find('Third')).rejects.toThrow(c.ConflictError);
    const restored = await find('Third', { withDeleted: true });
    expect(restored).toMatchObject({ created: false, row: { id: row.id, name: 'First', deletedAt: null } });
  });

  test('updateEach gives each row its own changes, within reach', async () => {
    const [a, b, gone, idle] = (await upsert(named('Old', 'a', 'b', 'c', 'd'))).created;
    const [theirs] = (await upsert(named('Old', 'a'), {}, c.scoped(t.db, { tenant: 'other' }))).created;
    await c.softDelete(acme(), table, gone);
    const rows = [
      { id: `${b.id}`, data: { n: 1 }, labels: ['x'], sku: 'bb' },
      ...[a, gone, theirs, { id: 99 }, { id: 'none' }].map(({ id }) => ({ id, name: 'New' })),
      { id: idle.id },
    ];
    const sent = await t.record(async () =>
      expect(await c.updateEach(acme('you'), table, rows)).toMatchObject([
        { id: b.id, sku: 'BB', name: 'Old', data: { n: 1 }, labels: ['x'], version: 2, updatedBy: 'you' },
        { id: a.id, sku: 'A', name: 'New', data: null, version: 2 },
      ]),
    );
    if (table === plain) expect(sent).toHaveLength(1);
    expect((await stored()).map(({ name, version }) => name + version)).toEqual([
      'New2',
      'Old2',
      'Old2',
      'Old1',
      'Old1',
    ]);
    const options = { returning: false, withDeleted: true, where: eq(table.name, 'Old') };
    expect(await c.updateEach(acme(), table, rows.slice(1), options)).toBe(1);
    await expect(c.updateEach(acme(), table, [rows[1], { id: `0${a.id}`, stock: 1 }])).rejects.toThrow(
      c.ValidationError,
    );
    await expect(c.updateEach(acme(), table, [{ name: 'New' }])).rejects.toThrow(c.TargetError);
    await expect(c.updateEach(acme(), table, [{ id: a.id, nmae: 'New' }])).rejects.toThrow('nmae is not a column');
    expect(await c.updateEach(acme(), table, [])).toEqual([]);
  });
});

test('a slug follows its source, and costs an upsert nothing where that stays', async () => {
  const upsert = (name, stock) =>
    c.upsertRows(
      acme(),
      slugged,
      [
        { sku: 'a', name, stock },
        { sku: 'b', name: 'B', stock },
      ],
      { on: 'sku' },
    );
  await upsert('A', 1);
  expect(await t.record(() => upsert('A', 2))).toHaveLength(4);
  const { updated } = await upsert('New', 3);
  expect(updated).toMatchObject([
    { slug: 'new', stock: 3, version: 3 },
    { slug: 'b', stock: 3, version: 3 },
  ]);
});

describe('with lists, numbers, counters and hooks', () => {
  const card = (code, boardId, title = 'Go') => ({ code, boardId, title });
  const upsert = (rows, options?) => c.upsertRows(t.db, cards, rows, { on: 'code', ...options });
  const counts = async () => (await t.db.select().from(boards).orderBy(boards.id)).map(({ count }) => count);
  beforeEach(async () => {
    await t.db.insert(boards).values([{ id: 1 }, { id: 2 }]);
    await upsert([card('a', 1), card('b', 1), card('c', 2)]);
    heard = [];
  });

  test('nothing is spent on a row that exists, and each hook runs once for its own rows', async () => {
    const result = await upsert([card('a', 2), { ...card('b', 1), slug: null }, card('n', 1)]);
    expect(result).toMatchObject({
      created: [{ code: 'n', slug: 'go-4', sequence: 4, position: 2 }],
      updated: [{ code: 'a', slug: 'go', sequence: 1, position: 2 }],
      unchanged: [{ code: 'b', slug: 'go-2', position: 1 }],
    });
    expect(heard).toEqual([
      ['beforeCreate', 'n'],
      ['afterCreate', 'n'],
      ['beforeUpdate', 'a'],
      ['afterUpdate', 'a'],
    ]);
    expect(await counts()).toEqual([2, 2]);
  });

  test('a restore cascades', async () => {
    await c.createRow(t.db, notes, { cardId: 1 });
    await c.softDelete(t.db, cards, { id: 1 });
    const { updated } = await upsert([card('a', 2), card('b', 1, 'New')], { withDeleted: true });
    expect(updated).toMatchObject([{ deletedAt: null, boardId: 2, position: 2 }, { title: 'New' }]);
    expect([await counts(), await t.db.$count(notes, c.notDeleted(notes))]).toEqual([[1, 2], 1]);
    expect(heard.filter(([name]) => name.startsWith('after'))).toEqual([
      ['afterUpdate', 'b'],
      ['afterRestore', 'a'],
    ]);
  });

  test("a validator names the row by the caller's index, before any hook", async () => {
    await expect(upsert([card('n', 1), card('a', 1, '')])).rejects.toThrow('The row at index 1: title is empty');
    expect(heard).toEqual([]);
  });

  test('updateEach works out SQL for the concerns', async () => {
    const rows = [1, 3].map((id) => ({ id, boardId: sql`${cards.boardId} + ${id === 1 ? 1 : -1}` }));
    expect(await c.updateEach(t.db, cards, rows)).toMatchObject([
      { boardId: 2, position: 1 },
      { boardId: 1, position: 2 },
    ]);
    expect(await counts()).toEqual([2, 1]);
  });
});

test('a partial index matches only the rows that it covers, and an expression is worked out', async () => {
  const upsert = (rows, on) => c.upsertRows(t.db, users, rows, { on });
  await c.softDelete(t.db, users, (await upsert([{ email: 'a' }], 'email')).created);
  expect(of(await upsert([{ email: 'a', handle: 'Ann' }], 'email'), 'id')).toEqual({ created: [2] });
  expect(of(await upsert([{ email: 'a', name: 'A' }], ['email']), 'id')).toEqual({ updated: [2] });
  expect((await upsert([{ handle: 'ANN', name: 'B' }], 'handle')).updated).toMatchObject([{ id: 2, handle: 'Ann' }]);
  expect(of(await upsert([{ id: 2, name: 'C' }, { name: 'D' }, { name: 'E' }], 'id'), 'id')).toEqual({
    updated: [2],
    created: [3, 4],
  });
  await expect(upsert([{ email: 'b', handle: 'ann' }], 'email')).rejects.toThrow(c.ConflictError);
  await expect(upsert([], 'name')).rejects.toThrow('Use one of: (id), (email), (handle).');
});

test.each([[[]], [[{ b: 'x', a: 1 }]]])(
  "a table without a primary key, a NULL in the key, and another tenant's row",
  async (more) => {
    await t.db.insert(keyless).values([
      { b: 'x', tenantId: 'acme' },
      { b: 'y', tenantId: 'other' },
    ]);
    const rows = [...['x', 'y'].map((b) => ({ b, on: true })), ...more];
    const result = await c.upsertRows(acme(), keyless, rows, { on: ['a', 'b'] });
    expect(result).toMatchObject({ updated: [{ b: 'x', on: true }], skipped: [{ b: 'y' }], created: more });
  },
);

describe('updateEach of many rows', () => {
  const fill = `insert into plain (sku, name, tenant_id, version) select n, 'Old', 'acme', n from generate_series(1, 1500) n`;
  const each = (make) => Array.from({ length: 1500 }, (_, n) => ({ id: n + 1, ...make(n + 1) }));
  beforeEach(() => t.query(fill));

  test('checks the version of each', async () => {
    const stale = each((n) => ({ version: n === 700 ? 1 : n, name: 'New' }));
    await expect(c.updateEach(t.db, plain, stale)).rejects.toThrow(c.StaleRowError);
    const rows = each((n) => ({ version: n, name: n > 1 ? 'New' : undefined }));
    const sent = await t.record(async () =>
      expect(await c.updateEach(t.db, plain, rows, { returning: false })).toBe(1499),
    );
    expect(sent.join().length).toBeLessThan(10_000);
    expect(await t.db.$count(plain, sql`version = id + 1 and name = 'New'`)).toBe(1499);
  });

  test('sends SQL in batches', async () => {
    const rows = each((n) => ({ stock: n === 2 ? sql`default` : sql`${plain.stock} + ${n}` }));
    const sent = await t.record(() => c.updateEach(t.db, plain, rows));
    expect(sent.filter((text) => text.startsWith('update'))).toHaveLength(3);
    expect(await t.db.$count(plain, sql`stock = case id when 2 then 3 else 3 + id end`)).toBe(1500);
  });
});
