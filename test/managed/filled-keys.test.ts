import { sql } from 'drizzle-orm';
import { integer, pgTable, text, unique } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { defineInput } from '../../src/http/index.js';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const base = () => ({ ...c.idColumn({ type: 'identity' }), code: text('code').unique(), name: text('name').notNull() });
const indexed = (name, ...sets) => pgTable(name, Object.assign(base(), ...sets), (t) => c.concernIndexes(t));

const tables = {
  shared: indexed('shared', c.tenantColumn({ shared: true }), c.slugColumn()),
  nullScope: indexed('null_scope', { list: integer('list') }, c.slugColumn({ scope: 'list' })),
  numbered: indexed('numbered', { list: integer('list') }, c.sequenceColumns({ scope: 'list' })),
  defaulted: indexed('defaulted', c.slugColumn({ column: text().notNull().default('') })),
  drawn: indexed('drawn', c.slugColumn({ column: text().$defaultFn(() => '') })),
  identity: pgTable('identity', { ...base(), list: integer('list'), ...c.positionColumn() }, (t) => [
    unique().on(t.list, t.id).nullsNotDistinct(),
  ]),
};
const fromZero = indexed('from_zero', c.positionColumn({ startAt: 0, column: integer().notNull().default(0) }));
const byHand = indexed('by_hand', c.positionColumn({ managed: false, column: integer() }), c.slugColumn());
const strict = indexed('strict', c.positionColumn({ managed: false }));
const drafts = pgTable('drafts', { ...base(), ...c.actorColumns(), ...c.slugColumn() }, (t) => [
  ...c.concernIndexes(t),
  unique().on(t.createdBy, t.name),
]);

const t = useDatabase({ ...tables, fromZero, byHand, drafts });
const app = (actor = 'me') => c.managed(t.db, { tenant: 'acme', actor });

test.each(Object.entries(tables))('rows do not collide over a value that is still to be made: %s', async (_, table) => {
  const blank = 'slug' in table ? { slug: '' } : {};
  const rows = [{ code: 'a' }, { code: 'b' }, { code: 'c', ...blank }, { code: 'd', ...blank }, { code: 'a' }];
  const written = await app()
    .insert(table)
    .values(rows.map((row) => ({ ...row, name: 'Same' })))
    .onConflictDoNothing()
    .returning();
  expect(written.map(({ code }) => code)).toEqual(['a', 'b', 'c', 'd']);
});

test('an upsert on a slug needs the slug, whatever the default', async () => {
  await expect(c.upsertRows(t.db, tables.defaulted, [{ name: 'A' }], { on: 'slug' })).rejects.toThrow(
    'slug is required',
  );
});

test("excluded has a row's stored position, and not the column's default", async () => {
  await c.createRows(
    t.db,
    fromZero,
    ['a', 'b'].map((code) => ({ code, name: 'Old' })),
  );
  const rows = await app()
    .insert(fromZero)
    .values({ code: 'b', name: 'New' })
    .onConflictDoUpdate({ target: fromZero.code, set: { name: sql`excluded.name`, position: sql`excluded.position` } })
    .returning();
  expect(rows).toMatchObject([{ name: 'New', position: 1 }]);
});

test('NULL is a value for a position that is not managed', async () => {
  const rows = (position) => [{ code: 'a', name: 'A', position }];
  const upsert = (position) => c.upsertRows(t.db, byHand, rows(position), { on: 'code' });
  await upsert(3);
  expect((await upsert(null)).updated).toMatchObject([{ position: null }]);
  await upsert(3);
  const clause = { target: byHand.code, set: { position: sql`excluded.position` } };
  expect(await app().insert(byHand).values(rows(null)).onConflictDoUpdate(clause).returning()).toMatchObject(
    rows(null),
  );
  const input = defineInput(strict, { fields: ['position'] });
  await expect(async () => input.create({ position: null })).rejects.toThrow(c.ValidationError);
});

test('a proposed row has its actor, as on a scoped database', async () => {
  const save = (actor, code) =>
    app(actor)
      .insert(drafts)
      .values({ name: 'Draft', code })
      .onConflictDoUpdate({
        target: [drafts.createdBy, drafts.name],
        set: { code: sql`excluded.code`, updatedBy: sql`excluded.updated_by` },
      })
      .returning();
  await save('me', 'a');
  await save('you', 'b');
  expect(await save('me', 'c')).toMatchObject([{ id: 1, code: 'c', updatedBy: 'me' }]);
  const on = ['createdBy', 'name'];
  expect((await c.upsertRows(app('you'), drafts, [{ name: 'Draft', code: 'd' }], { on })).updated).toMatchObject([
    { id: 2, code: 'd' },
  ]);
  const byCode = await c.upsertRows(app('me'), drafts, [{ code: 'd', name: 'Draft' }], { on: 'code' });
  expect(byCode.unchanged).toMatchObject([{ createdBy: 'you', updatedBy: 'you' }]);
});
