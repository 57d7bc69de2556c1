import { eq, sql } from 'drizzle-orm';
import { getTableConfig, integer, pgTable, text, unique } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import { defineList } from '../../src/http/index.js';
import * as c from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

const id = () => integer('id').primaryKey();
const [log, history] = [c.auditTable(), c.slugHistoryTable()];
const forms = pgTable(
  'forms',
  {
    id: id(),
    name: text('name'),
    ...c.tenantColumn({ shared: true }),
    ...c.slugColumn({ history }),
    ...c.positionColumn(),
    ...c.publishColumns(),
    ...c.enabledColumn(),
    ...c.tagsColumn(),
    ...c.counterColumn({ key: 'fieldsCount' }),
    ...c.softDeleteColumns({ cascade: () => [fields.formId] }),
  },
  (t) => [unique().on(t.tenantId, t.slug).nullsNotDistinct(), c.tenantPolicy(t)],
);
const fields = pgTable('fields', {
  id: id(),
  formId: integer('form_id').references(() => forms.id),
  ...c.tenantColumn({ shared: true }),
  ...c.softDeleteColumns(),
});
c.withCounter(fields, 'formId', forms.fieldsCount);
c.withAudit(forms, log);
const hints = pgTable('hints', { id: id(), formId: integer('form_id').references(() => forms.id) });
c.withParent(hints, 'formId', { inherit: true });

const t = useDatabase(
  { log, history },
  {
    after: `
      create table forms (id integer primary key, name text, tenant_id text, slug text not null, position integer not null,
        published_at timestamptz(3), enabled boolean not null default false, tags text[] not null default '{}',
        fields_count integer not null default 0, deleted_at timestamptz(3), unique nulls not distinct (tenant_id, slug));
      create table hints (id integer primary key, form_id integer references forms);
      create table fields (id integer primary key, form_id integer references forms, tenant_id text, deleted_at timestamptz(3))`,
  },
);
const ids = (rows) => rows.map((row) => row.id).sort();
const others = () => t.query("select * from forms where tenant_id is distinct from 'a' order by id");
let db: typeof t.db;

/** Forms 1 and 2 are shared, 3 is tenant a's, and 4 is tenant b's. */
beforeEach(async () => {
  db = c.scoped(t.db, { tenant: 'a' });
  const rows = [
    [null, 'Blank'],
    [null, 'Survey'],
    ['a', 'Survey'],
    ['b', 'Other'],
  ];
  await c.createRows(
    t.db,
    forms,
    rows.map(([tenantId, name], index) => ({ id: index + 1, tenantId, name })),
  );
});

test('every kind of read has the shared rows, and no other tenant’s', async () => {
  expect(await c.checkDatabase(t.db, [fields])).toEqual([]);
  expect(ids(await db.select().from(forms))).toEqual([1, 2, 3]);
  expect(await db.$count(forms, eq(forms.name, 'Survey'))).toBe(2);
  expect(ids(await db.select({ id: sql`id` }).from(c.visible(forms)))).toEqual([1, 2, 3]);
  expect(ids((await defineList(forms, {})(db, {})).rows)).toEqual([1, 2, 3]);
  expect((await c.auditTrail(db, forms, sql`true`)).map(({ key }) => key).sort()).toEqual(['1', '2', '3']);
  await expect(async () => await c.scoped(t.db).select().from(forms)).rejects.toThrow(c.ScopeError);
});

test('a slug finds the tenant’s own row first, then a shared one, and follows its history', async () => {
  const found = [];
  for (const slug of ['survey', 'blank', 'other']) found.push((await c.findBySlug(db, forms, slug))?.id);
  expect(found).toEqual([3, 1, undefined]);
  await c.updateRows(t.db, forms, { id: 1 }, { name: 'Empty' });
  expect(await c.resolveSlug(db, forms, 'blank')).toMatchObject({ row: { id: 1 }, moved: true });
});

test('no helper and no ordinary write changes a shared row', async () => {
  await t.query('update forms set position = 7 where id = 2');
  await t.query("insert into forms (id, slug, position, deleted_at) values (5, '', -1, now())");
  const before = await others();
  const shared = { id: 2 };
  const upsert = { target: forms.id, set: { name: 'Mine' } };
  const writes = [
    ...[c.publish, c.toggleEnabled, c.moveHigher, c.moveToTop, c.recount, c.softDelete, c.hardDelete].map(
      (verb) => () => verb(db, forms, shared),
    ),
    () => c.restore(db, forms, c.allRows),
    () => c.addTags(db, forms, shared, ['x']),
    () => c.updateRows(db, forms, shared, { tenantId: 'a' }),
    () => c.managed(db).update(forms).set({ name: 'Mine' }).where(eq(forms.id, 2)).returning(),
    () => c.managed(db).insert(forms).values({ id: 2 }).onConflictDoUpdate(upsert).returning(),
    () => c.reorder(db, forms, [shared, { id: 1 }]),
    () => c.moveTo(db, forms, { id: 3 }, { before: shared }),
    () => db.update(forms).set({ name: 'Mine' }).where(eq(forms.id, 2)).returning(),
    () => db.delete(forms).where(eq(forms.id, 2)).returning(),
    () => db.insert(forms).values({ id: 2, slug: 'x', position: 9 }).onConflictDoUpdate(upsert).returning(),
  ];
  for (const write of writes) expect(await write()).toEqual([]);
  await c.upsertRows(db, forms, [{ id: 2, name: 'Mine' }], { on: 'id' });
  await c.upsertRows(db, forms, [{ id: 7, slug: 'blank', name: 'Mine' }], { on: 'slug' });
  expect(await c.findBySlug(db, forms, 'blank')).toMatchObject({ id: 7, tenantId: 'a' });
  for (const job of [c.repairPositions, c.backfillSlugs, c.purgeDeleted]) expect(await job(db, forms)).toBe(0);
  await expect(c.createRow(db, forms, { id: 6, tenantId: null })).rejects.toThrow(c.ScopeError);
  await expect(c.updateRows(db, forms, { id: 3 }, { tenantId: null })).rejects.toThrow(c.ScopeError);
  expect(await others()).toEqual(before);
});

test('a copy of a shared row is the tenant’s', async () => {
  await t.db.insert(fields).values({ id: 1 });
  const { formId, tenantId, deletedAt } = fields;
  const copy = db.select({ id: sql`2`.as('id'), formId, tenantId, deletedAt }).from(fields);
  expect(await db.insert(fields).select(copy).returning()).toMatchObject([{ id: 2, tenantId: 'a' }]);
});

test('counters and cascades keep to the tenant’s own rows', async () => {
  await c.createRow(t.db, fields, { id: 1, formId: 3, tenantId: null });
  await c.createRow(db, fields, { id: 2, formId: 3 });
  const before = await others();
  for (const formId of [1, 4]) {
    await expect(c.createRow(db, fields, { id: 3, formId })).rejects.toThrow(c.ScopeError);
    await expect(c.updateRows(db, fields, { id: 2 }, { formId })).rejects.toThrow(c.ScopeError);
  }
  await c.softDelete(db, forms, c.allRows);
  expect(ids(await db.select().from(fields))).toEqual([1]);
  expect(await others()).toEqual(before);
  expect(await c.checkDatabase(t.db, [fields])).toEqual([]);
});

test('children that inherit their tenant are shared with their parent', async () => {
  await t.query('insert into hints values (1, 1), (2, 3), (3, 4)');
  expect(ids(await db.select().from(hints))).toEqual([1, 2]);
  await expect(c.createRow(db, hints, { id: 4, formId: 1 })).rejects.toThrow(c.ValidationError);
  expect(ids(await c.hardDelete(db, hints, c.allRows))).toEqual([2]);
  expect(await db.delete(hints).returning()).toEqual([]);
});

test('under the policy raw SQL reads them and cannot write them', async () => {
  const guarded = pgTable('guarded', { id: id(), ...c.tenantColumn({ shared: true }) }, (t) => [c.tenantPolicy(t)]);
  for (const statement of await migration({}, { guarded })) await t.query(statement);
  await t.query("insert into guarded values (1, null), (2, 'a'), (3, 'b'); grant all on guarded to pg_monitor");
  expect(await c.checkDatabase(t.db, [guarded])).toEqual([]);
  const asTenant = (work) =>
    c.withTenant(t.db, 'a', async (tx) => {
      await tx.execute('set local role pg_monitor');
      return work(c.unscoped(tx));
    });
  expect(ids(await asTenant((tx) => tx.select().from(guarded)))).toEqual([1, 2]);
  expect(ids(await asTenant((tx) => tx.update(guarded).set({ tenantId: 'a' }).returning()))).toEqual([2]);
  await expect(asTenant((tx) => tx.insert(guarded).values({ id: 4 }))).rejects.toThrow();
  expect(ids(await asTenant((tx) => tx.delete(guarded).returning()))).toEqual([2]);
});

test('a table in Drizzle’s older form keeps the policy that guards it', () => {
  const old = pgTable('old', c.tenantColumn({ shared: true }), (t) => ({ policy: c.tenantPolicy(t) }));
  expect(getTableConfig(old).policies.map(({ name }) => name)).toEqual(['old_tenant_policy']);
});
