import { eq, sql } from 'drizzle-orm';
import { json, jsonb, numeric, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  actorColumns,
  allRows,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  idColumn,
  managed,
  positionColumn,
  publish,
  publishColumns,
  ScopeError,
  scoped,
  softDelete,
  softDeleteColumns,
  stateColumn,
  timestampColumns,
  transition,
  updateEach,
  updateRows,
  upsertRows,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const MACHINE = {
  states: ['draft', 'issued', 'void'],
  transitions: { issue: { from: 'draft', to: 'issued' }, void: { to: 'void' } },
  stamps: ['issued'],
};
const FIXED = ['total', 'buyer', 'lines', 'raw', 'tags', 'due', 'publishedAt', 'deletedAt'];
const table = (name, options, more = {}) =>
  pgTable(
    name,
    {
      ...idColumn({ type: 'identity' }),
      code: text('code').unique(),
      note: text('note'),
      buyer: text('buyer'),
      total: numeric('total', { precision: 10, scale: 2 }),
      lines: jsonb('lines'),
      raw: json('raw'),
      tags: text('tags').array(),
      due: timestamp('due', { withTimezone: true }).default(sql`'2020-01-01 00:00:00.123456+00'::timestamptz`),
      ...stateColumn({ ...MACHINE, ...options }),
      ...publishColumns(),
      ...softDeleteColumns(),
      ...more,
    },
    (t) => concernIndexes(t),
  );
const bills = table('bills', { strict: true, frozen: { issued: FIXED, void: ['buyer'] } });
const loose = table('loose', { frozen: { issued: ['total'] } });
const hooked = table('hooked', { strict: true, frozen: { issued: ['total'] } });
withHooks(hooked, {
  beforeCreate({ values }) {
    for (const row of values) if (row.note === 'skip') row.state = 'issued';
  },
  beforeUpdate: ({ tx, rows }) => transition(tx, hooked, rows, 'issue'),
});

const t = useDatabase({ bills, loose, hooked });
const CONTENT = { total: '10.00', buyer: 'Ada', lines: { tea: 1, bun: [2] }, raw: [{ a: 1 }], tags: ['a'] };
const draft = () => createRow(t.db, bills, { code: 'a', ...CONTENT });
const issued = async () => (await transition(t.db, bills, await draft(), 'issue'))[0];
const stored = async () => (await t.db.select().from(bills))[0];

const upsert = (db, set) => {
  const excluded = Object.keys(set).map((key) => [key, sql.raw(`excluded.${key}`)]);
  return db
    .insert(bills)
    .values({ code: 'a', ...set })
    .onConflictDoUpdate({ target: bills.code, set: Object.fromEntries(excluded) });
};
const WRITES = Object.entries({
  'updateRows on a row': (set) => updateRows(t.db, bills, { id: 1 }, set),
  'updateRows on a condition': (set) => updateRows(t.db, bills, allRows, set, { returning: false }),
  updateEach: (set) => updateEach(t.db, bills, [{ id: 1, ...set }]),
  upsertRows: (set) => upsertRows(t.db, bills, [{ code: 'a', ...set }], { on: 'code' }),
  'a managed update': (set) => managed(t.db).update(bills).set(set).where(eq(bills.id, 1)),
  'a managed upsert': (set) => upsert(managed(t.db), set),
});

test.each(WRITES)('%s changes a frozen column only while the row is a draft', async (_, write) => {
  await draft();
  await write({ total: '11' });
  const [row] = await transition(t.db, bills, allRows, 'issue');
  const changes = { total: 12, buyer: 'ADA', lines: { tea: 1, bun: [] }, raw: null, tags: [], due: new Date() };
  for (const [field, value] of [...Object.entries(changes), ['total', null], ['total', sql`12`]]) {
    const error = await write({ buyer: 'Ada', note: 'lost', [field]: value }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ValidationError);
    expect(error.details).toEqual([{ field, message: 'cannot change in the state "issued"' }]);
  }
  expect(await stored()).toEqual(row);
});

test.each(WRITES)('%s may write the present values', async (_, write) => {
  const row = await issued();
  await write({ total: 10, buyer: 'Ada', due: row.due, state: 'issued' });
  await write({ ...CONTENT, lines: { bun: [2], tea: 1 }, total: sql`5 + 5`, note: 'kept' });
  expect(await stored()).toEqual({ ...row, note: 'kept' });
});

test.each(WRITES)('%s cannot change a strict state', async (_, write) => {
  await draft();
  for (const state of ['issued', sql`'void'`])
    await expect(write({ state })).rejects.toThrow('can only change by a transition');
  expect(await stored()).toMatchObject({ state: 'draft', issuedAt: null });
});

test('an edit of one row stays one statement, and each state has its own columns', async () => {
  const row = await draft();
  expect(await t.record(() => updateRows(t.db, bills, row, { total: '1', state: 'draft' }))).toHaveLength(1);
  expect(await t.record(() => transition(t.db, bills, row, 'void'))).toHaveLength(1);
  await updateRows(t.db, bills, row, { total: '2' });
  await expect(updateRows(t.db, bills, row, { buyer: 'Bo' })).rejects.toThrow('in the state "void"');
});

test('one frozen row among many leaves all as they were, in a transaction that goes on', async () => {
  await createRows(t.db, bills, Array(500).fill({ total: '1' }));
  await transition(t.db, bills, { id: 400 }, 'issue');
  await t.db.transaction((tx) => expect(updateRows(tx, bills, allRows, { total: '2' })).rejects.toThrow('total'));
  expect(await t.db.$count(bills, eq(bills.total, '1'))).toBe(500);
});

test('the state before the write decides', async () => {
  const row = await createRow(t.db, loose, { total: '1' });
  await updateRows(t.db, loose, row, { state: 'issued', total: '2' });
  await expect(updateRows(t.db, loose, row, { state: 'draft', total: '3' })).rejects.toThrow(ValidationError);
  await managed(t.db).update(loose).set(transition.values(loose, 'void'));
  expect(await updateRows(t.db, loose, row, { total: '3' })).toMatchObject([{ state: 'void', total: '3.00' }]);
});

test('other verbs keep to the rules, and `.values` cannot', async () => {
  const row = await issued();
  await expect(publish(t.db, bills, row)).rejects.toThrow('publishedAt');
  await expect(softDelete(t.db, bills, allRows)).rejects.toThrow('deletedAt');
  await expect(managed(t.db).delete(bills)).rejects.toThrow('deletedAt');
  expect(() => publish.values(bills)).toThrow(ConfigError);
  expect(() => transition.values(bills, 'void')).toThrow(ConfigError);
  expect(await stored()).toEqual(row);
});

test('a new row of a strict machine has the default state', async () => {
  for (const create of [
    () => createRow(t.db, bills, { state: 'issued' }),
    () => createRows(t.db, bills, [{}, { state: sql`'void'` }]),
    () => upsertRows(t.db, bills, [{ code: 'a', state: 'issued' }], { on: 'code' }),
    () => managed(t.db).insert(bills).values({ state: 'issued' }),
    () => createRow(t.db, hooked, { note: 'skip' }),
  ])
    await expect(create()).rejects.toThrow('must be "draft" in a new row');
  expect(await t.db.$count(bills)).toBe(0);
  expect(await t.record(() => createRow(t.db, bills, { state: 'draft' }))).toHaveLength(1);
});

test('a hook that freezes the row stops its own update', async () => {
  const row = await createRow(t.db, hooked, { total: '1' });
  await expect(updateRows(t.db, hooked, row, { total: '2' })).rejects.toThrow(ValidationError);
});

test('a scoped database refuses the ordinary writes that it cannot check', async () => {
  const db = scoped(t.db);
  await db.insert(bills).values({ code: 'a', state: 'draft', total: '1' });
  await db.update(bills).set({ note: 'fine' });
  for (const write of [
    () => db.insert(bills).values({ state: 'issued' }),
    () => db.update(bills).set({ state: 'issued' }),
    () => db.update(bills).set({ total: null }),
    () => upsert(db, { total: '2' }),
    () => upsert(db, { state: 'draft' }),
  ])
    await expect(async () => write()).rejects.toThrow(ScopeError);
  await db.update(loose).set({ state: 'issued' });
});

test('a managed database still stamps', async () => {
  const db = managed(t.db);
  expect((await db.insert(loose).values({ state: 'issued' }).returning())[0].issuedAt).toBeInstanceOf(Date);
});

test('bad options are refused', async () => {
  for (const options of [{ strict: 1 }, { frozen: ['total'] }, { frozen: { paid: [] } }, { frozen: { void: 'note' } }])
    expect(() => stateColumn({ ...MACHINE, ...options })).toThrow(ConfigError);
  const more = () => ({ ...timestampColumns(), ...positionColumn(), ...actorColumns() });
  for (const [key, problem] of Object.entries({
    totl: 'names no column',
    state: 'Use strict',
    updatedAt: 'changes by itself',
    updatedBy: 'changes by itself',
    position: 'changes by itself',
  }))
    await expect(createRow(t.db, table('bad', { frozen: { void: [key] } }, more()), {})).rejects.toThrow(problem);
});
