import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  allRows,
  auditTable,
  auditTrail,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  defineConcern,
  encrypted,
  eraseRows,
  hardDelete,
  idColumn,
  managed,
  NotFoundError,
  positionColumn,
  resolveSlug,
  revertTo,
  StaleRowError,
  scoped,
  searchColumn,
  sequenceColumns,
  slugColumn,
  slugHistoryTable,
  softDelete,
  softDeleteColumns,
  stateColumn,
  tenantColumn,
  updateRows,
  ValidationError,
  versionColumn,
  withAudit,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { tablesWith } from '../support/dump.js';

const ERASED = { hidden: true, erased: true };
const log = auditTable();
const history = slugHistoryTable();
const indexed = (t) => concernIndexes(t);

const people = pgTable(
  'people',
  {
    ...idColumn({ type: 'identity' }),
    name: text('name').notNull(),
    email: text('email').unique(),
    team: text('team'),
    shout: text('shout').generatedAlwaysAs(sql`upper(name)`),
    badge: text('badge').generatedAlwaysAs(sql`upper(team)`),
    ...slugColumn({ history, scope: 'team', regenerate: false }),
    ...searchColumn({ from: 'name' }),
    ...positionColumn({ scope: 'team' }),
    ...versionColumn(),
    ...softDeleteColumns(),
  },
  indexed,
);

const accounts = pgTable(
  'accounts',
  { ...tenantColumn(), email: text('email').notNull(), name: text('name'), ...slugColumn({ history }) },
  (t) => [...indexed(t), primaryKey({ columns: [t.tenantId, t.email] })],
);

const members = pgTable('members', { id: integer('id').primaryKey(), name: text('name'), ...tenantColumn() });

const mentions = pgTable('mentions', { card: text('card'), text: text('text') });
const greeting = defineConcern({
  name: 'greeting',
  fills: true,
  columns: () => ({ greeting: text() }),
  references: () => ({ from: 'name' }),
  create: () => ({
    assign: ({ name }) => ({ greeting: `Hello ${name}` }),
    followUp: (tx, rows) => tx.insert(mentions).values(rows.map((row) => ({ card: row.id, text: row.greeting }))),
  }),
  erasure: {
    remake: () => ({ greeting: 'Hello' }),
    async forget(_, tx, { keys, changes }) {
      if (!keys.includes('greeting')) return;
      for (const { before } of changes) await tx.delete(mentions).where(eq(mentions.card, before.id));
    },
  },
});
const cards = pgTable(
  'cards',
  { ...idColumn(), name: text('name'), ...greeting.columns(), ...slugColumn({ from: 'greeting', history }) },
  indexed,
);

const hooked = pgTable('hooked', { ...idColumn({ type: 'identity' }), name: text('name') });
const patients = pgTable('patients', {
  ...idColumn({ type: 'identity' }),
  notes: encrypted(text('notes'), { keys: () => [btoa('k'.repeat(32))] }),
});
const invoices = pgTable(
  'invoices',
  {
    ...idColumn({ type: 'identity' }),
    payer: text('payer'),
    shop: text('shop').notNull().default('main'),
    ...sequenceColumns({ prefix: 'INV', scope: 'shop' }),
    ...stateColumn({ states: ['issued'], transitions: {}, frozen: { issued: ['payer'] } }),
  },
  indexed,
);
const bare = pgTable('bare', { name: text('name') });
for (const table of [people, accounts, members, cards, hooked, patients, invoices]) withAudit(table, log);

const calls = [];
withHooks(hooked, {
  validateUpdate: ({ name }) => (name === null ? [{ field: 'name', message: 'is required' }] : []),
  async beforeUpdate({ tx, rows, changes, erase }) {
    if (!erase) return;
    calls.push(['before', rows[0].name, changes[0]]);
    await updateRows(tx, hooked, rows, { name: 'Zelda again' });
  },
  afterChange({ event, rows, previous, erase }) {
    if (event === 'update' && erase) calls.push(['after', previous[0].name, rows[0].name]);
    if (event === 'hardDelete') calls.push([event, erase]);
  },
});

const t = useDatabase({ log, history, people, accounts, members, mentions, cards, hooked, patients, invoices, bare });
const entries = () => t.db.select().from(log).orderBy(log.id);
beforeEach(() => calls.splice(0));

async function zelda() {
  const { id } = await createRow(t.db, people, { name: 'Zelda Quux', email: 'zelda@one.test', team: 'red' });
  await updateRows(t.db, people, { id }, { email: 'zelda@two.test', slug: 'zelda-chosen' });
  await updateRows(t.db, people, { id }, { team: 'blue', name: 'Zelda Married' });
  return { id };
}

describe('eraseRows', () => {
  test('leaves the old text in no table, and keeps who did it and all else', async () => {
    const row = await zelda();
    const other = await createRow(t.db, people, { name: 'Yann', team: 'red' });
    await softDelete(t.db, people, row);
    expect(await tablesWith(t, 'zelda')).toEqual(['audit_log', 'people', 'slug_history']);

    const erased = await eraseRows(t.db, people, row, { name: 'Gone', email: null }, { actor: 'dpo' });
    expect(erased).toMatchObject([{ name: 'Gone', email: null, slug: 'gone', team: 'blue', shout: 'GONE' }]);
    expect(await tablesWith(t, 'zelda')).toEqual([]);

    const trail = await auditTrail(t.db, people, row);
    expect(trail.map(({ event }) => event)).toEqual(['create', 'update', 'update', 'softDelete', 'erase']);
    expect(trail[2].changes).toMatchObject({ name: { hidden: true }, team: { from: 'red', to: 'blue' } });
    expect((await entries()).at(-1)).toMatchObject({ actor: 'dpo', createdAt: expect.any(Date) });
    expect((await entries()).at(-1).changes).toEqual({ name: ERASED, email: ERASED, slug: ERASED });
    expect((await auditTrail(t.db, people, other))[0].changes.name).toEqual({ from: null, to: 'Yann' });
    expect((await t.db.select().from(history)).map(({ slug }) => slug).sort()).toEqual(['gone', 'yann']);
  });

  test('erases what an earlier release logged of generated columns, where they read the field', async () => {
    const row = await zelda();
    const [from, to] = [null, 'ZELDA'];
    const changes = { shout: { from, to }, search: { from, to }, badge: { from, to: 'RED' } };
    await t.db.insert(log).values({ table: 'people', key: String(row.id), event: 'update', changes });
    await eraseRows(t.db, people, row, { name: 'Gone', email: null });
    expect((await entries()).at(-2).changes).toEqual({ shout: ERASED, search: ERASED, badge: changes.badge });
  });

  test('reaches a row that holds the new values already', async () => {
    const row = await zelda();
    await updateRows(t.db, people, row, { name: 'Gone', email: null, slug: 'gone' });
    expect(await eraseRows(t.db, people, row, { name: 'Gone', email: null })).toMatchObject([{ slug: 'gone' }]);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    expect((await entries()).at(-1).event).toBe('erase');
  });

  test('leaves the slug and its redirects alone where it was not made from the field', async () => {
    const row = await zelda();
    await eraseRows(t.db, people, row, { email: null });
    expect(await tablesWith(t, 'zelda@')).toEqual([]);
    expect(await resolveSlug(t.db, people, 'zelda-quux', { scope: { team: 'red' } })).toMatchObject({ row });
  });

  test("erases a slug's scope from history", async () => {
    const row = await zelda();
    expect(await eraseRows(t.db, people, row, { team: null })).toMatchObject([{ slug: 'zelda-chosen', position: 1 }]);
    expect([await tablesWith(t, 'blue'), await tablesWith(t, '{red}')]).toEqual([[], []]);
    expect((await entries())[0].changes.position).toEqual({ from: null, to: 1 });
  });

  test.each([
    ['SQL', sql`'gone-' || ${people.id} || '@x.test'`],
    ['a function', ({ id }) => `gone-${id}@x.test`],
  ])('gives each row its own value by %s', async (_, email) => {
    await createRows(
      t.db,
      people,
      [1, 2, 3].map((n) => ({ name: 'Zelda', email: `zelda${n}@x.test` })),
    );
    const rows = await eraseRows(t.db, people, allRows, { name: () => 'Gone', email });
    expect(rows.map((row) => [row.email, row.slug])).toEqual([
      ['gone-1@x.test', 'gone'],
      ['gone-2@x.test', 'gone-2'],
      ['gone-3@x.test', 'gone-3'],
    ]);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test('is undone as a whole by a conflict or a stale version', async () => {
    const row = await zelda();
    await createRow(t.db, people, { name: 'Yann', email: 'taken' });
    const before = await entries();
    await expect(eraseRows(t.db, people, row, { email: 'taken' })).rejects.toThrow(ConflictError);
    await expect(eraseRows(t.db, people, { ...row, version: 1 }, { email: null })).rejects.toThrow(StaleRowError);
    expect(await entries()).toEqual(before);
  });

  test.each([
    [{}],
    [null],
    [{ name: undefined }],
    [{ name: () => undefined }],
    [{ nmae: () => '' }],
    [{ shout: '' }],
    [{ slug: 'a b' }],
  ])('refuses the values %o', async (values) => {
    await expect(eraseRows(t.db, people, await zelda(), values)).rejects.toThrow(ValidationError);
  });

  test('follows a row through its earlier keys, and files its entries under the new one', async () => {
    const app = managed(t.db, { tenant: 'a' });
    const key = (email) => ({ tenantId: 'a', email });
    await createRow(app, accounts, { email: 'zelda@one', name: 'Zelda' });
    await updateRows(app, accounts, key('zelda@one'), { email: 'shared@two' });
    await updateRows(app, accounts, key('shared@two'), { email: 'zelda@three', name: 'Zelda Quux' });
    await createRow(app, accounts, { email: 'shared@two', name: 'Yann' });

    await eraseRows(app, accounts, key('zelda@three'), { email: 'gone', name: null });
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    const events = (await auditTrail(app, accounts, key('gone'))).map(({ event }) => event);
    expect(events).toEqual(['create', 'update', 'update', 'erase']);
    expect(await auditTrail(app, accounts, key('shared@two'))).toMatchObject([{ changes: { name: { to: 'Yann' } } }]);
  });

  test('keeps to the tenant, and reaches the entries from before the row changed tenants', async () => {
    const [a, b] = ['a', 'b'].map((tenant) => scoped(t.db, { tenant }));
    await createRow(b, members, { id: 1, name: 'Yann' });
    await hardDelete(b, members, { id: 1 });
    await createRow(t.db, members, { id: 1, name: 'Zelda', tenantId: 'c' });
    await updateRows(t.db, members, { id: 1 }, { tenantId: 'a' });

    await expect(eraseRows(b, members, { id: 1 }, { name: null }, { required: true })).rejects.toThrow(NotFoundError);
    await expect(eraseRows(t.db, members, { id: 1 }, { tenantId: 'b' })).rejects.toThrow(ValidationError);
    expect(await tablesWith(t, 'zelda')).toEqual(['audit_log', 'members']);
    await eraseRows(a, members, { id: '1' }, { name: null });
    expect([await tablesWith(t, 'zelda'), await tablesWith(t, 'yann')]).toEqual([[], ['audit_log']]);
  });

  test("a user's concern takes part, and so does a slug that is made from its column", async () => {
    const card = await createRow(t.db, cards, { name: 'Zelda' });
    expect(await tablesWith(t, 'zelda')).toEqual(['audit_log', 'cards', 'mentions', 'slug_history']);
    expect(await eraseRows(t.db, cards, card, { name: null })).toMatchObject([{ greeting: 'Hello', slug: 'hello' }]);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test('runs the hooks of an update and no validator, and erases what a before-hook has logged', async () => {
    const row = await createRow(t.db, hooked, { name: 'Zelda' });
    await eraseRows(t.db, hooked, row, { name: null });
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    await hardDelete(t.db, hooked, row, { erase: true });
    expect(calls).toEqual([
      ['before', 'Zelda', { name: null }],
      ['after', 'Zelda again', null],
      ['hardDelete', true],
    ]);
  });

  test('leaves nothing for a revert to bring back', async () => {
    const row = await zelda();
    const [created] = await auditTrail(t.db, people, row);
    await eraseRows(t.db, people, row, { name: 'Gone', email: null });
    await expect(revertTo(t.db, people, row, created)).rejects.toThrow('has been erased');
    expect(await revertTo(t.db, people, row, created, { only: ['team'] })).toMatchObject([
      { team: 'red', name: 'Gone' },
    ]);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test('erases what the log has of an encrypted column from when it was plain', async () => {
    const row = await createRow(t.db, patients, { notes: 'Zelda' });
    await t.db.update(log).set({ changes: { notes: { from: null, to: 'Zelda' } } });
    const notes = ({ id }) => `Erased ${id}`;
    expect(await eraseRows(t.db, patients, row, { notes })).toMatchObject([{ notes: 'Erased 1' }]);
    expect([await tablesWith(t, 'zelda'), await tablesWith(t, 'Erased 1')]).toEqual([[], []]);
  });

  test('overwrites a frozen column, and leaves the number and the state in the log', async () => {
    const row = await createRow(t.db, invoices, { payer: 'Zelda' });
    await expect(updateRows(t.db, invoices, row, { payer: null })).rejects.toThrow('payer');
    await expect(eraseRows(t.db, invoices, row, { payer: null, shop: 'other' })).rejects.toThrow(ValidationError);
    await eraseRows(t.db, invoices, row, { payer: null, shop: 'main' });
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    expect((await entries())[0].changes).toMatchObject({ number: { to: row.number }, state: { to: 'issued' } });
  });

  test('is one statement on a table that keeps nothing', async () => {
    await t.db.insert(bare).values({ name: 'Zelda' });
    expect(await t.record(() => eraseRows(t.db, bare, allRows, { name: null }))).toHaveLength(1);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });

  test('takes large rows in batches where nobody needs them back', async () => {
    const rows = Array.from({ length: 6 }, (_, n) => ({ email: `zelda${n}`, name: 'Zelda '.repeat(700_000) }));
    const app = scoped(t.db, { tenant: 'a' });
    await createRows(app, accounts, rows, { returning: false });
    const values = { name: 'Gone', email: sql`md5(${accounts.email})` };
    const sent = await t.record(async () =>
      expect(await eraseRows(app, accounts, allRows, values, { returning: false })).toBe(6),
    );
    expect(sent.filter((text) => text.startsWith('update "audit_log"')).length).toBeGreaterThan(1);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
  });
});

describe('hardDelete with erase', () => {
  test('leaves entries without values', async () => {
    const row = await zelda();
    await hardDelete(t.db, people, row, { erase: true, actor: 'dpo' });
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    const all = await entries();
    expect(all.at(-1)).toMatchObject({ event: 'hardDelete', actor: 'dpo', key: '1', changes: { email: ERASED } });
    expect(new Set(all.flatMap(({ changes }) => Object.values(changes).map((each) => each.erased)))).toEqual(
      new Set([true]),
    );
  });

  test('replaces a key that is personal itself', async () => {
    const row = await createRow(t.db, accounts, { tenantId: 'a', email: 'zelda@one', name: 'Zelda' });
    await hardDelete(t.db, accounts, row, { erase: true });
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    const [created, deleted] = await entries();
    expect(deleted).toMatchObject({ event: 'hardDelete', tenant: 'a', key: created.key });
  });

  test('reaches a row that was deleted without it, once, and within the tenant', async () => {
    const [a, b] = ['a', 'b'].map((tenant) => scoped(t.db, { tenant }));
    const { id } = await createRow(a, members, { id: 1, name: 'Zelda' });
    await createRow(a, members, { id: 2, name: 'Yann' });
    await updateRows(a, members, { id }, { id: 3 });
    await hardDelete(a, members, { id: 3 });
    const before = await entries();

    await hardDelete(b, members, [{ id: 2 }, { id: 3 }, { id: 'x' }], { erase: true });
    await hardDelete(a, members, { id: 3 }, { erase: true, where: eq(members.name, 'Yann') });
    expect(await entries()).toEqual(before);
    for (const actor of ['dpo', 'again'])
      expect(await hardDelete(a, members, { id: '3' }, { erase: true, actor })).toEqual([]);
    expect([await tablesWith(t, 'zelda'), await tablesWith(t, 'yann')]).toEqual([[], ['audit_log', 'members']]);
    expect((await entries()).slice(before.length)).toMatchObject([
      { event: 'erase', actor: 'dpo', key: '3', tenant: 'a', changes: { name: ERASED } },
    ]);
  });

  test('replaces the personal key of a row that was deleted without it', async () => {
    const row = await createRow(t.db, accounts, { tenantId: 'a', email: 'zelda@one', name: 'Zelda' });
    await hardDelete(t.db, accounts, row);
    await hardDelete(t.db, accounts, row, { erase: true });
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    expect(new Set((await entries()).map(({ key }) => key)).size).toBe(1);
  });

  test('refuses an option that is no boolean', async () => {
    await expect(hardDelete(t.db, people, allRows, { erase: 'yes' })).rejects.toThrow(ValidationError);
  });
});
