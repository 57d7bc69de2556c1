import { sql } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import type { Database, RowOf } from '../../src/index.js';
import { eraseRows, hardDelete, idColumn, purgeDeleted, softDeleteColumns, withHooks } from '../../src/index.js';

declare const db: Database;
const users = pgTable('users', {
  ...idColumn(),
  name: text('name').notNull(),
  email: text('email'),
  shout: text('shout').generatedAlwaysAs(sql`upper(name)`),
  ...softDeleteColumns(),
});
const row = { id: '' };

test('eraseRows takes values, SQL and functions of the row', async () => {
  expectTypeOf(await eraseRows(db, users, row, { name: sql`''`, email: null })).toEqualTypeOf<RowOf<typeof users>[]>();
  const count = await eraseRows(db, users, row, { email: ({ id }) => id.toUpperCase() }, { returning: false });
  expectTypeOf(count).toEqualTypeOf<number>();
  // @ts-expect-error The column is not null.
  await eraseRows(db, users, row, { name: null });
  // @ts-expect-error The column holds text.
  await eraseRows(db, users, row, { name: () => 1 });
  // @ts-expect-error The database makes it.
  await eraseRows(db, users, row, { shout: '' });
  // @ts-expect-error No such column.
  await eraseRows(db, users, row, { nmae: '' });
});

test('deletes take erase, and hooks hear of it', async () => {
  expectTypeOf(await hardDelete(db, users, row, { erase: true, returning: false })).toEqualTypeOf<number>();
  await purgeDeleted(db, users, { erase: true });
  withHooks(users, {
    afterUpdate: ({ erase }) => expectTypeOf(erase).toEqualTypeOf<true | undefined>(),
    beforeHardDelete: ({ erase }) => expectTypeOf(erase).toEqualTypeOf<true | undefined>(),
  });
});
