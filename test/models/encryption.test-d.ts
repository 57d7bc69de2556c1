import { sql } from 'drizzle-orm';
import { integer, jsonb, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import { encrypted, type HiddenKeys, matchesEncrypted, normalized, type RowOf, rotateKeys } from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;
declare const keys: () => string[];

const people = pgTable('people', {
  id: integer().primaryKey(),
  email: normalized(encrypted(text(), { keys, lookup: true }), 'email').notNull(),
  note: encrypted(text({ enum: ['a', 'b'] }), { keys }),
  card: encrypted(jsonb().$type<{ last: number }>().notNull(), { keys, lookup: true }),
});

test('a column keeps its type, and is hidden', () => {
  expectTypeOf<RowOf<typeof people>>().toEqualTypeOf<{
    id: number;
    email: string;
    note: 'a' | 'b' | null;
    card: { last: number };
  }>();
  expectTypeOf<HiddenKeys<typeof people>>().toEqualTypeOf<'email' | 'note' | 'card'>();
  // @ts-expect-error: the keys come from a function.
  encrypted(text(), { keys: ['key'] });
});

test('matchesEncrypted takes a column with lookup, and a value of its type', () => {
  matchesEncrypted(people.email, 'a');
  matchesEncrypted(people.email, sql.placeholder('email'));
  matchesEncrypted(people.card, { last: 1 });
  // @ts-expect-error: another type.
  matchesEncrypted(people.card, { last: '1' });
  // @ts-expect-error: no lookup.
  matchesEncrypted(people.note, 'a');
  // @ts-expect-error: not encrypted.
  matchesEncrypted(people.id, 1);
});

test('rotateKeys takes a table with an encrypted column', () => {
  expectTypeOf(rotateKeys(db, people)).resolves.toBeNumber();
  // @ts-expect-error: it has none.
  rotateKeys(db, pgTable('plain', { id: integer() }));
});
