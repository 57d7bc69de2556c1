import type { SQL } from 'drizzle-orm';
import { alias, pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import { bySearchRank, containsText, matchesSearch, publicColumns, searchColumn } from '../../src/index.js';

const posts = pgTable('posts', { title: text(), ...searchColumn({ from: 'title', key: 'words' }) });
const plain = pgTable('plain', { title: text() });

test('the vector can be selected, but is neither written nor public', () => {
  expectTypeOf<typeof posts.$inferSelect>().toEqualTypeOf<{ title: string | null; words: string }>();
  expectTypeOf<keyof typeof posts.$inferInsert>().toEqualTypeOf<'title'>();
  expectTypeOf(publicColumns(posts)).not.toHaveProperty('words');
});

test('a search needs the concern or a bare column', () => {
  expectTypeOf(matchesSearch(alias(posts, 'other'), null)).toEqualTypeOf<SQL<boolean>>();
  bySearchRank(posts.words, 'a');
  // @ts-expect-error the table lacks the concern
  matchesSearch(plain, 'a');
  // @ts-expect-error no such weight
  searchColumn({ from: { title: 'E' } });
});

test('containsText takes any table’s columns', () => {
  containsText([plain.title, posts.title], undefined, { mode: 'all' }).matches({ title: 'a' });
  // @ts-expect-error no such match
  containsText(plain.title, 'a', { match: 'suffix' });
});
