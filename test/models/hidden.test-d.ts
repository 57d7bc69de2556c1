import { alias, jsonb, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import { defineConcern, hidden, normalized, publicColumns, tokenColumn } from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;
const notes = defineConcern({ name: 'notes', hidden: true, columns: () => ({ notes: text() }) });
const users = pgTable('users', {
  name: text().notNull(),
  email: normalized(hidden(text()), 'email').notNull(),
  codes: hidden(text().array()),
  data: hidden(jsonb().$type<{ a: 1 }>().notNull()),
  ...tokenColumn({ column: hidden(text()) }),
  ...notes.columns(),
});

test('a hidden column keeps its type', () => {
  expectTypeOf(users.$inferSelect).toExtend<{ email: string; codes: string[] | null; data: { a: 1 } }>();
  expectTypeOf(users.$inferSelect.email).toEqualTypeOf<string>();
});

test('publicColumns has no hidden key', async () => {
  const other = alias(users, 'other');
  expectTypeOf(await db.select(publicColumns(users)).from(users)).toEqualTypeOf<{ name: string }[]>();
  expectTypeOf(await db.select(publicColumns(other)).from(other)).toEqualTypeOf<{ name: string }[]>();
  expectTypeOf(await db.delete(users).returning(publicColumns(users))).toEqualTypeOf<{ name: string }[]>();
});
