import { eq, sql } from 'drizzle-orm';
import {
  bigint,
  boolean,
  customType,
  date,
  doublePrecision,
  integer,
  json,
  jsonb,
  numeric,
  pgSchema,
  pgTable,
  primaryKey,
  text,
  timestamp,
  uuid,
} from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  actorColumns,
  allRows,
  auditTable,
  auditTrail,
  ConfigError,
  createRow,
  createRows,
  hardDelete,
  hidden,
  idColumn,
  issueSecret,
  publish,
  publishColumns,
  restore,
  ScopeError,
  scoped,
  secretColumn,
  softDelete,
  softDeleteColumns,
  stateColumn,
  TargetError,
  tenantColumn,
  timestampColumns,
  updateRows,
  versionColumn,
  withAudit,
} from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

class Money {
  constructor(cents) {
    this.cents = cents;
  }
}
const money = customType({
  dataType: () => 'text',
  toDriver: (value) => `c${value.cents}`,
  fromDriver: (value) => new Money(Number(value.slice(1))),
});
const bytes = customType({ dataType: () => 'bytea', fromDriver: (value) => new Uint8Array(value) });
const driverBytes = customType({ dataType: () => 'bytea' });

const id = () => idColumn({ type: 'identity' });
const log = auditTable();
const posts = pgTable('posts', {
  ...id(),
  title: text('title'),
  pin: hidden(text('pin')),
  ...secretColumn({ key: 'apiKey' }),
  ...publishColumns(),
  ...softDeleteColumns({ cascade: () => [comments.postId] }),
  ...timestampColumns(),
  ...versionColumn(),
  ...actorColumns(),
});
const comments = pgTable('comments', {
  ...id(),
  postId: integer('post_id'),
  views: integer('views'),
  ...softDeleteColumns(),
});
const notes = pgTable('notes', { ...id(), ...tenantColumn(), body: text('body'), views: integer('views') });
const shop = pgSchema('shop');
const samples = shop.table(
  'samples',
  {
    owner: uuid('owner').notNull(),
    number: bigint('number', { mode: 'bigint' }).notNull(),
    word: text('word'),
    price: numeric('price'),
    ratio: doublePrecision('ratio'),
    flag: boolean('flag'),
    day: date('day'),
    at: timestamp('at', { withTimezone: true }),
    times: timestamp('times').array(),
    counts: bigint('counts', { mode: 'bigint' }).array(),
    data: jsonb('data'),
    raw: json('raw'),
    bytes: bytes('bytes'),
    blob: driverBytes('blob'),
    money: money('money'),
  },
  (t) => [primaryKey({ columns: [t.owner, t.number] })],
);
withAudit(posts, log);
withAudit(comments, log, { except: ['views'] });
withAudit(notes, log, { only: ['body'] });
withAudit(samples, log);

const orders = pgTable('orders', {
  ...idColumn(),
  ...timestampColumns(),
  ...stateColumn({ states: ['pending', 'paid'], stamps: ['paid'] }),
});
withAudit(orders, log, { only: ['paidAt'] });
const drafts = pgTable('drafts', { ...idColumn(), body: text('body'), ...timestampColumns() });
withAudit(drafts, log, { only: ['body', 'updatedAt'] });

const t = useDatabase({ log, posts, comments, notes, shop, samples, orders, drafts });
const MAY_1 = new Date('2020-05-01T00:00:00.123Z');
const KEY = { owner: 'abcdefab-0000-4000-8000-000000000001', number: 9007199254740993n };
const events = async (...args) => (await auditTrail(...args)).map(({ event }) => event);

describe('entries', () => {
  test("follow a row's life, oldest first, and outlast it", async () => {
    const { id } = await createRow(t.db, posts, { title: 'a' }, { actor: 7 });
    await createRow(t.db, posts, { title: 'another' });
    await updateRows(scoped(t.db, { actor: 'kit' }), posts, { id }, { title: 'b' });
    await publish(t.db, posts, { id }, { at: MAY_1 });
    const [{ deletedAt }] = await softDelete(t.db, posts, { id });
    await restore(t.db, posts, { id });
    await hardDelete(t.db, posts, { id });
    const trail = await auditTrail(t.db, posts, { id });
    expect(trail[0]).toMatchObject({ table: 'posts', key: '1', tenant: null, event: 'create', actor: '7' });
    expect(trail[0].changes.title).toEqual({ from: null, to: 'a' });
    expect(Math.abs(trail[0].createdAt - Date.now())).toBeLessThan(60_000);
    expect(trail.slice(1, -1).map(({ event, actor, changes }) => [event, actor, changes])).toEqual([
      ['update', 'kit', { title: { from: 'a', to: 'b' }, updatedBy: { from: '7', to: 'kit' } }],
      ['publish', null, { publishedAt: { from: null, to: MAY_1 } }],
      ['softDelete', null, { deletedAt: { from: null, to: deletedAt } }],
      ['restore', null, { deletedAt: { from: deletedAt, to: null } }],
    ]);
    expect(trail.at(-1)).toMatchObject({ event: 'hardDelete', changes: { title: { from: 'b', to: null } } });
  });

  test('cover bulk calls, in one statement more, and cascades', async () => {
    const post = await createRow(t.db, posts, {});
    const values = Array.from({ length: 50 }, () => ({ postId: post.id }));
    const statements = await t.record(() => createRows(t.db, comments, values, { returning: false }));
    expect(statements.filter((text) => text.includes('audit_log'))).toHaveLength(1);
    await softDelete(t.db, posts, post, { actor: 'kit', returning: false });
    const trail = await auditTrail(t.db, comments, allRows);
    expect(trail.map(({ event, actor }) => `${event} ${actor}`)).toEqual([
      ...Array(50).fill('create null'),
      ...Array(50).fill('softDelete kit'),
    ]);
    expect(await events(t.db, comments, eq(comments.id, 2))).toEqual(['create', 'softDelete']);
  });

  test('are not made by a write that moves only stamps, the version or the actor', async () => {
    await createRows(t.db, posts, [{ title: 'a' }, { title: 'b' }], { actor: 'kit' });
    expect(await updateRows(t.db, posts, allRows, { title: 'a' }, { actor: 'sam' })).toMatchObject([
      { version: 2 },
      { version: 2 },
    ]);
    expect(await events(t.db, posts, { id: 1 })).toEqual(['create']);
    await updateRows(t.db, posts, { id: 2 }, { updatedBy: 'lee' });
    expect(await events(t.db, posts, { id: 2 })).toEqual(['create', 'update', 'update']);
  });

  test('are not made by a transaction that rolls back, or by ordinary Drizzle', async () => {
    await expect(
      t.db.transaction(async (tx) => {
        await createRow(tx, posts, {});
        throw new Error('no');
      }),
    ).rejects.toThrow('no');
    await t.db.insert(comments).values({});
    await t.db.update(comments).set({ ...softDelete.values(comments), postId: 1 });
    expect(await t.db.select().from(log)).toEqual([]);
  });

  test('that cannot be written undo the write', async () => {
    await t.db.transaction(async (tx) => {
      await tx.execute(sql`alter table audit_log add constraint closed check (false)`);
      await expect(createRow(tx, comments, {})).rejects.toThrow();
      await tx.execute(sql`alter table audit_log drop constraint closed`);
    });
    expect(await t.db.select().from(comments)).toEqual([]);
  });

  test('keep to only and except', async () => {
    await updateRows(t.db, comments, await createRow(t.db, comments, { views: 1 }), { views: 2 });
    await updateRows(t.db, notes, await createRow(t.db, notes, { tenantId: 'a' }), { views: 2, body: 'x' });
    expect((await auditTrail(t.db, comments, allRows)).map(({ changes }) => changes)).toEqual([
      { id: { from: null, to: 1 } },
    ]);
    expect((await auditTrail(t.db, notes, allRows)).map(({ changes }) => changes)).toEqual([
      {},
      { body: { from: null, to: 'x' } },
    ]);
  });

  test('list a stamp that only names when the write changes something, and not otherwise', async () => {
    const order = await createRow(t.db, orders, {});
    await updateRows(t.db, orders, order, { state: 'paid' });
    expect(await events(t.db, orders, order)).toEqual(['create', 'update']);
    const draft = await createRow(t.db, drafts, { body: 'a', updatedAt: MAY_1 });
    await updateRows(t.db, drafts, draft, { body: 'a' });
    expect(await events(t.db, drafts, draft)).toEqual(['create']);
  });

  test('name hidden and secret columns without their values', async () => {
    const { id } = await createRow(t.db, posts, { pin: 'old-pin' });
    await updateRows(t.db, posts, { id }, { pin: 'new-pin' });
    await issueSecret(t.db, posts, { id });
    const [{ apiKey }] = await hardDelete(t.db, posts, { id });
    const [, changed, issued] = await auditTrail(t.db, posts, { id });
    expect([changed.changes, issued.changes]).toEqual([{ pin: { hidden: true } }, { apiKey: { hidden: true } }]);
    expect(JSON.stringify(await t.db.select().from(log))).not.toMatch(new RegExp(`-pin|${apiKey}`));
  });
});

describe('values', () => {
  const VALUES = {
    word: '10.5',
    price: '10.50',
    ratio: Number.POSITIVE_INFINITY,
    flag: false,
    day: '2020-05-01',
    at: MAY_1,
    times: [MAY_1],
    counts: [1n, 2n],
    data: { list: [1, '2020-05-01T00:00:00.123Z', null], tag: { $date: 'mine' } },
    raw: ['a\0b'],
    bytes: Uint8Array.of(0, 255),
    money: new Money(5),
  };
  const STORED = {
    owner: KEY.owner,
    number: { $bigint: '9007199254740993' },
    word: '10.5',
    price: '10.50',
    ratio: { $number: 'Infinity' },
    flag: false,
    day: '2020-05-01',
    at: { $date: '2020-05-01T00:00:00.123Z' },
    times: [{ $date: '2020-05-01T00:00:00.123Z' }],
    counts: [{ $bigint: '1' }, { $bigint: '2' }],
    data: { list: [1, '2020-05-01T00:00:00.123Z', null], tag: { $json: '{"$date":"mine"}' } },
    raw: [{ $json: '"a\\u0000b"' }],
    bytes: { $bytes: '00ff' },
    money: { $driver: 'c5' },
  };
  const asChanges = (values, change) =>
    Object.fromEntries(Object.entries(values).map(([key, value]) => [key, change(value)]));

  test("come back in their columns' types, as from and as to", async () => {
    const row = await createRow(t.db, samples, { ...KEY, ...VALUES, blob: Buffer.from('hi') });
    await updateRows(t.db, samples, KEY, VALUES);
    await hardDelete(t.db, samples, KEY);
    expect((await auditTrail(t.db, samples, KEY)).map(({ changes }) => changes)).toStrictEqual([
      asChanges(row, (to) => ({ from: null, to })),
      asChanges(row, (from) => ({ from, to: null })),
    ]);
  });

  test('any JSON comes back as it was stored', async () => {
    const key = fc.constantFrom('$date', '$json', '$driver', 'a');
    const value = fc.oneof(
      fc.dictionary(key, fc.jsonValue({ maxDepth: 1 })),
      fc.array(fc.dictionary(key, fc.string())),
    );
    const values = fc
      .sample(value, { seed: 6, numRuns: 60 })
      .map((data, index) => ({ ...KEY, number: BigInt(index), data }));
    const rows = await createRows(t.db, samples, values);
    expect((await auditTrail(t.db, samples, allRows)).map(({ changes }) => changes.data.to)).toEqual(
      rows.map(({ data }) => data),
    );
  });

  test('the stored format of an entry', async () => {
    await createRow(t.db, samples, { ...KEY, ...VALUES }, { actor: 1n });
    const [entry] = await t.query('select table_name, row_key, tenant, event, actor, changes::text from audit_log');
    expect({ ...entry, changes: JSON.parse(entry.changes) }).toEqual({
      table_name: 'shop.samples',
      row_key: `["${KEY.owner}","9007199254740993"]`,
      tenant: null,
      event: 'create',
      actor: '1',
      changes: asChanges(STORED, (to) => ({ from: null, to })),
    });
  });

  test('the stored format of the table', async () => {
    const columns =
      await t.query(`select attname || ' ' || format_type(atttypid, atttypmod) || case when attnotnull then '!' else '' end as line
      from pg_attribute where attrelid = 'audit_log'::regclass and attnum > 0 order by attnum`);
    expect(columns.map(({ line }) => line)).toEqual([
      'id bigint!',
      'table_name text!',
      'row_key text!',
      'tenant text',
      'event text!',
      'actor text',
      'changes jsonb!',
      'created_at timestamp(3) with time zone!',
    ]);
    const other = auditTable('trail', { schema: 'shop' });
    expect((await migration({}, { shop, other })).join()).toMatch(
      /"trail_row_idx" ON "shop"."trail".*"table_name","row_key","id"/,
    );
  });

  test('of a column that is gone still read, and those of one that is hidden now do not', async () => {
    const changes = { old: { from: { $buffer: '00' }, to: { $bigint: '1' } }, pin: { from: 'a', to: 'b' } };
    await t.db.insert(log).values({ table: 'posts', key: '1', event: 'update', changes });
    const [entry] = await auditTrail(t.db, posts, { id: 1 });
    expect(entry.changes).toEqual({ old: { from: Buffer.of(0), to: 1n }, pin: { hidden: true } });
  });
});

describe('auditTrail', () => {
  test('finds a key however it is written, and nothing for one that no row can have', async () => {
    await createRows(t.db, samples, [KEY, { ...KEY, number: 2n }]);
    expect(await events(t.db, samples, { owner: KEY.owner.toUpperCase().replaceAll('-', ''), number: '02' })).toEqual([
      'create',
    ]);
    expect(await events(t.db, samples, [KEY, KEY, { ...KEY, number: 2n }])).toEqual(['create', 'create']);
    expect(await events(t.db, samples, { ...KEY, owner: 'x' })).toEqual([]);
    expect(await events(t.db, samples, [])).toEqual([]);
    await expect(auditTrail(t.db, samples, { owner: KEY.owner })).rejects.toThrow(TargetError);
  });

  test("shows a tenant nothing of another's, nor does the log itself", async () => {
    const [a, b] = ['a', 'b'].map((tenant) => scoped(t.db, { tenant }));
    const [kept, removed] = await createRows(a, notes, [{ body: 'x' }, { body: 'y' }]);
    await hardDelete(a, notes, removed);
    for (const target of [kept, removed, allRows, eq(notes.id, kept.id)])
      expect(await events(b, notes, target)).toEqual([]);
    expect(await events(a, notes, removed)).toEqual(['create', 'hardDelete']);
    expect([(await a.select().from(log)).length, (await b.select().from(log)).length]).toEqual([3, 0]);
    await expect(auditTrail(scoped(t.db), notes, kept)).rejects.toThrow(ScopeError);
  });
});

test('a bad set-up is a ConfigError', async () => {
  const table = () => pgTable('things', { ...id(), name: text('name') });
  expect(() => withAudit(table(), posts)).toThrow(/must be a table from auditTable/);
  expect(() => withAudit(table(), log, { only: ['nmae'] })).toThrow(
    'things: withAudit({ only: "nmae" }) names no column. Use one of: id, name.',
  );
  for (const options of [{ except: ['x'] }, { only: 'name' }, { only: [], except: [] }, { olny: [] }]) {
    expect(() => withAudit(table(), log, options)).toThrow(ConfigError);
  }
  expect(() => withAudit(withAudit(table(), log), log, { only: ['id'] })).toThrow(ConfigError);
  expect(() => auditTable('')).toThrow(ConfigError);
  await expect(auditTrail(t.db, table(), allRows)).rejects.toThrow(ConfigError);
  await expect(
    createRow(t.db, withAudit(pgTable('comments', { views: integer('views') }), log), { views: 1 }),
  ).rejects.toThrow(/needs a primary key/);
  expect(await t.db.select().from(comments)).toEqual([]);
});
