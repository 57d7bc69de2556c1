import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  auditTable,
  concernIndexes,
  createRow,
  eraseRows,
  hardDelete,
  slugColumn,
  slugHistoryTable,
  updateRows,
  withAudit,
} from '../../src/index.js';
import { tablesWith } from '../support/dump.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const log = auditTable();
const history = slugHistoryTable();
const base = () => ({ id: integer('id').primaryKey(), name: text('name') });
const childOf = (parent) => integer('parent_id').references(() => parent.id, { onDelete: 'cascade' });
const users = pgTable('users', { ...base(), visits: integer('visits'), ...slugColumn({ history }) }, (t) =>
  concernIndexes(t),
);
const albums = pgTable('albums', { ...base(), parentId: childOf(users) });
const photos = pgTable('photos', { ...base(), parentId: childOf(albums) });
const logins = pgTable('logins', { id: integer('id').primaryKey(), email: text('email').unique() });
const letters = pgTable('letters', {
  ...base(),
  to: text('to').references(() => logins.email, { onUpdate: 'cascade' }),
});
for (const table of [users, albums, photos, logins, letters]) withAudit(table, log);

describeServer('erasure', () => {
  const t = useServer({ log, history, users, albums, photos, logins, letters });
  const row = { id: 1 };
  const erase = () => eraseRows(t.db, users, row, { name: 'Gone' });
  const destroy = () => hardDelete(t.db, users, row, { erase: true });

  test.each([
    ['eraseRows', erase],
    ['hardDelete', destroy],
  ])('%s erases what a rename that it has waited for wrote', async (_, call) => {
    await createRow(t.db, users, { ...row, name: 'Zelda' });
    await whileHeld(t, (tx) => updateRows(tx, users, row, { name: 'Zelda Quux' }), call);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test('a rename that waits for an erase logs no old value', async () => {
    await createRow(t.db, users, { ...row, name: 'Zelda' });
    const rename = () => updateRows(t.db, users, row, { name: 'Yann' });
    await whileHeld(t, (tx) => eraseRows(tx, users, row, { name: 'Gone' }), rename);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test.each([
    ['is changed', (tx) => updateRows(tx, photos, row, { name: 'Zelda at home' })],
    ['is added', (tx) => createRow(tx, photos, { id: 2, name: 'Zelda at home', parentId: 1 })],
  ])('a delete erases a grandchild that %s meanwhile', async (_, write) => {
    await createRow(t.db, users, { ...row, name: 'Zelda' });
    for (const table of [albums, photos]) await createRow(t.db, table, { ...row, name: 'Zelda', parentId: 1 });
    await whileHeld(t, write, destroy);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test('erases the copy in a child that is added meanwhile', async () => {
    await createRow(t.db, logins, { ...row, email: 'zelda' });
    const add = (tx) => createRow(tx, letters, { ...row, to: 'zelda' });
    await whileHeld(t, add, () => eraseRows(t.db, logins, row, { email: null }));
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test('erases among updates of the same row lose none of them', async () => {
    await createRow(t.db, users, { ...row, name: 'Zelda' });
    await race(16, (i) => (i % 4 ? updateRows(t.db, users, row, { visits: i }) : erase()));
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    expect(await t.db.select().from(log)).toHaveLength(17);
  });
});
