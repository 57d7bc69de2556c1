import { sql } from 'drizzle-orm';
import { withReplicas } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  allRows,
  createRow,
  defineList,
  hardDelete,
  paginate,
  paginateByCursor,
  ScopeError,
  scoped,
  unscoped,
  updateRows,
} from '../../src/index.js';
import { drizzleMajor } from '../support/database.js';
import { drizzleHas } from '../support/features.js';
import { posts, seed, sortedIds, useBlog } from './schema.js';

const t = useBlog();
beforeEach(() => seed(t.db));

const METHODS = ['select', 'selectDistinct', 'selectDistinctOn', 'insert', 'update', 'delete', 'with', '$with'].concat(
  '$count',
  'execute',
  'transaction',
);
const each = (make) => Object.fromEntries(METHODS.map((name) => [name, make(name)]));
const bound = (db) => each((name) => db[name].bind(db));
const bind = (value, to) => (typeof value === 'function' ? value.bind(to) : value);
const bindAll = (target) => new Proxy(target, { get: (_, key) => bind(target[key], target) });

function subclass(db, make) {
  class Own extends db.constructor {}
  Object.assign(Own.prototype, each(make));
  return Object.assign(Object.create(Own.prototype), db, { builders: db.builders });
}

/** These pass `this` on, so a scope reaches through them. */
const open = {
  'a transparent Proxy': (db) => new Proxy(db, {}),
  'a lazy Proxy': (db) => new Proxy({}, { get: (_, key) => db[key] }),
  'a Proxy that writes through': (db) =>
    new Proxy(db, { set: (target, key, value) => Reflect.set(target, key, value) }),
  'added properties': (db) => Object.assign(Object.create(db), { label: 'main', helper: () => 1 }),
  'a subclass that calls super': (db) =>
    subclass(
      db,
      (name) =>
        function (...args) {
          return db[name].apply(this, args);
        },
    ),
};

const closed = {
  'a spread copy': (db) => ({ ...db, ...bound(db) }),
  'bound methods alone': bound,
  'a Proxy that binds': bindAll,
  'own methods that close over the database': (db) => Object.assign(Object.create(db), bound(db)),
  'a subclass that delegates': (db) =>
    subclass(
      db,
      (name) =>
        (...args) =>
          db[name](...args),
    ),
  'bound relational queries': (db) => Object.create(db, { query: { value: { posts: bindAll(db.query.posts) } } }),
};

const replicated = Object.fromEntries(
  Object.entries({ ...open, ...closed }).flatMap(([name, wrap]) => [
    [`withReplicas of ${name}`, (db) => withReplicas(wrap(db), [wrap(db)])],
    [`withReplicas inside ${name}`, (db) => wrap(withReplicas(db, [db]))],
  ]),
);
delete replicated['withReplicas inside a subclass that calls super'];
delete replicated['withReplicas inside a subclass that delegates'];

const all = () => t.db.select().from(posts);
const cte = (db) => db.$with('one').as(db.select({ one: sql`1`.as('one') }).from(sql`(select) as one`));
const counted = async (count) => ((await count) === 2 ? [{ id: 1 }, { id: 2 }] : []);

/** Each gives rows 1 and 2 where it keeps to tenant a. */
const queries = {
  select: (db) => db.select().from(posts),
  selectDistinct: (db) => db.selectDistinct().from(posts),
  selectDistinctOn: (db) => db.selectDistinctOn([posts.id]).from(posts),
  with: (db) => db.with(cte(t.db)).select().from(posts),
  $count: (db) => counted(db.$count(posts)),
  findMany: (db) => db.query.posts.findMany(),
  replica: (db) => (db.$replica ?? db).select().from(posts),
  update: (db) => db.update(posts).set({ ref: 1 }).returning(),
  transaction: (db) => db.transaction((tx) => tx.select().from(posts)),
};

const helpers = {
  updateRows: (db) => updateRows(db, posts, allRows, { ref: 1 }),
  paginate: async (db) => (await paginate(db, all(), '')).rows,
  paginateByCursor: async (db) => (await paginateByCursor(db, all(), '')).rows,
  list: async (db) => (await defineList(posts)(db, '')).rows,
};

async function outcome(run) {
  try {
    return sortedIds(await run()).join();
  } catch (error) {
    if (!(error instanceof ScopeError)) throw error;
    expect(error.message).toMatch(/the inner database/);
    return 'refused';
  }
}

async function expectOutcomes(make, calls, allowed) {
  for (const [name, call] of Object.entries(calls)) expect(allowed, name).toContain(await outcome(() => call(make())));
}

describe('scoped() of a wrapper', () => {
  test.each(Object.entries(open))('%s is scoped', async (_, wrap) => {
    await expectOutcomes(() => scoped(wrap(t.db), { tenant: 'a' }), { ...queries, ...helpers }, ['1,2']);
    expect(await all()).toHaveLength(4);
  });

  test.each(Object.entries({ ...closed, ...replicated }))('%s is scoped or refused', async (_, wrap) => {
    const db = () => scoped(wrap(t.db), { tenant: 'a' });
    await expectOutcomes(db, { ...queries, ...helpers }, ['1,2', 'refused']);
    const sent = await t.record(async () => {
      await expect(async () => await db().execute(sql`delete from ${posts}`)).rejects.toThrow(ScopeError);
      await expect(async () => await db().insert(posts).values({ id: 9, tenantId: 'b' })).rejects.toThrow(ScopeError);
    });
    expect(sent).toEqual([]);
    await outcome(() => db().delete(posts).returning());
    expect(sortedIds(await all()).slice(-2)).toEqual([3, 4]);
  });

  test('helpers bring their own condition, so they work through bound methods', async () => {
    const db = scoped(bindAll(t.db), { tenant: 'a' });
    expect(await createRow(db, posts, { id: 9 })).toMatchObject({ tenantId: 'a' });
    await hardDelete(db, posts, allRows);
    expect(sortedIds(await all())).toEqual([4]);
  });

  test('a Proxy that stands for another database each time is followed', async () => {
    let current = t.db;
    const db = new Proxy({}, { get: (_, key) => current[key] });
    expect(await scoped(db, { tenant: 'a' }).$count(posts)).toBe(2);
    await t.db.transaction(async (tx) => {
      current = tx;
      await tx.insert(posts).values({ id: 9, tenantId: 'a' });
      expect(await scoped(db, { tenant: 'a' }).$count(posts)).toBe(3);
    });
  });
});

describe('a wrapper around a scoped database', () => {
  test.each(Object.entries({ ...open, ...closed, ...replicated }))('%s stays scoped or is refused', async (_, wrap) => {
    const db = () => wrap(scoped(t.db, { tenant: 'a' }));
    await expectOutcomes(db, { ...helpers, again: (own) => scoped(own).select().from(posts) }, ['1,2', 'refused']);
    expect(() => scoped(db(), { tenant: 'b' })).toThrow(ScopeError);
  });

  test("a plain database with a scoped one's methods is not taken for plain", async () => {
    const db = () => ({ ...t.db, ...bound(scoped(t.db, { tenant: 'a' })) });
    await expectOutcomes(db, helpers, ['1,2', 'refused']);
  });

  test('a bare spread copy is enough for helpers', async () => {
    expect(sortedIds(await helpers.updateRows({ ...scoped(t.db, { tenant: 'a' }) }))).toEqual([1, 2]);
  });

  test('a scoped replica cannot be scoped to another tenant', () => {
    const rescope = () => scoped(withReplicas(t.db, [scoped(t.db, { tenant: 'a' })]), { tenant: 'b' });
    // Where Drizzle does not list the replicas, the refusal has to wait until one is chosen.
    expect(drizzleHas.replicaList ? rescope : () => rescope().select().from(posts)).toThrow(ScopeError);
  });
});

describe('a method that the library does not know', () => {
  const extended = () => Object.assign(Object.create(t.db), { label: 'main', all, later: async () => all() });

  test('is refused, in the way that it would fail itself', async () => {
    const replicas = withReplicas(extended(), [extended()]);
    for (const plain of [extended(), open['a lazy Proxy'](extended()), replicas]) {
      const db = scoped(plain, { tenant: 'a' });
      expect(() => db.all()).toThrow(/all\(\) is not a method/);
      await expect(db.later()).rejects.toThrow(ScopeError);
      expect(db.label).toBe('main');
      expect(await unscoped(db).all()).toHaveLength(4);
    }
    if (drizzleMajor === 1) expect(() => scoped(replicas).$replica.all()).toThrow(ScopeError);
  });

  test('can be added to the scoped database', async () => {
    const plain = extended();
    const db = Object.assign(scoped(plain, { tenant: 'a' }), { all: () => db.select().from(posts) });
    expect(sortedIds(await db.all())).toEqual([1, 2]);
    expect(plain.all).toBe(all);
  });
});
