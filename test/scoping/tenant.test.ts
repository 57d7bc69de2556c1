import { eq, sql } from 'drizzle-orm';
import { bigint, getTableConfig, integer, pgTable, text, uuid, varchar } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  findBySlug,
  hardDelete,
  idColumn,
  nextPosition,
  nextSlug,
  positionColumn,
  publish,
  publishColumns,
  restore,
  ScopeError,
  scoped,
  slugColumn,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  tenantPolicy,
  updateRows,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

const pages = pgTable(
  'pages',
  {
    ...idColumn({ type: 'identity' }),
    name: text('name').notNull(),
    ...slugColumn(),
    ...positionColumn(),
    ...publishColumns(),
    ...softDeleteColumns(),
    ...tenantColumn(),
  },
  (t) => concernIndexes(t),
);

const events = pgTable('events', { id: integer('id').primaryKey(), seen: integer('seen'), ...tenantColumn() });
withHooks(events, {
  beforeCreate({ values }) {
    for (const row of values) if (row.id === 666) row.tenantId = 'b';
  },
  async afterCreate({ tx }) {
    await tx.update(events).set({ seen: await tx.$count(events) });
  },
});

const adopted = (name, column) =>
  pgTable(name, { id: integer('id'), ...tenantColumn({ key: 'accountId', column }) }, (t) => [tenantPolicy(t)]);
const byUuid = adopted('by_uuid', uuid('account_id'));
const byNumber = adopted('by_number', bigint('account_id', { mode: 'number' }));
const byBigint = adopted('by_bigint', bigint('account_id', { mode: 'bigint' }));
const byCode = adopted('by_code', varchar('account_id', { length: 2 }));

const schema = { pages, events, byUuid, byNumber, byBigint, byCode };
const t = useDatabase(schema);
const of = (tenant) => scoped(t.db, { tenant });

describe('helpers', () => {
  test("they fill the tenant in, and reach no other tenant's rows", async () => {
    const own = await createRow(of('a'), pages, { name: 'Own' });
    const [other, deleted] = await createRows(of('b'), pages, [
      { name: 'Other' },
      { name: 'Deleted', deletedAt: new Date() },
    ]);
    expect([own.tenantId, other.tenantId]).toEqual(['a', 'b']);
    const a = of('a');
    const results = [
      await updateRows(a, pages, other, { name: 'Mine' }, { withDeleted: true }),
      await publish(a, pages, other),
      await softDelete(a, pages, other),
      await restore(a, pages, deleted),
      await hardDelete(a, pages, sql`true or true`),
    ];
    expect(results).toEqual([[], [], [], [], [own]]);
    expect(await t.db.select().from(pages).orderBy(pages.id)).toEqual([other, deleted]);
  });

  test("they refuse another tenant's id before any statement", async () => {
    const own = await createRow(of('a'), pages, { name: 'Own', tenantId: 'a' });
    const statements = await t.record(async () => {
      for (const tenantId of ['b', '', sql`'b'`]) {
        await expect(createRows(of('a'), pages, [{ name: 'x' }, { name: 'y', tenantId }])).rejects.toThrow(ScopeError);
        await expect(updateRows(of('a'), pages, own, { tenantId })).rejects.toThrow(ScopeError);
      }
    });
    expect(statements).toEqual([]);
    expect(await updateRows(of('a'), pages, own, { tenantId: 'a' })).toEqual([own]);
  });

  test.each([undefined, null, ''])('they refuse a tenant of %j', async (tenant) => {
    await expect(createRow(of(tenant), pages, { name: 'x', tenantId: 'a' })).rejects.toThrow(ScopeError);
    await expect(hardDelete(of(tenant), pages, allRows)).rejects.toThrow(ScopeError);
    await expect(findBySlug(of(tenant), pages, 'x')).rejects.toThrow(ScopeError);
  });

  test('on a plain database the caller gives the tenant, and may change it', async () => {
    await expect(createRow(t.db, pages, { name: 'x' })).rejects.toThrow(ValidationError);
    const row = await createRow(t.db, pages, { name: 'x', tenantId: 'a' });
    expect(await updateRows(t.db, pages, row, { tenantId: 'b' })).toMatchObject([{ tenantId: 'b' }]);
  });

  test("a hook's transaction is scoped, and its values are checked", async () => {
    await createRows(of('b'), events, [{ id: 1 }, { id: 2 }]);
    await createRow(of('a'), events, { id: 3 });
    await expect(createRow(of('a'), events, { id: 666 })).rejects.toThrow(ScopeError);
    expect((await t.db.select().from(events).orderBy(events.id)).map((row) => row.seen)).toEqual([2, 2, 1]);
  });
});

describe('other concerns', () => {
  const summary = ({ tenantId, slug, position }) => `${tenantId} ${slug} ${position}`;

  test('slugs and positions are per tenant, and finders need no scope', async () => {
    const rows = [];
    for (const tenant of ['a', 'b', 'a']) rows.push(await createRow(of(tenant), pages, { name: 'Home' }));
    expect(rows.map(summary)).toEqual(['a home 1', 'b home 1', 'a home-2 2']);
    expect(await findBySlug(of('b'), pages, 'home')).toEqual(rows[1]);
    expect(await findBySlug(of('b'), pages, 'home-2')).toBeUndefined();
  });

  test('so are nextSlug and nextPosition in an ordinary insert', async () => {
    const values = { name: 'Home', slug: nextSlug(pages, 'Home'), position: nextPosition(pages) };
    const rows = [];
    for (const tenant of ['a', 'b', 'a']) rows.push(...(await of(tenant).insert(pages).values(values).returning()));
    expect(rows.map(summary)).toEqual(['a home 1', 'b home 1', 'a home-2 2']);
  });

  test('every index leads with the tenant', () => {
    const { indexes, uniqueConstraints } = getTableConfig(pages);
    const leading = [...indexes.map(({ config }) => config), ...uniqueConstraints].map(
      ({ columns }) => columns[0].name,
    );
    expect(leading).toEqual(Array(5).fill('tenant_id'));
  });
});

describe('an adopted column', () => {
  const id = '0195c1de-7b3a-7c00-8000-00000000abcd';

  test.each([
    ['uuid', byUuid, [id, id.toUpperCase(), id.replaceAll('-', '')], id, id.replace('abcd', 'abce'), 'acme'],
    ['bigint as a number', byNumber, [0, '0', 0n], 0, 7, 'acme'],
    ['bigint', byBigint, [9007199254740993n, '9007199254740993'], 9007199254740993n, 9007199254740992n, 2n ** 63n],
    ['varchar', byCode, ['7', 7], '7', '8', '7  '],
  ])('%s takes the tenant in any spelling', async (_, table, spellings, stored, other, unfit) => {
    await t.db.insert(table).values([{ id: 0, accountId: other }, { id: 0 }]);
    for (const tenant of spellings) {
      await createRow(of(tenant), table, { id: 1, accountId: stored });
      await of(tenant).insert(table).values({ id: 1 });
      await of(tenant)
        .insert(table)
        .select((qb) => qb.select().from(table).limit(1));
      await expect(createRow(of(tenant), table, { accountId: other })).rejects.toThrow(ScopeError);
      await expect(async () => await of(tenant).update(table).set({ accountId: null })).rejects.toThrow(ScopeError);
      expect(await of(tenant).select().from(table)).toEqual(Array(3).fill({ id: 1, accountId: stored }));
      await of(tenant).delete(table);
    }
    expect(await t.db.$count(table, eq(table.id, 0))).toBe(2);
    await expect(async () => await of(unfit).select().from(table)).rejects.toThrow('accountId cannot hold this tenant');
  });
});

describe('the schema', () => {
  test('the column has no default, and a second migration is empty', async () => {
    expect((await migration({}, { events })).join()).toMatch(/"tenant_id" text NOT NULL\n/);
    expect(await migration(schema, schema)).toEqual([]);
  });

  test('tenantPolicy needs a tenant column', () => {
    const table = pgTable('plain', { id: integer('id') }, (t) => [tenantPolicy(t)]);
    expect(() => getTableConfig(table)).toThrow(ConfigError);
  });
});
