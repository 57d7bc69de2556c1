import { eq, sql } from 'drizzle-orm';
import { integer, jsonb, pgEnum, pgSchema, pgTable, primaryKey, text, timestamp, varchar } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  allRows,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  defineConcern,
  hardDelete,
  idColumn,
  normalized,
  updateRows,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

let seen = [];
let plan = {};
beforeEach(() => {
  seen = [];
  plan = {};
});

const probing = defineConcern({
  name: 'probe',
  columns: () => ({ code: varchar({ length: 8 }) }),
  references: () => ({ from: 'title' }),
  indexes: ({ keys }, kit) => [kit.unique('code', [keys.code])],
  create: (_, write) => plan.create?.(write),
  update: (_, write) => plan.update?.(write),
  delete: (_, write) => plan.delete?.(write),
});

const shop = pgSchema('shop');
const mood = pgEnum('Mood Kind', ['calm', 'glad']);
const items = shop.table(
  'items',
  {
    ...idColumn({ type: 'identity' }),
    title: normalized(text('title').default(' no  title '), 'squish'),
    ...probing.columns(),
    mood: mood('mood'),
    data: jsonb('data'),
    labels: text('labels').array(),
  },
  (t) => concernIndexes(t),
);
const readings = pgTable(
  'readings',
  { sensor: text('sensor').notNull(), at: timestamp('at', { withTimezone: true }).notNull(), value: integer('value') },
  (t) => [primaryKey({ columns: [t.sensor, t.at] })],
);
withHooks(readings, { beforeUpdate() {}, beforeHardDelete() {} });
const lines = pgTable('lines', { body: text('body') });
withHooks(lines, { beforeUpdate() {}, beforeHardDelete() {} });

const t = useDatabase({ shop, mood, items, readings, lines });
const seed = () => createRows(t.db, items, [{ title: 'a' }, { title: 'b' }, { title: 'c' }]);

test('a concern reads plain, normalised values where the caller gave SQL or nothing', async () => {
  plan.create = () => ({ assign: ({ title }) => ({ code: title }) });
  const rows = await createRows(t.db, items, [{ title: sql`'x' || '  y'` }, {}]);
  expect(rows.map((row) => row.code)).toEqual(['x y', 'no title']);
});

test('`assign` and `set` keep a call one statement', async () => {
  plan.create = () => ({ assign: () => ({ code: sql`'a' || 'b'` }) });
  plan.update = () => ({ set: { code: 'c' } });
  expect(await t.record(() => createRow(t.db, items, { title: 'a' }))).toHaveLength(1);
  expect(await t.record(() => updateRows(t.db, items, allRows, { title: 'b' }))).toHaveLength(1);
  expect(await t.db.select({ code: items.code }).from(items)).toEqual([{ code: 'c' }]);
});

test('`fill` sees what SQL changes will give, and sets each row its own values', async () => {
  await seed();
  plan.update = () => ({
    fill(_, changes) {
      for (const change of changes) {
        const { title } = change.next;
        change.set({ code: title, mood: 'glad', data: { title }, labels: [`"${title}\\`, 'NULL', ''] });
      }
    },
    async followUp(_, changes) {
      seen = changes.map(({ before, after }) => before.title + after.title);
    },
  });
  let rows = [];
  const statements = await t.record(async () => {
    rows = await updateRows(t.db, items, allRows, { title: sql`upper(title)` });
  });
  expect(rows[1]).toEqual({
    id: 2,
    title: 'B',
    code: 'B',
    mood: 'glad',
    data: { title: 'B' },
    labels: ['"B\\', 'NULL', ''],
  });
  expect(seen).toEqual(['aA', 'bB', 'cC']);
  expect(statements).toHaveLength(4);
});

test('a row of its own may get SQL, and a value that is too long is refused rather than cut', async () => {
  await seed();
  plan.update = () => ({ fill: (_, changes) => changes.map((change) => change.set({ code: sql`'n' || id` })) });
  expect((await updateRows(t.db, items, allRows, { mood: 'calm' })).map((row) => row.code)).toEqual(['n1', 'n2', 'n3']);
  plan.update = () => ({ fill: (_, [change]) => change.set({ code: '123456789' }) });
  await expect(updateRows(t.db, items, { id: 1 }, { mood: 'glad' })).rejects.toThrow(ValidationError);
});

test('rows are paired with their old selves when the primary key changes', async () => {
  await seed();
  plan.update = () => ({
    followUp: async (_, changes) => seen.push(...changes.map(({ before, after }) => [before.id, after.id])),
  });
  await updateRows(t.db, items, [{ id: 1 }, { id: 3 }], { id: sql`20 - id` });
  expect(seen).toEqual([
    [1, 19],
    [3, 17],
  ]);
});

test('a collision is resolved without aborting the caller’s transaction', async () => {
  await createRow(t.db, items, { code: 'taken' });
  const resolve = (_, rows, attempt) =>
    rows.every((row, index) => Object.assign(row, { code: `try${attempt}${index}` }));
  plan.create = () => ({ collision: { keys: ['code'], resolve } });
  await t.db.transaction(async (tx) => {
    expect(await createRow(tx, items, { code: 'taken' })).toMatchObject({ code: 'try10' });
    const rows = await createRows(tx, items, [{ code: 'taken' }, { code: 'free' }]);
    expect(rows.map((row) => row.code)).toEqual(['try20', 'try21']);
    plan.create = () => ({ collision: { keys: ['code'], resolve: () => false } });
    const error = await createRow(tx, items, { code: 'taken' }).catch((caught) => caught);
    expect(error).toBeInstanceOf(ConflictError);
    expect(error.fields).toEqual(['code']);
  });
  expect(await t.db.$count(items)).toBe(4);
});

test('`retry` starts the call again, and gives up in the end', async () => {
  await seed();
  plan.delete = (write) => ({ check: () => seen.push('check') < 3 && write.retry() });
  expect(await hardDelete(t.db, items, { id: 1 }, { returning: false })).toBe(1);
  expect(seen).toHaveLength(3);
  plan.delete = (write) => ({ check: write.retry });
  await expect(hardDelete(t.db, items, { id: 2 })).rejects.toThrow(ConflictError);
});

test('locked rows are found again by keys that a Date cannot hold', async () => {
  await t.query(
    `insert into readings values ('a', '2026-01-01 00:00:00.000137Z', 1), ('a', '2026-01-01 00:00:00.000274Z', 2)`,
  );
  expect(await updateRows(t.db, readings, eq(readings.value, 1), { value: 5 })).toMatchObject([{ value: 5 }]);
  expect(await hardDelete(t.db, readings, eq(readings.value, 2))).toHaveLength(1);
  expect(await t.query('select value from readings')).toEqual([{ value: 5 }]);
});

test('hooks work on a table without a primary key', async () => {
  await createRows(t.db, lines, [{ body: 'a' }, { body: 'a' }, { body: 'b' }]);
  expect(await updateRows(t.db, lines, eq(lines.body, 'a'), { body: 'c' })).toEqual([{ body: 'c' }, { body: 'c' }]);
  expect(await hardDelete(t.db, lines, eq(lines.body, 'c'))).toHaveLength(2);
  expect(await t.db.select().from(lines)).toEqual([{ body: 'b' }]);
});
