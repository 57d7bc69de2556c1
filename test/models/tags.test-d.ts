import { pgTable, varchar } from 'drizzle-orm/pg-core';
import { createSelectSchema } from 'drizzle-zod';
import { expectTypeOf, test } from 'vitest';
import {
  addTags,
  allRows,
  createRow,
  hasAllTags,
  hasNoTags,
  idColumn,
  removeTags,
  tagCounts,
  tagsColumn,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;
const plain = pgTable('plain', { ...idColumn() });
const posts = pgTable('posts', { ...tagsColumn(), ...tagsColumn({ key: 'skills', column: varchar().array() }) });
type Post = { tags: string[]; skills: string[] | null };

test('drizzle-zod sees a list', () => {
  expectTypeOf(createSelectSchema(posts).parse({})).toEqualTypeOf<Post>();
});

test('tags are lists of text', async () => {
  expectTypeOf(await createRow(db, posts, {})).toEqualTypeOf<Post>();
  expectTypeOf(await addTags(db, posts, allRows, ['a'], { key: 'skills' })).toEqualTypeOf<Post[]>();
  expectTypeOf(await tagCounts(db, posts, { key: 'tags' })).toEqualTypeOf<{ tag: string; count: number }[]>();
  db.update(posts).set(removeTags.values(posts, 'a', { key: 'tags' }));
  withHooks(posts, { afterAddTags() {}, beforeRemoveTags() {} });
  hasAllTags(posts.skills, ['a'] as const);
  // @ts-expect-error
  addTags(db, posts, allRows, [1]);
  // @ts-expect-error
  addTags(db, posts, allRows, 'a', { key: 'topics' });
  // @ts-expect-error
  hasNoTags(plain, ['a']);
});
