import { sql } from 'drizzle-orm';
import { alias, check, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { z } from 'zod';
import {
  ConcernError,
  ConfigError,
  createRow,
  hidden,
  idColumn,
  normalized,
  publicColumns,
  tokenColumn,
  withHooks,
} from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

const users = pgTable(
  'users',
  {
    ...idColumn({ type: 'identity' }),
    name: text('name'),
    email: normalized(hidden(text('email')), 'email').unique(),
    pin: hidden(integer('pin')),
    codes: hidden(text('codes').array()),
    hints: hidden(text('hints')).array(),
    ...tokenColumn({ column: hidden(text()), unique: false }),
  },
  (t) => [check('users_pin_check', sql`${t.pin} > 999`)],
);
withHooks(users, {
  validateCreate: z.object({ codes: z.array(z.literal('ok', { error: ({ input }) => `got ${input}` })).optional() }),
});
const t = useDatabase({ users });

test('publicColumns leaves hidden columns out, however they were built', async () => {
  const row = await createRow(t.db, users, { name: 'Kit', email: ' Kit@Example.com', pin: 1234 });
  expect(row).toMatchObject({ email: 'kit@example.com', pin: 1234 });
  const other = alias(users, 'other');
  expect(await t.db.select(publicColumns(users)).from(users)).toEqual([{ id: 1, name: 'Kit' }]);
  expect(await t.db.select(publicColumns(other)).from(other)).toEqual([{ id: 1, name: 'Kit' }]);
  expect(await t.db.delete(users).returning(publicColumns(users))).toEqual([{ id: 1, name: 'Kit' }]);
});

test('hidden needs no migration, and leaves the builder that it got alone', async () => {
  const builder = text('note').notNull();
  const marked = pgTable('notes', { note: hidden(builder) });
  const plain = pgTable('notes', { note: builder });
  expect(await migration({ plain }, { marked })).toEqual([]);
  expect(Object.keys(publicColumns(plain))).toEqual(['note']);
  expect(() => hidden('note')).toThrow(ConfigError);
});

test.each([{ email: '731@example.com' }, { pin: 731 }, { pin: 'x731' }, { codes: ['731'] }])(
  'the error for %j does not hold the value',
  async (values) => {
    await createRow(t.db, users, { email: '731@example.com' });
    const error = await createRow(t.db, users, values).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ConcernError);
    expect(JSON.stringify([error.message, error.details, error.fields])).not.toContain('731');
  },
);
