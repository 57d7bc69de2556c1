import { eq, sql } from 'drizzle-orm';
import { bigint, integer, pgSchema, pgTable, text, timestamp, uuid } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

const id = () => c.idColumn({ type: 'identity' });
const log = c.auditTable('audit_log', { indexes: ['table', 'tenant', 'actor', 'event', 'createdAt'] });
const shop = pgSchema('shop');
const posts = pgTable('posts', {
  id: integer('id').primaryKey().generatedAlwaysAsIdentity(),
  title: text('title'),
  dueAt: timestamp('due_at', { withTimezone: true }),
  pin: c.hidden(text('pin')),
  loud: text('loud').generatedAlwaysAs(sql`upper(title)`),
  ...c.searchColumn({ from: ['title'] }),
});
const orders = shop.table('orders', {
  ...id(),
  total: bigint('total', { mode: 'bigint' }),
  ...c.tenantColumn({ column: uuid() }),
});
const lines = pgTable('lines', {
  ...id(),
  orderId: bigint('order_id', { mode: 'number' }).references(() => orders.id),
});
const themes = pgTable('themes', { ...id(), ...c.tenantColumn({ shared: true }) });
c.withParent(lines, 'orderId', { inherit: true });
for (const table of [posts, orders, lines, themes]) c.withAudit(table, log);

const t = useDatabase({ log, shop, posts, orders, lines, themes });
const [ACME, OTHER] = ['a', 'b'].map((digit) => `${digit.repeat(8)}-0000-4000-8000-000000000000`);
const ids = async (...args) => (await c.auditFeed(...args)).rows.map((entry) => entry.id);
const left = async () => (await ids(t.db, log)).reverse();
const age = (where) => t.query(`update audit_log set created_at = '2020-05-01 23:30Z' where ${where}`);

/** Entries 1 to 3 are ACME's, 4 to 6 another's, 7 a shared row's, 8 a post's, and 9 to 11 of a table that is gone. */
async function seedTenants() {
  for (const tenant of [ACME, OTHER]) {
    const db = c.scoped(t.db, { tenant });
    const order = await c.createRow(db, orders, {});
    await c.createRow(db, lines, { orderId: order.id });
    await c.createRow(db, themes, {});
  }
  await c.createRow(t.db, themes, {});
  await c.createRow(t.db, posts, {});
  await t.query(`insert into audit_log (table_name, row_key, event, changes, tenant)
    select 'gone', '1', 'create', '{}', unnest(array['${ACME}', '${OTHER}', null])`);
}

test('a generated column leaves no entry, while an identity key does', async () => {
  const post = await c.createRow(t.db, posts, { title: 'a' });
  await c.updateRows(t.db, posts, post, { title: 'b' });
  await c.hardDelete(t.db, posts, post);
  const stored = await t.db.select().from(log).orderBy(log.id);
  expect(stored.map(({ changes }) => Object.keys(changes).sort().join())).toEqual(['id,title', 'title', 'id,title']);
});

describe('auditFeed', () => {
  test('gives values in their types across tables, and masks what is hidden today', async () => {
    await c.createRow(t.db, posts, { dueAt: new Date(5) });
    await c.createRow(t.db, orders, { total: 2n ** 60n, tenantId: ACME });
    await t.query(`update audit_log set changes = changes || '{"pin": {"from": null, "to": "1234"}}' where id = 1;
      insert into audit_log (table_name, row_key, event, changes)
      values ('gone', '1', 'update', '{"at": {"from": null, "to": {"$date": "1970-01-01T00:00:00.007Z"}}}')`);
    const { rows } = await c.auditFeed(t.db, log);
    expect(rows).toMatchObject([
      { table: 'gone', changes: { at: { to: new Date(7) } } },
      { table: 'shop.orders', changes: { total: { to: 2n ** 60n } } },
      { table: 'posts', changes: { dueAt: { to: new Date(5) } } },
    ]);
    expect(rows[2].changes.pin).toEqual({ hidden: true });
    expect((await c.auditFeed(t.db, [posts, orders])).rows).toEqual(rows.slice(1));
    expect((await c.auditFeed(t.db, posts)).rows).toEqual(await c.auditTrail(t.db, posts, c.allRows));
  });

  test('filters by table, row, actor, event and time, and a request cannot widen the source', async () => {
    const [first] = await c.createRows(t.db, posts, [{}, {}], { actor: 'kit' });
    await c.updateRows(t.db, posts, first, { title: 'a' }, { actor: "o'sam" });
    await c.createRow(t.db, orders, { tenantId: ACME });
    await age('id = 1');
    const cases = {
      'table=shop.orders': [4],
      'table=posts&key=1': [3, 1],
      "actor=o'sam": [3],
      'actor[null]=true': [4],
      'event[notIn]=create,hardDelete': [3],
      'created_at=2020-05-01': [1],
      'createdAt[gte]=2020-05-02&direction=asc': [2, 3, 4],
    };
    for (const [query, expected] of Object.entries(cases)) expect(await ids(t.db, log, query), query).toEqual(expected);
    expect(await ids(t.db, log, 'createdAt=2020-05-02', { timeZone: 'Asia/Tokyo' })).toEqual([1]);
    expect(await ids(t.db, log, { createdAt: { lt: new Date('2021-01-01') } })).toEqual([1]);
    expect(await ids(t.db, posts, 'table=shop.orders')).toEqual([]);
    expect(await ids(t.db, posts, 'key=2', { target: first })).toEqual([]);
    expect(await ids(t.db, posts, {}, { target: { id: '1' }, where: eq(log.actor, 'kit') })).toEqual([1]);
  });

  test('walks 2,500 entries both ways with the cursors and headers of any page', async () => {
    await c.createRows(
      t.db,
      posts,
      Array.from({ length: 2500 }, () => ({})),
    );
    const options = { perPage: 1000, secret: 'sesame', strict: true };
    const pages = [await c.auditFeed(t.db, posts, new Request('https://example.test/log?event=create'), options)];
    expect(pages[0].headers.Link).toContain(`log?event=create&cursor=${pages[0].meta.nextCursor}`);
    await c.createRow(t.db, posts, {});
    while (pages.at(-1).meta.hasMore)
      pages.push(await c.auditFeed(t.db, posts, { cursor: pages.at(-1).meta.nextCursor }, options));
    const walked = pages.flatMap(({ rows }) => rows.map((entry) => entry.id));
    expect(walked).toEqual(Array.from({ length: 2500 }, (_, index) => 2500 - index));
    expect((await c.auditFeed(t.db, posts, { cursor: pages[1].meta.prevCursor }, options)).rows).toEqual(pages[0].rows);
  });

  test('keeps to the tenant, in whatever spelling, and shows shared rows', async () => {
    await seedTenants();
    const db = c.managed(t.db, { tenant: ACME });
    expect(await ids(db, log)).toEqual([11, 9, 8, 7, 3, 2, 1]);
    expect(await ids(db, themes)).toEqual([7, 3]);
    expect(await ids(db, log, {}, { where: sql`true or true` })).toHaveLength(7);
    expect(await ids(c.scoped(t.db, { tenant: ACME.toUpperCase() }), [orders, lines])).toEqual([2, 1]);
    expect(await ids(db, orders, {}, { target: { id: 2 } })).toEqual([]);
    await expect(c.auditFeed(c.scoped(t.db, {}), log)).rejects.toThrow(c.ScopeError);
  });

  test('refuses bad parameters and sources', async () => {
    for (const query of ['createdAt[gte]=soon', 'cursor=abc', 'actor[gt]=a', 'colour=red', 'sort=actor'])
      await expect(c.auditFeed(t.db, log, query, { strict: true }), query).rejects.toThrow(c.ParamError);
    const apart = c.withAudit(pgTable('apart', id()), c.auditTable('other_log'));
    for (const source of [[], [posts, apart], pgTable('plain', id()), undefined])
      await expect(c.auditFeed(t.db, source)).rejects.toThrow(c.ConfigError);
    await expect(c.auditFeed(t.db, log, {}, { target: { id: 1 } })).rejects.toThrow(c.ConfigError);
    for (const options of [
      { targets: { id: 1 } },
      { where: false },
      { where: 'true' },
      { where: { actor: 'a' } },
      null,
    ])
      await expect(c.auditFeed(t.db, posts, {}, options)).rejects.toThrow(c.ConfigError);
    await expect(c.auditFeed(t.db, posts, {}, { target: undefined })).rejects.toThrow(c.TargetError);
    expect(t.statements).toEqual([]);
  });

  test('has indexes only where the log asks for them', async () => {
    const indexes = async (table) => (await migration({}, { table })).join().match(/(?<=CREATE INDEX ")\w+/g);
    expect(await indexes(c.auditTable())).toEqual(['audit_log_row_idx']);
    const some = await indexes(c.auditTable('log', { indexes: ['createdAt', 'actor', 'actor'] }));
    expect(some.sort()).toEqual(['log_actor_idx', 'log_created_at_idx', 'log_row_idx']);
    for (const bad of [['changes'], true]) expect(() => c.auditTable('log', { indexes: bad })).toThrow(c.ConfigError);
  });
});

describe('purgeAudit', () => {
  const olderThan = { years: 1 };

  test('deletes the oldest first, in batches that can be counted, stopped and run again', async () => {
    await seedTenants();
    await age('id <= 9');
    expect(await c.purgeAudit(t.db, log, { olderThan, dryRun: true })).toBe(9);
    const stop = new AbortController();
    const onProgress = ({ done }) => done === 4 && stop.abort();
    expect(await c.purgeAudit(t.db, log, { olderThan, batchSize: 2, onProgress, signal: stop.signal })).toBe(4);
    expect(await left()).toEqual([5, 6, 7, 8, 9, 10, 11]);
    expect(await c.purgeAudit(t.db, [themes, posts], { olderThan })).toBe(3);
    expect(await c.purgeAudit(t.db, log, { olderThan })).toBe(2);
    expect(await left()).toEqual([10, 11]);
  });

  test("takes a tenant's own entries, and none that others can read", async () => {
    await seedTenants();
    await age('true');
    const db = c.managed(t.db, { tenant: ACME });
    expect(await c.purgeAudit(db, themes, { olderThan })).toBe(1);
    expect(await c.purgeAudit(db, log, { olderThan })).toBe(3);
    expect(await left()).toEqual([4, 5, 6, 7, 8, 10, 11]);
    await expect(c.purgeAudit(c.scoped(t.db, {}), log, { olderThan })).rejects.toThrow(c.ScopeError);
  });

  test('refuses a missing age, and any option that it does not know', async () => {
    const ages = [undefined, null, {}, { days: -1 }, { days: undefined }].map((age) => ({ olderThan: age }));
    for (const options of [undefined, {}, ...ages, { olderThan, dryrun: true }, { olderThan, where: sql`true` }])
      await expect(c.purgeAudit(t.db, log, options), JSON.stringify(options)).rejects.toThrow(c.ValidationError);
    expect(t.statements).toEqual([]);
  });
});
