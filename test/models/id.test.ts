import { sql } from 'drizzle-orm';
import { bigserial, pgTable, text, timestamp, uuid } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { allRows, ConfigError, createRow, idColumn, timestampColumns, updateRows } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const table = (name, options) => pgTable(name, { ...idColumn(options), note: text('note') });
const forms = [
  [table('cuids'), /^[a-z][\da-z]{23}$/],
  [table('uuids', { type: 'uuid' }), /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab]/],
  [table('sevens', { type: 'uuidv7' }), /^[\da-f]{8}-[\da-f]{4}-7[\da-f]{3}-[89ab]/],
  [table('identities', { type: 'identity' }), /^[12]$/],
  [table('serials', { column: bigserial({ mode: 'bigint' }) }), /^[12]$/],
  [table('own_uuids', { column: uuid() }), /^[\da-f]{8}-[\da-f]{4}-4/],
];
const stamped = pgTable('stamped', { ...idColumn(), note: text('note'), ...timestampColumns() });
const rails = pgTable('rails', {
  ...idColumn(),
  note: text('note'),
  ...timestampColumns({
    createdAt: { name: 'born', column: timestamp({ precision: 6 }).notNull() },
    updatedAt: { column: timestamp({ precision: 6 }).notNull() },
  }),
});
const local = pgTable('local', {
  note: text('note'),
  ...timestampColumns({
    createdAt: { column: timestamp().defaultNow() },
    updatedAt: { column: timestamp().defaultNow() },
  }),
});

const t = useDatabase({ ...forms.map(([ids]) => ids), stamped, rails, local });

test('each type of id is made in helpers and in ordinary inserts', async () => {
  for (const [ids, form] of forms) {
    const rows = [await createRow(t.db, ids, {}), ...(await t.db.insert(ids).values({}).returning())];
    for (const { id } of rows) expect(String(id)).toMatch(form);
    await expect(createRow(t.db, ids, { id: rows[0].id })).rejects.toMatchObject({
      name: 'ConflictError',
      fields: ['id'],
    });
  }
  expect(() => idColumn({ type: 'ulid' })).toThrow(ConfigError);
});

test('a uuidv7 starts with the time', async () => {
  const before = Date.now();
  const { id } = await createRow(t.db, forms[2][0], {});
  expect(Number.parseInt(id.replace('-', '').slice(0, 12), 16)).toSatisfy(
    (time) => time >= before && time <= Date.now(),
  );
});

test.each([
  ['the usual columns', stamped],
  ['columns with no zone and no default', rails],
  ['columns with no zone whose default is now()', local],
])('stamps come from the database’s clock: %s', async (_, from) => {
  await t.db.transaction(async (tx) => {
    await tx.execute(sql`set local time zone 'Asia/Tokyo'`);
    const pause = () => tx.execute(sql`select pg_sleep(0.003)`);
    const created = await createRow(tx, from, {});
    expect(created.updatedAt).toEqual(created.createdAt);
    expect(Math.abs(created.createdAt - Date.now())).toBeLessThan(1_800_000);
    await pause();
    const [ordinary] = await tx.update(from).set({ note: 'a' }).returning();
    await pause();
    const [helped] = await updateRows(tx, from, allRows, { note: 'b' });
    expect([ordinary.updatedAt > created.updatedAt, helped.updatedAt > ordinary.updatedAt]).toEqual([true, true]);
    expect(helped.createdAt).toEqual(created.createdAt);
  });
});
