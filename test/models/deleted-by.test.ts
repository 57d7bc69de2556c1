import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  actorColumns,
  allRows,
  checkDatabase,
  createRow,
  createRows,
  restore,
  scoped,
  softDelete,
  softDeleteColumns,
  updateRows,
  ValidationError,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => integer('id').primaryKey();
const folders = pgTable('folders', {
  id: id(),
  ...softDeleteColumns({ cascade: () => [files.folderId] }),
  ...actorColumns({ updatedBy: false, deletedBy: true }),
});
const files = pgTable('files', {
  id: id(),
  folderId: integer('folder_id').references(() => folders.id),
  ...softDeleteColumns(),
  ...actorColumns({ createdBy: false, deletedBy: { key: 'removerId', column: integer() } }),
});
const before = `
  create table folders (id integer primary key, deleted_at timestamptz(3), created_by text, deleted_by text);
  create table files (id integer primary key, folder_id integer references folders, deleted_at timestamptz(3), updated_by text, remover_id integer)`;
const t = useDatabase({ folders, files }, { migrate: false, before });
const removers = async () => (await t.db.select().from(files).orderBy(files.id)).map((file) => file.removerId);

test('a table has only the actors that it declares', async () => {
  const db = scoped(t.db, { actor: 7 });
  expect(await checkDatabase(db, [folders, files])).toEqual([]);
  expect(await createRow(db, folders, { id: 1 })).toEqual({ id: 1, deletedAt: null, createdBy: '7', deletedBy: null });
  expect(await db.insert(files).values({ id: 1 }).returning()).toMatchObject([{ updatedBy: '7', removerId: null }]);
  expect(await updateRows(db, folders, { id: 1 }, { id: 2 }, { actor: 8 })).toMatchObject([{ createdBy: '7' }]);
});

test('deletedBy goes down a cascade and is cleared by its restore, while an earlier delete keeps its own', async () => {
  const folder = await createRow(t.db, folders, { id: 1 });
  await createRows(
    t.db,
    files,
    [1, 2].map((id) => ({ id, folderId: 1 })),
  );
  expect(await t.record(() => softDelete(t.db, files, { id: 1 }, { actor: 5 }))).toHaveLength(1);
  expect(await softDelete(t.db, folders, folder, { actor: 6 })).toMatchObject([{ deletedBy: '6' }]);
  expect(await removers()).toEqual([5, 6]);
  expect(await restore(scoped(t.db, { actor: 9 }), folders, folder)).toMatchObject([{ deletedBy: null }]);
  expect(await removers()).toEqual([5, null]);
});

test('.values takes the actor of the database that runs it, and a deleted row keeps its own', async () => {
  await createRows(t.db, files, [{ id: 1 }, { id: 2 }]);
  await softDelete(t.db, files, { id: 1 }, { actor: 5 });
  await scoped(t.db, { actor: 6 }).update(files).set(softDelete.values(files));
  await t.db.update(files).set(softDelete.values(files));
  expect(await removers()).toEqual([5, 6]);
  await t.db.update(files).set(restore.values(files));
  expect(await removers()).toEqual([null, null]);
});

test('a delete without an actor names nobody, and one that does not fit is refused', async () => {
  await createRow(t.db, files, { id: 1, removerId: 3 });
  await expect(softDelete(t.db, files, allRows, { actor: 'kit' })).rejects.toThrow(ValidationError);
  expect(await softDelete(t.db, files, allRows)).toMatchObject([{ removerId: null }]);
});

test('a declaration that cannot hold is refused', async () => {
  expect(() => actorColumns({ createdBy: false, updatedBy: false })).toThrow('every column is left out');
  const kept = pgTable('folders', { id: id(), ...actorColumns({ deletedBy: true }) });
  await expect(createRow(t.db, kept, { id: 1 })).rejects.toThrow('Add softDeleteColumns()');
});
