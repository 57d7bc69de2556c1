import { pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  type Database,
  findAncestors,
  findTree,
  idColumn,
  isRoot,
  moveTo,
  rankColumn,
  treeColumn,
  withParent,
} from '../../src/index.js';

declare const db: Database;
const folders = pgTable('folders', {
  ...idColumn({ type: 'identity' }),
  ...treeColumn({ type: 'identity' }),
  ...rankColumn({ scope: 'parentId' }),
});
const pages = pgTable('pages', { ...idColumn(), ...treeColumn({ key: 'upId', maxDepth: 3 }) });
const notes = pgTable('notes', { ...idColumn(), pageId: text().references(() => pages.id) });

test('the parent has the type of the key, and finders give rows', async () => {
  expectTypeOf<typeof pages.$inferSelect>().toEqualTypeOf<{ id: string; upId: string | null }>();
  expectTypeOf(await findAncestors(db, folders, { id: 1 })).toEqualTypeOf<(typeof folders.$inferSelect)[]>();
  const [root] = await findTree(db, folders, { root: { id: 1 }, depth: 2 });
  expectTypeOf(root!.children[0]!.children[0]!.parentId).toEqualTypeOf<number | null>();
  expectTypeOf(withParent(notes, 'pageId', { inherit: true })).toEqualTypeOf<typeof notes>();
  await moveTo(db, folders, { id: 1 }, { scope: { parentId: null }, position: 1 });
});

test('mistakes do not compile', async () => {
  // @ts-expect-error It has no tree.
  isRoot(notes);
  // @ts-expect-error It has no tree.
  await findTree(db, notes);
  // @ts-expect-error No such key.
  withParent(notes, 'page');
  // @ts-expect-error The other row picks the list.
  await moveTo(db, folders, { id: 1 }, { scope: { parentId: 1 }, before: { id: 2 } });
});
