import { pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { checkDatabase, concernIndexes, hidden, idColumn, slugColumn } from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';

const users = pgTable(
  'users',
  { ...idColumn(), name: text('name'), email: hidden(text('email')), ...slugColumn({ from: ['name', 'email'] }) },
  (t) => concernIndexes(t),
);
const t = useDatabase({ users });

test('checkDatabase reports a slug that is made from a hidden column', async () => {
  expect(await checkDatabase(t.db, [users])).toMatchObject([
    { code: 'hidden_slug_source', problem: 'slug is made from email, which is hidden, so it shows that text.' },
  ]);
});
