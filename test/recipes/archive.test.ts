import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { allRows, checkDatabase, restore, scoped, softDelete } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const page = readFileSync(new URL('../../docs/soft-delete.md', import.meta.url), 'utf8');
const [, recipe] = /^### An archive flag.*?^```ts\n(.*?)^```/ms.exec(page);
const earlier = "import { pgTable } from 'drizzle-orm/pg-core'; import { softDeleteColumns } from 'drizzle-concerns';";
const folder = new URL(`./.page-archive-${process.pid}/`, import.meta.url);
mkdirSync(folder, { recursive: true });
writeFileSync(new URL('recipe.ts', folder), earlier + recipe);
const { archive, unarchive, boards, notArchived } = await import(new URL('recipe.ts', folder).href).finally(() =>
  rmSync(folder, { recursive: true }),
);

const before = 'create table boards (id integer primary key, archived boolean, deleted_at timestamptz(3))';
const t = useDatabase({ boards }, { migrate: false, before });

test('an archive flag and soft delete leave each other alone', async () => {
  const db = scoped(t.db);
  await t.query('insert into boards (id) values (1), (2)');
  expect(await checkDatabase(db, [boards])).toEqual([]);
  expect(await archive(db, boards, { id: 1 })).toEqual([{ id: 1, archived: true, deletedAt: null }]);
  expect([await db.$count(boards), await db.$count(boards, notArchived)]).toEqual([2, 1]);
  await softDelete(db, boards, { id: 1 });
  expect(await unarchive(db, boards, allRows)).toEqual([]);
  expect(await restore(db, boards, { id: 1 })).toMatchObject([{ archived: true }]);
  expect(await unarchive(db, boards, allRows)).toMatchObject([{ id: 1, archived: false }]);
});
