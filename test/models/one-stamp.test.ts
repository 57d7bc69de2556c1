import { integer, pgTable, timestamp } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { checkDatabase, createRow, createRows, timestampColumns, updateRows } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const stamped = (name, options) => pgTable(name, { id: integer('id').primaryKey(), ...timestampColumns(options) });
const column = () => timestamp({ precision: 6 });
const events = stamped('events', { createdAt: { column: column() }, updatedAt: false });
const notes = stamped('notes', { createdAt: false, updatedAt: { column: column(), onCreate: false } });
const before = `create table events (id integer primary key, created_at timestamp(6));
  create table notes (id integer primary key, updated_at timestamp(6))`;
const t = useDatabase({ events, notes }, { migrate: false, before });

test('a table can have one stamp', async () => {
  expect(await checkDatabase(t.db, [events, notes])).toEqual([]);
  const event = await createRow(t.db, events, { id: 1 });
  expect(event).toEqual({ id: 1, createdAt: expect.any(Date) });
  expect(await updateRows(t.db, events, event, { id: 2 })).toEqual([{ ...event, id: 2 }]);
});

test('updatedAt can stay NULL until the first edit, however the row is made', async () => {
  await createRow(t.db, notes, { id: 1 });
  await t.db.insert(notes).values({ id: 2 });
  await createRows(
    t.db,
    notes,
    Array.from({ length: 30 }, (_, index) => ({ id: index + 3 })),
  );
  expect(await t.query('select distinct updated_at from notes')).toEqual([{ updated_at: null }]);
  expect(await updateRows(t.db, notes, { id: 1 }, { id: 0 })).toEqual([{ id: 0, updatedAt: expect.any(Date) }]);
  await t.db.update(notes).set({ id: notes.id });
  expect(await t.query('select id from notes where updated_at is null')).toEqual([]);
});

test('a declaration that cannot hold is refused', async () => {
  expect(() => timestampColumns({ createdAt: false, updatedAt: false })).toThrow('both columns are left out');
  expect(() => timestampColumns({ updatedAt: { onCreate: 'no' } })).toThrow('onCreate must be true or false');
  const required = stamped('notes', { updatedAt: { onCreate: false } });
  await expect(createRow(t.db, required, { id: 1 })).rejects.toThrow('that may be NULL');
});
