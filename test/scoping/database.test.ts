import { eq, sql, TransactionRollbackError } from 'drizzle-orm';
import { boolean, integer, pgTable, text, withReplicas } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  createRows,
  defineConcern,
  defineList,
  moveToTop,
  paginate,
  paginateByCursor,
  positionColumn,
  publish,
  publishColumns,
  ScopeError,
  scoped,
  softDelete,
  softDeleteColumns,
  unscoped,
  updateRows,
} from '../../src/index.js';
import { drizzleMajor, useDatabase } from '../support/database.js';
import { drizzleHas } from '../support/features.js';
import { blog, ids, posts, relations, seed, sortedIds, tables } from './schema.js';

const regional = defineConcern({
  name: 'region',
  columns: () => ({ region: text() }),
  defaultScope: ({ columns }, { region }) => sql`${columns.region} = ${region} or ${columns.region} is null`,
});

const id = () => integer('id').primaryKey();
const offers = pgTable('offers', { id: id(), ...regional.columns() });
const news = pgTable('news', { id: id(), ...publishColumns({ defaultScope: true }) });
const open = pgTable('open', { id: id(), ...publishColumns(), ...softDeleteColumns({ defaultScope: false }) });
const flagged = pgTable('flagged', { id: id(), ...softDeleteColumns({ column: boolean('gone') }) });
const steps = pgTable('steps', { id: id(), ...positionColumn() });

const t = useDatabase({ blog, ...tables, offers, news, open, flagged, steps }, relations);
let db: typeof t.db;

beforeEach(async () => {
  await seed(t.db);
  db = scoped(t.db, { tenant: 'a' });
});

const visible = async (from, table = posts) => sortedIds(await from.select().from(table));

describe('scoped and unscoped', () => {
  test('the plain database stays as it was, and comes back', async () => {
    expect(await visible(db)).toEqual([1, 2]);
    expect(await visible(t.db)).toEqual([1, 2, 3, 4]);
    expect(await t.db.query.posts.findMany()).toHaveLength(4);
    expect(unscoped(db)).toBe(t.db);
    expect(unscoped(t.db)).toBe(t.db);
    expect(db).toBeInstanceOf(t.db.constructor);
    expect(db.$client).toBe(t.db.$client);
    expect(Object.keys(db.query)).toEqual(Object.keys(t.db.query));
  });

  test('transactions are scoped at any depth, and unscoped stays inside them', async () => {
    const attempt = db.transaction(async (tx) => {
      await tx.insert(posts).values({ id: 5 });
      await tx.transaction(async (inner) => {
        expect(sortedIds(await inner.query.posts.findMany())).toEqual([1, 2, 5]);
        expect(await visible(unscoped(inner))).toEqual([1, 2, 3, 4, 5]);
      });
      expect(await visible(scoped(unscoped(tx), { tenant: 'b' }))).toEqual([4]);
      tx.rollback();
    });
    await expect(attempt).rejects.toThrow(TransactionRollbackError);
    expect(await visible(db)).toEqual([1, 2]);
  });

  test("a transaction's options are passed on", async () => {
    const read = (tx) => tx.select({ level: sql`current_setting('transaction_isolation')` }).from(posts).limit(1);
    expect(await db.transaction(read, { isolationLevel: 'serializable' })).toEqual([{ level: 'serializable' }]);
  });

  test('scoping again neither lifts nor changes the tenant', async () => {
    for (const context of [undefined, {}, { tenant: undefined }, { tenant: null }, { tenant: '' }, { tenant: 'a' }])
      expect(await visible(scoped(db, context))).toEqual([1, 2]);
    expect(() => scoped(db, { tenant: 'b' })).toThrow(ScopeError);
    expect(await visible(scoped(scoped(t.db), { tenant: 'b' }))).toEqual([4]);
    expect(unscoped(scoped(db))).toBe(t.db);
  });

  test('changing the context object afterwards changes nothing', async () => {
    const context = { tenant: 'a' };
    const own = scoped(t.db, context);
    context.tenant = 'b';
    expect(await visible(own)).toEqual([1, 2]);
  });

  test('a tenant is text, never SQL', async () => {
    expect(await visible(scoped(t.db, { tenant: "a' or 'a' = 'a" }))).toEqual([]);
    for (const tenant of [sql`tenant_id`, sql.placeholder('tenant'), ['a'], true, Number.NaN, 1.5])
      expect(() => scoped(t.db, { tenant })).toThrow(ScopeError);
    expect(() => scoped(t.db, 'a')).toThrow(ConfigError);
    expect(() => scoped(undefined)).toThrow(ConfigError);
  });
});

describe('which tables have a scope', () => {
  test('soft delete unless told otherwise, and publishing only when told', async () => {
    await t.db.insert(open).values([{ id: 1, deletedAt: new Date() }, { id: 2 }]);
    await t.db.insert(flagged).values([{ id: 1, deletedAt: true }, { id: 2, deletedAt: false }, { id: 3 }]);
    await t.db
      .insert(news)
      .values([{ id: 1, publishedAt: new Date(0) }, { id: 2 }, { id: 3, publishedAt: new Date('2999-01-01') }]);
    expect([await visible(db, open), await visible(db, flagged), await visible(db, news)]).toEqual([
      [1, 2],
      [2, 3],
      [1],
    ]);
    expect(await updateRows(db, news, { id: 2 }, { id: 4 })).toEqual([]);
    expect(ids(await publish(db, news, { id: 2 }))).toEqual([2]);
  });

  test('a concern of your own declares one, and reads the context', async () => {
    await t.db.insert(offers).values([{ id: 1, region: 'north' }, { id: 2, region: 'south' }, { id: 3 }]);
    const north = scoped(db, { region: 'north' });
    expect(await visible(north, offers)).toEqual([1, 3]);
    expect(await north.select().from(offers).where(eq(offers.id, 1))).toHaveLength(1);
  });

  test('a positioned table comes back by position', async () => {
    await createRows(db, steps, [{ id: 1 }, { id: 2 }, { id: 3 }]);
    await moveToTop(db, steps, { id: 2 });
    await t.db.update(steps).set({ id: 2 }).where(eq(steps.id, 2));
    expect(ids(await db.select().from(steps))).toEqual([2, 1, 3]);
    expect(ids(await db.query.steps.findMany())).toEqual([2, 1, 3]);
  });
});

describe('replicas', () => {
  /** Another database on the same data, which notes that it was asked. */
  function twin(name, asked) {
    const session = Object.create(t.db.session);
    session.prepareQuery = (...args) => asked.push(name) && t.db.session.prepareQuery(...args);
    const { relations, schema, fullSchema, tableNamesMap } = t.db._;
    return new t.db.constructor(
      Object.create(t.db.dialect),
      session,
      relations ?? { schema, fullSchema, tableNamesMap },
    );
  }

  test('each member is scoped, and is chosen as before', async () => {
    const asked = [];
    const plain = withReplicas(twin('primary', asked), [twin('first', asked), twin('second', asked)], (all) => all[1]);
    const both = scoped(plain, { tenant: 'a' });
    const reader = drizzleMajor === 0 ? both : both.$replica;
    expect(await visible(reader)).toEqual([1, 2]);
    expect(await reader.$count(posts)).toBe(2);
    expect(sortedIds(await reader.query.posts.findMany())).toEqual([1, 2]);
    const cte = reader.$with('own').as((qb) => qb.select().from(posts));
    expect(await reader.with(cte).select().from(cte)).toHaveLength(2);
    if (drizzleHas.replicaList) expect(await visible(both.$replicas[0])).toEqual([1, 2]);
    expect(await visible(both.$primary)).toEqual([1, 2]);
    expect(await both.update(posts).set({ ref: 9 }).returning()).toHaveLength(2);
    expect(await softDelete(both, posts, { id: 1 })).toHaveLength(1);
    const listed = drizzleHas.replicaList ? ['first'] : [];
    expect(asked).toEqual(['second', 'second', 'second', 'second', ...listed, 'primary', 'primary', 'primary']);
    expect(await both.transaction(visible)).toEqual([2]);
    expect(unscoped(both)).toBe(plain);
    expect(both._).toBe(plain._);
  });

  test("pages keep to the scope, and run where the caller's select would", async () => {
    const asked = [];
    const plain = withReplicas(twin('primary', asked), [twin('replica', asked)]);
    const both = scoped(plain, { tenant: 'a' });
    const [reader, plainReader] = [both, plain].map((own) => (drizzleMajor === 0 ? own : own.$replica));
    const last = 'page=2&per_page=1';
    expect(await defineList(posts)(reader, last)).toMatchObject({ rows: [{ id: 2 }], meta: { total: 2 } });
    expect(ids((await defineList(posts, { pagination: { type: 'cursor' } })(reader, '')).rows)).toEqual([1, 2]);
    for (const maker of [reader, plainReader]) {
      const query = maker.select().from(posts);
      expect(await paginate(both, query, 'per_page=1')).toMatchObject({ rows: [{ id: 1 }], meta: { total: 2 } });
      expect(ids((await paginateByCursor(both, query, '')).rows)).toEqual([1, 2]);
    }
    expect((await paginate(plain, plainReader.select().from(posts), '')).meta.total).toBe(4);
    expect([...new Set(asked)]).toEqual(['replica']);
  });

  test('withReplicas of scoped databases keeps helpers in the scope', async () => {
    expect(sortedIds(await softDelete(withReplicas(db, [db]), posts, allRows))).toEqual([1, 2]);
  });
});

if (drizzleHas.queryCache) {
  describe("0.45's query cache", () => {
    function cached() {
      const entries = new Map();
      const session = Object.create(t.db.session);
      session.cache = {
        strategy: () => 'all',
        get: async (key) => entries.get(key),
        put: async (key, rows) => entries.set(key, rows),
      };
      return Object.assign(Object.create(t.db), { session });
    }

    test('tenants never share an entry', async () => {
      const plain = cached();
      const read = (tenant) => visible(tenant ? scoped(plain, { tenant }) : plain);
      const all = async () => [await read('a'), await read('b'), await read()];
      expect(await all()).toEqual([[1, 2], [4], [1, 2, 3, 4]]);
      expect(await t.record(all)).toEqual([]);
    });

    test('a tag, which they would share, is refused', async () => {
      const query = scoped(cached(), { tenant: 'a' }).select().from(posts).$withCache({ tag: 'posts' });
      await expect(async () => await query).rejects.toThrow(ScopeError);
    });
  });
}
