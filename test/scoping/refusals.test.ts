import { count, eq, gt, inArray, sql } from 'drizzle-orm';
import { alias, integer, pgMaterializedView, pgView, QueryBuilder } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import { ScopeError, scoped, softDeleteColumns, tenantColumn } from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { drizzleHas } from '../support/features.js';
import { blog, ids, labels, links, notes, posts, relations, seed, sortedIds, tables, users } from './schema.js';

const allPosts = pgView('all_posts').as((qb) => qb.select().from(posts));
const totals = pgMaterializedView('totals').as((qb) => qb.select({ total: count().as('total') }).from(posts));
const linked = pgView('linked').as((qb) =>
  qb.select({ id: labels.id }).from(labels).innerJoin(links, eq(links.to, labels.id)),
);
const allLabels = pgView('all_labels').as((qb) => qb.select().from(labels));
const declared = blog
  .view('declared', { id: integer('id'), ...tenantColumn(), ...softDeleteColumns() })
  .as(sql`select id, tenant_id, deleted_at from posts`);

const t = useDatabase({ blog, ...tables, allPosts, totals, linked, allLabels, declared }, relations);
let db: typeof t.db;

beforeEach(async () => {
  await seed(t.db);
  db = scoped(t.db, { tenant: 'a' });
});

async function expectRefused(query, message) {
  const statements = await t.record(async () => {
    const error = await Promise.resolve()
      .then(query)
      .catch((error) => error);
    expect(error).toBeInstanceOf(ScopeError);
    expect(error.message).toMatch(message);
  });
  expect(statements).toEqual([]);
}

const crossJoin = (select, source) =>
  drizzleHas.crossJoin ? select.crossJoin(source) : select.innerJoin(source, sql`true`);

describe('SQL that another database has finished', () => {
  const p = alias(posts, 'p');
  const n = alias(notes, 'n');
  const shapes = {
    from: (qb) => qb.select({ id: posts.id }).from(posts),
    'an alias': (qb) => qb.select({ id: p.id }).from(p),
    'an alias that no column names': (qb) => qb.select({ id: count().as('id') }).from(n),
    'a join': (qb) => qb.select({ id: labels.id }).from(labels).leftJoin(notes, eq(notes.id, labels.id)),
    'a join that no column names': (qb) => crossJoin(qb.select({ id: labels.id }).from(labels), posts),
    'a joined view': (qb) => qb.select({ id: labels.id }).from(labels).innerJoin(linked, eq(linked.id, labels.id)),
    'a union': (qb) =>
      qb
        .select({ id: labels.id })
        .from(labels)
        .union(qb.select({ id: posts.id }).from(posts)),
  };

  test.each(Object.entries(shapes))('a subquery is refused for %s', async (_, shape) => {
    for (const maker of [t.db, new QueryBuilder()]) {
      const cte = maker.$with('found').as(shape(maker));
      const message = /^(posts|notes|linked) is named in/;
      await expectRefused(() => db.select().from(shape(maker).as('found')), message);
      await expectRefused(() => db.with(cte).select().from(cte), message);
      await expectRefused(() => db.delete(labels).where(sql`id in (${shape(maker).getSQL()})`), message);
    }
  });

  test('so are its writes, counts and relational queries', async () => {
    const insert = t.db.insert(posts).values({ id: 9, tenantId: 'b' });
    for (const query of [t.db.update(notes).set({ ref: 1 }), t.db.delete(posts), insert, t.db.query.posts.findMany()])
      await expectRefused(() => db.execute(query.getSQL()), /is named in/);
    await expectRefused(
      () =>
        db
          .select()
          .from(labels)
          .where(gt(t.db.$count(posts), 0)),
      /^posts/,
    );
  });

  test('one that reads no scoped table runs', async () => {
    const other = alias(labels, 'other');
    const pairs = t.db.select({ id: labels.id }).from(labels).innerJoin(other, eq(other.id, labels.ref)).as('pairs');
    expect(await db.select().from(pairs)).toHaveLength(4);
  });

  test('one from a scoped database runs for the same tenant alone', async () => {
    const of = (tenant) => scoped(t.db, { tenant }).select().from(posts).as('found');
    expect(sortedIds(await db.select().from(of('a')))).toEqual([1, 2]);
    expect(sortedIds(await db.select().from(scoped(t.db).select().from(users).as('found')))).toEqual([1, 3]);
    await expectRefused(() => db.select().from(of('b')), /another scope/);
    await expectRefused(() => scoped(t.db).select().from(of('b')), /another scope/);
  });
});

describe('sql templates', () => {
  test('a scoped table in one is refused, wherever it stands', async () => {
    const total = sql`(select count(*) from ${posts})`;
    const queries = [
      () => db.execute(sql`select * from ${posts}`),
      () => db.execute(sql`select * from ${labels}, ${posts}`),
      () => db.execute(sql`select * from(${posts} cross join labels)`),
      () => db.execute(sql`truncate ${posts}`),
      () => db.select({ id: sql`id` }).from(sql`${posts}`),
      () => db.select({ total }).from(labels),
      () => db.select().from(labels).orderBy(sql`${total} + ${1}`.inlineParams()),
      () =>
        db
          .select()
          .from(labels)
          .where(inArray(labels.id, [sql`0`, total])),
      () => db.insert(labels).values({ id: total }),
      () => db.update(labels).set({ ref: sql`${sql.param(total)}` }),
      () => db.$count(sql`${posts}`),
      () => db.$count(labels, gt(total, 0)),
      () => db.query.users.findMany({ orderBy: () => total }),
    ];
    for (const query of queries) await expectRefused(query, /^posts is named in an sql template/);
  });

  test("a table that only points at the query's rows is fine, and so is one without a scope", async () => {
    const fields = {
      id: sql`(to_jsonb(${posts}) ->> 'id')::int`,
      ref: sql`${posts}.ref`,
      labels: sql`(select count(*)::int from ${labels})`,
      tail: sql`substring(${posts.tenantId} from ${posts.id})`,
    };
    expect(await db.select(fields).from(posts).where(eq(posts.id, 1))).toEqual([
      { id: 1, ref: 1, labels: 4, tail: 'a' },
    ]);
  });

  test('raw text is not scoped', async () => {
    expect(await db.select({ id: sql`id` }).from(sql`posts`)).toHaveLength(4);
  });
});

describe('views', () => {
  test('one whose definition reads a scoped table is refused', async () => {
    for (const view of [allPosts, totals, linked]) {
      await expectRefused(() => db.select().from(view), /this view reads (posts|links) past its scope/);
      await expectRefused(() => crossJoin(db.select().from(labels), view), /this view reads/);
      await expectRefused(() => db.$count(view), /this view reads/);
      await expectRefused(() => db.execute(sql`select * from ${view}`), /is named in/);
    }
  });

  test('one that declares the columns is scoped by them', async () => {
    expect(sortedIds(await db.select().from(declared))).toEqual([1, 2]);
    expect(await db.$count(alias(declared, 'other'))).toBe(2);
    for (const join of ['leftJoin', 'fullJoin']) {
      const query = db.select({ id: declared.id }).from(labels)[join](declared, eq(declared.id, labels.id));
      expect(ids(await query.orderBy(labels.id))).toEqual([1, 2, null, null]);
    }
  });

  test('others are read, and any can be refreshed', async () => {
    expect(await db.select().from(allLabels)).toHaveLength(4);
    await db.refreshMaterializedView(totals);
    expect(await t.db.select().from(totals)).toEqual([{ total: 4 }]);
  });
});

describe('a database without a tenant', () => {
  test.each([undefined, null, ''])('%j refuses every use of a tenant table', async (tenant) => {
    const none = scoped(t.db, { tenant });
    const queries = [
      () => none.select().from(posts),
      () => none.select().from(users).leftJoin(posts, eq(posts.ref, users.id)),
      () => none.$count(posts),
      () => none.query.users.findMany({ with: { posts: true } }),
      () => none.insert(posts).values({ id: 9, tenantId: 'a' }),
      () => none.update(posts).set({ ref: 1 }),
      () => none.delete(posts),
    ];
    for (const query of queries) await expectRefused(query, /^posts: this table needs a tenant/);
    expect(sortedIds(await none.select().from(users))).toEqual([1, 3]);
  });
});

describe('a Drizzle that is not understood', () => {
  const withDialect = (changes) =>
    Object.assign(Object.create(t.db), { dialect: Object.assign(Object.create(t.db.dialect), changes) });

  test('a missing method is refused at once', () => {
    expect(() => scoped(withDialect({ buildSelectQuery: undefined }))).toThrow(/This version of drizzle-orm/);
  });

  test('a statement of another shape is refused', async () => {
    const changed = scoped(
      withDialect({
        buildSelectQuery: ({ table }) => sql`select * from ${table}`,
        buildDeleteQuery: ({ table }) => sql`DELETE FROM ${table}`,
      }),
    );
    await expectRefused(() => changed.select().from(users), /^users/);
    await expectRefused(() => changed.delete(users), /This version/);
  });
});
