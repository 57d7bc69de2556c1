import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const columns = () => ({ id: integer().primaryKey(), name: text(), ...c.tenantColumn({ shared: true }) });
const folders = pgTable('folders', { ...columns(), ...c.treeColumn({ type: 'identity' }) });
const files = pgTable('files', { ...columns(), folderId: integer('folder_id') });

const t = useDatabase(
  { folders, files },
  {
    relationsV0: (relations) => ({
      ofFolders: relations(folders, ({ many }) => ({ files: many(files) })),
      ofFiles: relations(files, ({ one }) => ({
        folder: one(folders, { fields: [files.folderId], references: [folders.id] }),
      })),
    }),
    relationsV1: (r) => ({
      folders: { files: r.many.files() },
      files: { folder: r.one.folders({ from: r.files.folderId, to: r.folders.id }) },
    }),
  },
);
const ids = (rows) => rows.map((row) => row.id);
let db: typeof t.db;

/** Folder 1 is shared. Below it are 2, which is shared too, and 4, which is tenant b's. Tenant a's 3 is below 2. */
beforeEach(async () => {
  db = c.scoped(t.db, { tenant: 'a' });
  await t.query(`insert into folders (id, name, tenant_id, parent_id) values
      (1, 'root', null, null), (2, 'common', null, 1), (3, 'mine', 'a', 2), (4, 'theirs', 'b', 1);
    insert into files (id, tenant_id, folder_id) values (1, null, 1), (2, 'a', 1), (3, 'b', 1), (4, 'a', 4)`);
});

test('an include has the shared rows, and no other tenant’s', async () => {
  const { rows } = await c.defineList(folders, { include: { files: true } })(db, 'include=files');
  expect(rows.map((row) => [row.id, ids(row.files)])).toEqual([
    [1, [1, 2]],
    [2, []],
    [3, []],
  ]);
  const page = await c.defineList(files, { include: { folder: true } })(db, 'include=folder');
  expect(page.rows.map((row) => row.folder?.name ?? null)).toEqual(['root', 'root', null]);
});

test('so has a filter through a relation', async () => {
  const byFolder = c.defineList(files, { filters: { 'folder.name': true } });
  expect(ids((await byFolder(db, 'folder.name=root')).rows)).toEqual([1, 2]);
  expect((await byFolder(db, 'folder.name=theirs')).rows).toEqual([]);
  const byFile = c.defineList(folders, { filters: { 'files.id': true } });
  const found = [];
  for (const id of [1, 2, 3]) found.push(ids((await byFile(db, `files.id=${id}`)).rows));
  expect(found).toEqual([[1], [1], []]);
});

test('a tree is read through its shared rows, and a tenant cannot move or delete them', async () => {
  expect(ids(await c.findAncestors(db, folders, { id: 3 }))).toEqual([1, 2]);
  expect(ids(await c.findAncestors(db, folders, { id: 2 }, { required: true }))).toEqual([1]);
  expect(await c.findAncestors(db, folders, { id: 4 })).toEqual([]);
  await expect(c.findAncestors(db, folders, { id: 4 }, { required: true })).rejects.toThrow(c.NotFoundError);
  expect(await c.findTree(db, folders)).toMatchObject([{ id: 1, children: [{ id: 2, children: [{ id: 3 }] }] }]);
  expect(await c.updateRows(db, folders, { id: 2 }, { parentId: null })).toEqual([]);
  await expect(c.hardDelete(db, folders, { id: 2 }, { required: true })).rejects.toThrow(c.NotFoundError);
});
