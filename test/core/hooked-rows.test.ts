import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  ConfigError,
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
  hardDelete,
  positionColumn,
  slugColumn,
  softDelete,
  softDeleteColumns,
  updateRows,
  withCounter,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const lists = pgTable('lists', { id: integer('id').primaryKey(), ...counterColumn() });
const tasks = pgTable(
  'tasks',
  {
    id: integer('id').primaryKey(),
    list: integer('list').references(() => lists.id),
    name: text('name'),
    ...slugColumn(),
    ...positionColumn({ scope: 'list' }),
    ...softDeleteColumns(),
  },
  (t) => concernIndexes(t),
);
const pending = [];
const hook = ({ tx }) => pending.pop()?.(tx);
withHooks(withCounter(tasks, 'list', lists.count), {
  beforeUpdate: hook,
  beforeSoftDelete: hook,
  beforeHardDelete: hook,
});

const t = useDatabase({ lists, tasks });
const [A, B, C] = [...'abc'].map((name, index) => ({ id: index + 1, list: 1, name }));
const live = () => t.query('select slug, position from tasks where deleted_at is null order by id');

beforeEach(async () => {
  await createRow(t.db, lists, { id: 1 });
  await createRows(t.db, tasks, [A, B, C]);
});

test.each([
  ['hardDelete', 'hardDelete', hardDelete, hardDelete],
  ['hardDelete', 'softDelete', hardDelete, softDelete],
  ['softDelete', 'softDelete', softDelete, softDelete],
])('%s counts a row once where its before-hook calls %s on it', async (_, __, outer, inner) => {
  pending.push((tx) => inner(tx, tasks, B));
  await outer(t.db, tasks, [A, B]);
  expect(await live()).toEqual([{ slug: 'c', position: 1 }]);
  expect(await t.db.select().from(lists)).toEqual([{ id: 1, count: 1 }]);
});

test('a slug follows the text that is written last', async () => {
  pending.push((tx) => updateRows(tx, tasks, A, { name: 'z' }));
  expect(await updateRows(t.db, tasks, A, { name: 'a' })).toMatchObject([{ name: 'a', slug: 'a' }]);
});

test('a before-hook that moves its row to another list undoes the call', async () => {
  const before = await live();
  pending.push((tx) => updateRows(tx, tasks, A, { list: null }));
  await expect(softDelete(t.db, tasks, A)).rejects.toThrow(ConfigError);
  expect(await live()).toEqual(before);
});
