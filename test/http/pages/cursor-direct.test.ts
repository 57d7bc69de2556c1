import { paginateByCursor, scoped, tenantColumn } from 'drizzle-concerns';
import { desc, eq, getTableColumns, gt, sql } from 'drizzle-orm';
import { bigint, integer, pgEnum, pgTable, text, timestamp, uuid } from 'drizzle-orm/pg-core';
import pg from 'pg';
import { beforeAll, describe, expect, test } from 'vitest';
import { driver, useDatabase } from '../../support/database.js';
import { bothWays, ids, walk } from './walk.js';

const size = pgEnum('size', ['small', 'large']);
const events = pgTable('events', {
  id: integer('id').primaryKey(),
  at: timestamp('at', { withTimezone: true, mode: 'string' }).notNull(),
  local: timestamp('local', { mode: 'string' }).notNull(),
  big: bigint('big', { mode: 'number' }).notNull(),
  title: text('title').notNull(),
  ref: uuid('ref').notNull(),
  size: size('size').notNull(),
  code: text('code').notNull(),
  ...tenantColumn(),
});

const t = useDatabase({ size, events }, { reset: false });

beforeAll(async () => {
  await t.query('alter table events alter code type char(4)');
  await t.query(`insert into events
    select n, at::timestamptz, at::timestamp, 9007199254741000 - n, 'é "' || n % 3, md5(n::text)::uuid,
      (array['small', 'large'])[n % 2 + 1]::size, n % 2, case when n <= 4 then 'a' else 'b' end
    from unnest(array['2026-01-01 00:00:00.000137', '2026-07-01 12:00:00.5', '1880-01-01', '0044-03-15 BC', '12026-01-01',
      'infinity', '-infinity']) with ordinality as times (at, n)`);
});

/** The cursors of every page. With a field in SQL, it is PostgreSQL that writes their keys. */
async function cursorsOf(db, order, fields = {}) {
  const select = db.select({ ...getTableColumns(events), ...fields }).from(events);
  const query = select.orderBy(order);
  const found = [];
  await walk(async (params) => {
    const page = await paginateByCursor(db, query, params);
    found.push([ids(page), page.meta]);
    return page;
  }, 1);
  return found;
}

async function expectSameCursors(db, order) {
  const found = await cursorsOf(db, order);
  expect(found).toHaveLength(13);
  expect(found).toEqual(await cursorsOf(db, order, { one: sql`1` }));
}

describe("cursors made from the driver's values are those that PostgreSQL would write", () => {
  test.each(['local', 'big', 'title', 'ref', 'size'])('for %s', (key) => expectSameCursors(t.db, events[key]));

  test.each(['UTC', 'Asia/Kolkata', 'America/St_Johns'])('in the zone %s, with one statement a page', async (zone) => {
    await t.db.transaction(async (tx) => {
      await tx.execute(sql`select set_config('timezone', ${zone}, true)`);
      await expectSameCursors(tx, events.at);
      expect(await t.record(() => cursorsOf(tx, events.at))).toHaveLength(13);
    });
  });

  test('in another date style', () =>
    t.db.transaction(async (tx) => {
      await tx.execute(sql`select set_config('datestyle', 'SQL, DMY', true)`);
      await expectSameCursors(tx, desc(events.at));
    }));

  test('for a text that the database pads', () => expectSameCursors(t.db, events.code));

  if (driver === 'pg') {
    test.each([
      ['ref', 'uuid', (value) => value.replaceAll('-', '')],
      ['size', 'size', (value) => value.toUpperCase()],
      ['big', 'int8', Number],
    ])('for %s, with a parser of its own for %s', async (key, type, parse) => {
      const [{ oid }] = await t.query('select $1::regtype::oid', [type]);
      const usual = pg.types.getTypeParser(oid);
      pg.types.setTypeParser(oid, parse);
      await expectSameCursors(t.db, desc(events[key])).finally(() => pg.types.setTypeParser(oid, usual));
    });
  }
});

test('selects with the same fields and order keep their own names, conditions, limits and scopes', async () => {
  const base = (db = t.db) => db.select({ id: events.id }).from(events).orderBy(events.id);
  const read = (query, db = t.db) => walk((params) => paginateByCursor(db, query, params), 2);
  const only = (...all) => bothWays(all.map((id) => ({ id })));
  expect(await read(base().where(gt(events.id, 4)))).toEqual(only(5, 6, 7));
  expect(await read(base().where(sql`${events.id} = 1 or ${events.id} > 4`))).toEqual(only(1, 5, 6, 7));
  expect(await read(base().limit(3).offset(1))).toEqual(only(2, 3, 4));
  expect(await read(base(), scoped(t.db, { tenant: 'a' }))).toEqual(only(1, 2, 3, 4));
  expect(await read(base(scoped(t.db, { tenant: 'b' })))).toEqual(only(5, 6, 7));
  const renamed = t.db.select({ key: events.id }).from(events).where(eq(events.id, 3)).orderBy(events.id);
  expect(await read(renamed)).toEqual(bothWays([{ key: 3 }]));
});
