import { randomUUID } from 'node:crypto';
import { sql } from 'drizzle-orm';
import { integer, pgSchema, pgTable, text } from 'drizzle-orm/pg-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  allRows,
  auditTable,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  eraseRows,
  expiryColumns,
  hardDelete,
  purgeDeleted,
  purgeExpired,
  slugColumn,
  slugHistoryTable,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  tenantPolicy,
  updateRows,
  withAudit,
  withParent,
  withTenant,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { tablesWith } from '../support/dump.js';

const log = auditTable('audit_log', { policy: true });
const history = slugHistoryTable('slug_history', { policy: true });
const base = () => ({ id: integer('id').primaryKey(), name: text('name') });
const childOf = (name, parent) => integer(name).references(() => parent().id, { onDelete: 'cascade' });

const owners = pgTable(
  'owners',
  { ...base(), ...tenantColumn(), ...softDeleteColumns(), ...expiryColumns(), ...slugColumn({ history }) },
  (t) => [...concernIndexes(t), tenantPolicy(t)],
);
const notes = pgTable('notes', {
  ...base(),
  ownerId: childOf('owner_id', () => owners),
  replyTo: childOf('reply_to', () => notes),
});
const pins = pgTable('pins', { ...base(), ownerId: childOf('owner_id', () => owners), ...tenantColumn() }, (t) => [
  tenantPolicy(t),
]);
// Its foreign key, and the table that this leads to, are in the database alone.
const vault = pgSchema('vault');
const files = vault.table('files', { ...base(), folderId: integer('folder_id') });
const tags = pgTable(
  'tags',
  { ...base(), ownerId: childOf('owner_id', () => owners), ...slugColumn({ history }) },
  (t) => concernIndexes(t),
);
const labels = pgTable('labels', { ...base(), ownerId: childOf('owner_id', () => owners) });
withParent(labels, 'ownerId', { inherit: true });
for (const table of [owners, notes, pins, files, labels]) withAudit(table, log);

const t = useDatabase(
  { log, history, owners, notes, pins, vault, files, tags, labels },
  {
    after: `create table folders (id int, owner_id int references owners on delete cascade, primary key (id)) partition by hash (id);
      create table folders_0 partition of folders for values with (modulus 2, remainder 0);
      create table folders_1 partition of folders for values with (modulus 2, remainder 1);
      alter table vault.files add foreign key (folder_id) references folders on delete cascade`,
  },
);
const deletions = async () =>
  (
    await t.query(`select table_name || ' ' || row_key as name from audit_log where event = 'hardDelete' order by 1`)
  ).map(({ name }) => name);

async function family() {
  await createRows(t.db, owners, [
    { id: 1, name: 'Zelda', tenantId: 'a', expiresAt: new Date(0) },
    { id: 2, name: 'Yann', tenantId: 'a' },
  ]);
  await createRows(t.db, notes, [
    { id: 1, name: 'by Zelda', ownerId: 1, replyTo: 3 },
    { id: 2, name: 'to Zelda', ownerId: 2, replyTo: 1 },
    { id: 3, name: 'Zelda again', ownerId: 1, replyTo: 2 },
    { id: 4, name: 'by Yann', ownerId: 2 },
  ]);
  await t.query('insert into folders values (1, 1), (2, 2), (3, 2), (4, 1)');
  await createRows(t.db, files, [
    { id: 1, name: 'zelda.jpg', folderId: 1 },
    { id: 2, name: 'yann.jpg', folderId: 2 },
    { id: 3, name: 'yann.png', folderId: 3 },
    { id: 4, name: 'zelda.png', folderId: 4 },
  ]);
  await createRow(t.db, tags, { id: 1, name: 'Zelda', ownerId: 1 });
  await createRow(t.db, labels, { id: 1, name: 'Zelda', ownerId: 1 });
}

test.each([
  ['hardDelete', (options) => hardDelete(t.db, owners, { id: 1 }, options)],
  ['purgeExpired', (options) => purgeExpired(t.db, owners, options)],
  ['purgeDeleted', (options) => softDelete(t.db, owners, { id: 1 }).then(() => purgeDeleted(t.db, owners, options))],
])('%s reaches every row that foreign keys delete, once', async (_, destroy) => {
  await family();
  const others = () => t.query(`select * from audit_log where changes::text ilike '%yann%' order by id`);
  const before = await others();
  await destroy({ erase: true, actor: 'dpo' });
  expect(await tablesWith(t, 'zelda')).toEqual([]);
  expect(await deletions()).toEqual([
    'labels 1',
    'notes 1',
    'notes 2',
    'notes 3',
    'owners 1',
    'vault.files 1',
    'vault.files 4',
  ]);
  expect(await others()).toEqual(before);
  const own = await t.query(`select tenant, actor from audit_log where table_name = 'labels' and event = 'hardDelete'`);
  expect(own).toEqual([{ tenant: 'a', actor: 'dpo' }]);
});

test('a targeted row that a foreign key reaches too gets one entry', async () => {
  await family();
  await hardDelete(t.db, notes, [{ id: 1 }, { id: 2 }], { erase: true });
  expect(await deletions()).toEqual(['notes 1', 'notes 2', 'notes 3']);
});

test('reaches more children than one batch holds', async () => {
  await createRow(t.db, owners, { id: 1, name: 'Zelda', tenantId: 'a' });
  const many = Array.from({ length: 5200 }, (_, id) => ({ id, name: 'Zelda', ownerId: 1 }));
  await createRows(t.db, labels, many, { returning: false });
  expect(await hardDelete(t.db, owners, allRows, { erase: true, returning: false })).toBe(1);
  expect(await tablesWith(t, 'zelda')).toEqual([]);
  expect(await deletions()).toHaveLength(5201);
});

test('names a table that has entries and no definition, and writes nothing', async () => {
  await family();
  await t.query(`insert into audit_log (table_name, row_key, event, changes) values ('folders', '1', 'create', '{}')`);
  const before = await t.db.select().from(log).orderBy(log.id);
  const refused = hardDelete(t.db, owners, { id: 1 }, { erase: true });
  await expect(refused).rejects.toThrow(ConfigError);
  await expect(refused).rejects.toThrow('owners: erase cannot reach the rows of folders');
  expect(await t.db.select().from(log).orderBy(log.id)).toEqual(before);
  expect(await t.db.select().from(owners)).toHaveLength(2);
});

test.each([
  ['a trigger of the table', 'owners', 'pins'],
  ['a trigger of a table in its cascade', 'folders_0', 'pins'],
  ['a trigger, in a table of its cascade', 'owners', 'notes'],
])('names the rows that %s deletes, until they are erased first', async (_, on, from) => {
  await family();
  await createRow(t.db, pins, { id: 4, name: 'Zelda', tenantId: 'a' });
  await t.db.transaction(async (tx) => {
    const body = `begin delete from ${from} where id = 4; delete from scraps; return null; end`;
    for (const statement of [
      'create table scraps as select 1',
      `create function sweep() returns trigger language plpgsql as '${body}'`,
      `create trigger sweep after delete on ${on} for each row execute function sweep()`,
    ])
      await tx.execute(sql.raw(statement));
    const destroy = () => hardDelete(tx, owners, { id: 1 }, { erase: true });
    await expect(destroy()).rejects.toThrow(`erase cannot reach the rows of ${from} that a trigger or a rule deletes`);
    expect(await tx.$count(owners)).toBe(2);
    for (const table of [pins, notes]) await hardDelete(tx, table, { id: 4 }, { erase: true });
    expect(await destroy()).toHaveLength(1);
    for (const statement of ['drop function sweep cascade', 'drop table scraps']) await tx.execute(sql.raw(statement));
  });
  expect(await tablesWith(t, 'zelda')).toEqual([]);
});

describe('as a role that policies bind', () => {
  const role = `eraser_${randomUUID().replaceAll('-', '')}`;
  beforeAll(() =>
    t.query(`create role ${role} nosuperuser nobypassrls; grant usage on schema vault, public to ${role};
      grant all on all tables in schema public, vault to ${role}`),
  );
  afterAll(() => t.query(`drop owned by ${role}; drop role ${role}`));

  /** `setUp` runs as the owner, and is undone where the work is refused. */
  const as = (tenant, work, ...setUp) =>
    withTenant(t.db, tenant, async (tx) => {
      for (const statement of [...setUp, `set local role ${role}`]) await tx.execute(sql.raw(statement));
      return work(tx);
    });
  const erase = (tx) => eraseRows(tx, owners, { id: 1 }, { name: null });
  const destroy = (tx) => hardDelete(tx, owners, { id: 1 }, { erase: true });

  test("reaches the tenant's entries", async () => {
    await family();
    await createRow(t.db, pins, { id: 1, name: 'Zelda', ownerId: 1, tenantId: 'a' });
    await as('a', erase);
    await as('a', (tx) => eraseRows(tx, labels, { id: 1 }, { name: null }));
    await as('a', destroy);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test.each([
    ['audit_log', 'select'],
    ['audit_log', 'update'],
    ['slug_history', 'delete'],
  ])('is refused where a policy on %s holds back a %s', async (side, command) => {
    await family();
    const policy = `create policy held on ${side} as restrictive for ${command} using (created_at > now())`;
    for (const work of [erase, destroy])
      await expect(as('a', work, policy)).rejects.toThrow(`a policy on ${side} may hide`);
  });

  test('is refused where a trigger keeps the entries as they are', async () => {
    await family();
    const keep = `create function keep() returns trigger language plpgsql as 'begin return null; end'`;
    for (const on of ['update on audit_log', 'delete on slug_history']) {
      const trigger = `create trigger keep before ${on} for each row execute function keep()`;
      await expect(as('a', erase, keep, trigger)).rejects.toThrow('a rule or a trigger keeps');
    }
  });

  test('is refused for a row that has entries under an earlier tenant', async () => {
    await family();
    await updateRows(t.db, owners, { id: 1 }, { tenantId: 'b' });
    await expect(as('b', erase)).rejects.toThrow('a policy on audit_log may hide');
    await createRow(t.db, labels, { id: 2, name: 'Zelda' });
    await updateRows(t.db, labels, { id: 2 }, { ownerId: 2 });
    const orphan = (tx) => eraseRows(tx, labels, { id: 2 }, { name: null });
    await expect(as('a', orphan)).rejects.toThrow('a policy on audit_log may hide');
  });

  test('reaches a row whose earlier parent is gone', async () => {
    await family();
    await updateRows(t.db, labels, { id: 1 }, { ownerId: 2 });
    await as('a', destroy);
    await as('a', (tx) => eraseRows(tx, labels, { id: 1 }, { name: null }));
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test('is refused where a foreign key deletes a row that the role cannot see', async () => {
    await family();
    await expect(as('a', destroy, `revoke update on folders from ${role}`)).rejects.toThrow(
      /rows of folders .* UPDATE/,
    );
    await createRow(t.db, pins, { id: 1, name: 'Zelda', ownerId: 1, tenantId: 'b' });
    await expect(as('a', destroy)).rejects.toThrow(/rows of pins .* A policy hides/);
    expect(await t.db.select().from(pins)).toHaveLength(1);
  });
});
