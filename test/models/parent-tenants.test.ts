import { eq, sql } from 'drizzle-orm';
import { foreignKey, integer, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => integer('id').primaryKey();
const refer = (name, table) => integer(name).references(() => table.id);
const tree = () => c.treeColumn({ column: integer('parent_id') });
const [log, history] = [c.auditTable(), c.slugHistoryTable()];
const projects = pgTable('projects', {
  id: id(),
  ...c.tenantColumn({ shared: true }),
  ...tree(),
  ...c.softDeleteColumns({ cascade: () => [notes.projectId] }),
});
const users = pgTable('users', { id: id(), ...c.tenantColumn(), ...c.counterColumn() });
const kinds = pgTable('kinds', { id: id(), ...c.tenantColumn({ shared: true }) }, (t) => [c.tenantPolicy(t)]);
const notes = pgTable('notes', {
  id: id(),
  ...c.tenantColumn({ shared: true }),
  projectId: refer('project_id', projects),
  kindId: refer('kind_id', kinds),
  ...c.softDeleteColumns(),
});
const folders = pgTable('folders', { id: id(), projectId: refer('project_id', projects), ...tree() });
const pages = pgTable(
  'pages',
  {
    id: id(),
    name: text('name').default('Page'),
    folderId: refer('folder_id', folders),
    userId: refer('user_id', users),
    ...c.slugColumn({ scope: 'folderId', history }),
  },
  (t) => c.concernIndexes(t),
);
const shelves = pgTable('shelves', { room: integer('room'), place: integer('place'), ...c.tenantColumn() }, (t) => [
  primaryKey({ columns: [t.room, t.place] }),
]);
const books = pgTable('books', { id: id(), room: integer('room'), place: integer('place') }, (t) => [
  foreignKey({ columns: [t.room, t.place], foreignColumns: [shelves.room, shelves.place] }),
]);
c.withParent(notes, 'projectId');
c.withParent(notes, 'kindId');
c.withParent(folders, 'projectId', { inherit: true });
c.withParent(pages, 'folderId', { inherit: true });
c.withParent(books, 'place', { inherit: true });
c.withCounter(pages, 'userId', users.count);
c.withAudit(pages, log);

const t = useDatabase({ log, history, projects, users, kinds, notes, folders, pages, shelves, books });
const as = (tenant) => c.scoped(t.db, { tenant });
const missing = (call, key) => expect(call).rejects.toThrow(`${key} does not exist`);
const strays = async (...tables) =>
  (await c.checkDatabase(t.db, tables)).filter(({ code }) => code === 'invalid_parent').map(({ table }) => table);

/** Row 1 is tenant a's, row 2 is tenant b's, and row 3 is shared. */
beforeEach(() =>
  t.query(`insert into projects (id, tenant_id) values (1, 'a'), (2, 'b'), (3, null);
    insert into users (id, tenant_id) values (1, 'a'), (2, 'b');
    insert into folders (id, project_id) values (1, 1), (2, 2), (3, 3)`),
);

describe('a shared parent', () => {
  test("takes a tenant's own child while it is live, and cascades to it", async () => {
    await c.createRow(as('a'), notes, { id: 1, projectId: '3' });
    await missing(c.updateRows(as('a'), notes, { id: 1 }, { projectId: 2 }), 'projectId');
    expect(await as('b').select().from(notes)).toEqual([]);
    expect(await strays(notes)).toEqual([]);
    await c.softDelete(t.db, projects, { id: 3 });
    await missing(c.restore(as('a'), notes, { id: 1 }), 'projectId');
    await c.restore(t.db, projects, { id: 3 });
    expect(await as('a').select().from(notes)).toHaveLength(1);
  });

  test('takes it under row-level security too, where it has no soft delete', async () => {
    await t.query('insert into kinds values (1, null); grant all on kinds, notes to pg_monitor');
    const note = await c.withTenant(t.db, 'a', async (tx) => {
      await tx.execute('set local role pg_monitor');
      return c.createRow(tx, notes, { id: 1, kindId: 1 });
    });
    expect(note).toMatchObject({ tenantId: 'a', kindId: 1 });
  });

  test("takes no tenant's row that inherits, or that is in its tree", async () => {
    await c.createRow(as('a'), pages, { id: 1, folderId: 1 });
    for (const db of [as('a'), t.db]) {
      await missing(c.updateRows(db, pages, { id: 1 }, { folderId: 3 }), 'folderId');
      await missing(c.createRow(db, projects, { id: 4, tenantId: 'a', parentId: 3 }), 'parentId');
    }
    await c.createRow(t.db, projects, { id: 4, tenantId: null, parentId: 3 });
    expect(await strays(projects)).toEqual([]);
    await t.query('update projects set parent_id = 3 where id = 1');
    expect(await strays(projects)).toEqual(['projects']);
  });
});

test("a shared row has no tenant's parent, whose cascade would leave it behind", async () => {
  await missing(c.createRow(t.db, notes, { id: 1, tenantId: null, projectId: 1 }), 'projectId');
  await t.query('insert into notes (id, project_id) values (1, 1)');
  expect(await strays(notes)).toEqual(['notes']);
});

test('a tree stays within its tenant, inherited or not, also where one call creates the parent', async () => {
  await missing(c.createRow(t.db, folders, { id: 4, projectId: 1, parentId: 2 }), 'parentId');
  await missing(c.createRow(t.db, folders, { id: 4, projectId: sql`1`, parentId: 2 }), 'parentId');
  for (const db of [as('a'), t.db]) await missing(c.updateRows(db, folders, { id: 1 }, { parentId: 2 }), 'parentId');
  for (const [table, key, own, other] of [
    [folders, 'projectId', 1, 2],
    [projects, 'tenantId', 'a', 'b'],
  ]) {
    const pair = (id, second) => [
      { id, [key]: own },
      { id: id + 1, [key]: second, parentId: id },
    ];
    await missing(c.createRows(t.db, table, pair(4, other)), 'parentId');
    expect(await c.createRows(t.db, table, pair(4, own))).toHaveLength(2);
    expect(await c.createRows(as('a'), table, pair(6, own))).toHaveLength(2);
  }
});

describe('a table that inherits', () => {
  test("takes a scoped upsert, which reaches no other tenant's row or parent", async () => {
    const other = await c.createRow(t.db, pages, { id: 2, folderId: 2 });
    const upsert = (row) => c.upsertRows(as('a'), pages, [row], { on: 'id' });
    const app = c.managed(t.db, { tenant: 'a' });
    const managedUpsert = async (row) =>
      app.insert(pages).values(row).onConflictDoUpdate({ target: pages.id, set: row }).returning();
    for (const [name, write] of Object.entries({ upsert, managedUpsert })) {
      await write({ id: 1, folderId: '1', name });
      await missing(write({ id: 1, folderId: 2 }), 'folderId');
      await write({ id: 2, folderId: 1, name });
      expect(await t.db.select().from(pages).orderBy(pages.id)).toMatchObject([{ id: 1, folderId: 1, name }, other]);
    }
  });

  test('refuses an ordinary update of any column of a composite key', async () => {
    await t.query(`insert into shelves values (1, 1, 'a'), (2, 1, 'b'); insert into books values (1, 1, 1)`);
    await expect(async () => as('a').update(books).set({ room: 2 })).rejects.toThrow(c.ScopeError);
    await missing(c.updateRows(as('a'), books, { id: 1 }, { room: 2 }), 'place');
    expect(await as('a').update(books).set({ id: 2 }).returning()).toHaveLength(1);
  });

  test("does not change the count of another tenant's row", async () => {
    await expect(c.createRow(as('a'), pages, { id: 1, folderId: 1, userId: 2 })).rejects.toThrow(c.ScopeError);
    await c.createRow(as('a'), pages, { id: 1, folderId: 1, userId: 1 });
    await expect(c.updateRows(as('a'), pages, { id: 1 }, { userId: 2 })).rejects.toThrow(c.ScopeError);
    expect(await t.db.select().from(users).orderBy(users.id)).toMatchObject([{ count: 1 }, { count: 0 }]);
  });

  test('shows no tenant the entries of a row without a parent, and every tenant those of a shared one', async () => {
    await c.createRow(t.db, folders, { id: 4 });
    const rows = [null, 4, 3].map((folderId, index) => ({ id: index + 1, folderId }));
    await c.createRows(t.db, pages, rows);
    await c.updateRows(t.db, pages, c.allRows, { slug: 'new' });
    for (const db of [as('b'), as('')]) {
      expect(await db.select({ key: log.key }).from(log).where(eq(log.event, 'update'))).toEqual([{ key: '3' }]);
      expect(await db.$count(history)).toBe(2);
    }
    expect((await c.auditTrail(as('b'), pages, c.allRows)).map(({ key }) => key)).toEqual(['3', '3']);
  });
});
