import { integer, jsonb, pgTable, text, unique } from 'drizzle-orm/pg-core';
import { createInsertSchema } from 'drizzle-zod';
import { beforeEach, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { drizzleMajor, migration, snakeCaseTable, useDatabase } from '../support/database.js';

const [OLD, NEW] = [1, 2].map((byte) => Buffer.alloc(32, byte).toString('base64'));
let ring = [OLD];
const keys = () => ring;
beforeEach(() => {
  ring = [OLD];
});

const log = c.auditTable();
const clients = snakeCaseTable('clients', {
  id: integer().primaryKey().generatedByDefaultAsIdentity(),
  name: text(),
  taxId: c.encrypted(text(), { keys, lookup: true }),
  homeAddress: c.encrypted(jsonb(), { keys }),
  ...c.versionColumn(),
  ...c.softDeleteColumns(),
});
const letters = snakeCaseTable('letters', {
  id: integer().primaryKey().generatedByDefaultAsIdentity(),
  clientId: integer().references(() => clients.id),
  body: c.encrypted(text(), { keys }),
  extra: c.encrypted(jsonb(), { keys }),
});
const contracts = snakeCaseTable(
  'contracts',
  {
    id: integer().primaryKey(),
    terms: c.encrypted(text(), { keys }),
    party: c.encrypted(text(), { keys, lookup: true }),
    ...c.tenantColumn({ column: text().notNull() }),
    ...c.stateColumn({
      states: ['signed', 'void'],
      transitions: { cancel: { to: 'void' } },
      frozen: { signed: ['terms'] },
    }),
  },
  (own) => [unique().on(own.tenantId, own.party)],
);
c.withAudit(clients, log);

const t = useDatabase(
  { clients, letters, contracts, log },
  {
    casing: 'snake_case',
    relationsV0: (relations) => ({
      ofClients: relations(clients, ({ many }) => ({ letters: many(letters) })),
      ofLetters: relations(letters, ({ one }) => ({
        client: one(clients, { fields: [letters.clientId], references: [clients.id] }),
      })),
    }),
    relationsV1: (r) => ({
      clients: { letters: r.many.letters() },
      letters: { client: r.one.clients({ from: r.letters.clientId, to: r.clients.id }) },
    }),
  },
);

const client = { name: 'Kit', taxId: 'secret 1', homeAddress: { street: 'secret 2' } };
const letter = { body: 'secret 3', extra: 'secret 4' };

async function seed() {
  const row = await c.createRow(t.db, clients, client);
  await c.createRow(t.db, letters, { ...letter, clientId: row.id });
  return row;
}

async function dump() {
  const selects = ['clients', 'letters', 'audit_log'].map((name) => `select t::text from ${name} t`);
  return JSON.stringify(await t.query(selects.join(' union all ')));
}

test('relational queries decrypt at each level, and lists leave the columns out', async () => {
  await seed();
  for (const db of [t.db, c.scoped(t.db)]) {
    expect(await db.query.clients.findMany({ with: { letters: { with: { client: true } } } })).toMatchObject([
      { ...client, letters: [{ ...letter, client }] },
    ]);
  }
  const { rows } = await c.defineList(clients, { include: { letters: true } })(t.db, '?include=letters');
  expect(rows).toMatchObject([{ name: 'Kit', letters: [{ id: 1 }] }]);
  expect(JSON.stringify(rows)).not.toContain('secret');
});

test('a relational query finds by matchesEncrypted, and a scoped one refuses eq', async () => {
  await seed();
  const where = (build) => (drizzleMajor === 1 ? { RAW: build } : build);
  const byTaxId = where((fields) => c.matchesEncrypted(fields.taxId, client.taxId));
  expect(await t.db.query.clients.findMany({ where: byTaxId })).toHaveLength(1);
  const byBody = drizzleMajor === 1 ? { body: 'a' } : (fields, { eq }) => eq(fields.body, 'a');
  await expect((async () => c.scoped(t.db).query.letters.findMany({ where: byBody }))()).rejects.toThrow('lookup');
});

test('a copy has the values, under nonces of its own', async () => {
  const copy = await c.duplicateRow(t.db, clients, await seed(), { children: [letters.clientId] });
  expect(copy).toMatchObject(client);
  expect(await t.db.select().from(letters)).toMatchObject([letter, letter]);
  expect(await t.query('select distinct body from letters')).toHaveLength(2);
  expect(await dump()).not.toContain('secret');
});

test('erasing encrypts the new values', async () => {
  const row = await seed();
  const values = { taxId: ({ id }) => `secret, erased ${id}`, homeAddress: { secret: 'gone' } };
  expect(await c.eraseRows(t.db, clients, row, values)).toMatchObject([
    { taxId: 'secret, erased 1', homeAddress: { secret: 'gone' } },
  ]);
  expect(await dump()).not.toContain('secret');
});

test('a revert passes a value that was only written again, and refuses one that has changed', async () => {
  const { id } = await seed();
  await c.updateRows(t.db, clients, { id }, { ...client, name: 'Ann' });
  const [created] = await c.auditTrail(t.db, clients, { id });
  await c.revertTo(t.db, clients, { id }, created);
  expect(await c.findRow(t.db, clients, id)).toMatchObject(client);
  await c.updateRows(t.db, clients, { id }, { taxId: 'secret 5' });
  await expect(c.revertTo(t.db, clients, { id }, created)).rejects.toThrow('taxId');
});

test('an upsert that restores a row writes its values', async () => {
  const { id } = await seed();
  await c.softDelete(t.db, clients, { id });
  const given = { id, taxId: 'secret 6', homeAddress: ['secret'] };
  expect(await c.upsertRows(t.db, clients, [given], { on: 'id', withDeleted: true })).toMatchObject({
    updated: [given],
  });
  expect(await dump()).not.toContain('secret');
});

test('a request body can set the columns', async () => {
  const input = c.defineInput(clients, { fields: ['taxId', 'homeAddress'] });
  const values = input.create({ taxId: 'secret', homeAddress: { a: 1 } });
  expect(await c.createRow(t.db, clients, values)).toMatchObject({ taxId: 'secret', homeAddress: { a: 1 } });
});

test('drizzle-kit and drizzle-zod see the plain column, and need no keys', async () => {
  const columns = () => ({ kind: text({ enum: ['a', 'b'] }).notNull(), data: jsonb() });
  const missing = () => expect.unreachable();
  const { kind, data } = columns();
  const table = pgTable('t', {
    kind: c.encrypted(kind, { keys: missing }),
    data: c.encrypted(data, { keys: missing }),
  });
  expect(await migration({ table: pgTable('t', columns()) }, { table })).toEqual([]);
  const schema = createInsertSchema(table);
  expect([{ kind: 'a', data: [1] }, { kind: 'c' }].map((row) => schema.safeParse(row).success)).toEqual([true, false]);
});

test('an upsert sees a change beside a NULL', async () => {
  await c.createRow(t.db, letters, { id: 1, extra: 'secret' });
  const upsert = (extra) => c.upsertRows(t.db, letters, [{ id: 1, body: null, extra }], { on: 'id', returning: false });
  expect(await upsert('secret')).toMatchObject({ unchanged: 1 });
  expect(await upsert(null)).toMatchObject({ updated: 1 });
});

test('a frozen column takes the value that it has, and a new key', async () => {
  const row = await c.createRow(t.db, contracts, { id: 1, tenantId: 'a', terms: 'secret' });
  await c.updateRows(t.db, contracts, row, { terms: 'secret' });
  await expect(c.updateRows(t.db, contracts, row, { terms: 'other' })).rejects.toThrow('cannot change');
  ring = [NEW, OLD];
  expect(await c.rotateKeys(t.db, contracts)).toBe(1);
});

test("an upsert during a rotation leaves another tenant's rows alone", async () => {
  const rows = ['a', 'b'].map((tenantId, id) => ({ id, tenantId, party: 'secret' }));
  await c.createRows(t.db, contracts, rows);
  ring = [NEW, OLD];
  const found = await c.findOrCreateRow(
    c.scoped(t.db, { tenant: 'a' }),
    contracts,
    { party: 'secret' },
    { on: 'party' },
  );
  expect(found).toMatchObject({ created: false, row: rows[0] });
  expect(await c.rotateKeys(c.scoped(t.db, { tenant: 'b' }), contracts)).toBe(1);
});
