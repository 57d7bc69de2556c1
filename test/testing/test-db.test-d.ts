import type { PGlite } from '@electric-sql/pglite';
import { createTestDb } from 'drizzle-concerns/testing';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import { integer, pgEnum, pgTable, text } from 'drizzle-orm/pg-core';
import type { Pool } from 'pg';
import { expectTypeOf, test } from 'vitest';

const mood = pgEnum('mood', ['calm', 'cross']);
const notes = pgTable('notes', { id: integer().primaryKey(), body: text(), mood: mood().notNull() });

type Note = { id: number; body: string | null; mood: 'calm' | 'cross' };

test('db.query knows the tables of the schema, and nothing else', async () => {
  const { db } = await createTestDb({ notes, mood, pageSize: 25, helper: () => {} });
  expectTypeOf(await db.query.notes.findMany()).toEqualTypeOf<Note[]>();
  expectTypeOf(await db.select().from(notes)).toEqualTypeOf<Note[]>();
  expectTypeOf<keyof typeof db.query>().toEqualTypeOf<'notes'>();
  expectTypeOf(db.$client).toEqualTypeOf<PGlite>();
});

test('casing takes the names that Drizzle takes', () => {
  createTestDb({ notes }, { casing: 'snake_case' });
  // @ts-expect-error
  createTestDb({ notes }, { casing: 'kebab-case' });
});

test("db can stand in for the application's own type", async () => {
  type AppDb = NodePgDatabase & { $client: Pool };
  const schema = { notes };
  const { db } = await createTestDb<typeof schema, AppDb>(schema);
  expectTypeOf(db).toEqualTypeOf<AppDb>();
});
