import { sql } from 'drizzle-orm';
import {
  bigint,
  char,
  integer,
  interval,
  jsonb,
  numeric,
  pgSchema,
  pgTable,
  point,
  text,
  timestamp,
} from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
  hardDelete,
  idColumn,
  slugColumn,
  slugHistoryTable,
  updateRows,
  withCounter,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const shop = pgSchema('shop');
const goods = shop.table('goods', {
  ...idColumn({ type: 'identity' }),
  stock: integer('in stock'),
  big: bigint('big', { mode: 'bigint' }),
  price: numeric('price'),
  data: jsonb('data'),
  sizes: bigint('sizes', { mode: 'bigint' }).array(),
  at: timestamp('at', { withTimezone: true }),
  local: timestamp('local', { mode: 'string' }),
  wait: interval('wait'),
  spot: point('spot'),
});
let seen: unknown;
withHooks(goods, { afterUpdate: ({ previous }) => (seen = previous) });

const days = pgTable('days', {
  at: timestamp('at', { withTimezone: true }).primaryKey(),
  ...counterColumn({ key: 'count' }),
});
const codes = pgTable('codes', { code: char('code', { length: 5 }).primaryKey(), ...counterColumn({ key: 'count' }) });
const visits = pgTable('visits', {
  ...idColumn({ type: 'identity' }),
  at: timestamp('at', { withTimezone: true }).references(() => days.at),
  code: char('code', { length: 5 }).references(() => codes.code),
});
withCounter(visits, 'at', days.count);
withCounter(visits, 'code', codes.count);

const history = slugHistoryTable();
const pages = pgTable(
  'pages',
  { ...idColumn({ type: 'identity' }), title: text('title'), ...slugColumn({ from: 'title', history }) },
  (t) => concernIndexes(t),
);

// It stands in for a call that commits between a search's snapshot and its lock, once for each value of the sequence.
const RIVAL = `create sequence rivals;
  create function rival() returns trigger language plpgsql as $$ begin
    if new.title = 'Held' and nextval('rivals') = 1 then
      insert into slug_history (table_name, scope, slug, row_key)
      select table_name, scope, new.slug, row_key from slug_history where slug = 'first';
    elsif new.title = 'Taken' and nextval('rivals') = 1 then
      update pages set slug = new.slug where slug = 'first';
    end if;
    return new;
  end $$;
  create trigger rival before insert or update on pages for each row execute function rival()`;
const t = useDatabase({ shop, goods, days, codes, visits, history, pages }, { after: RIVAL });

test('the statement that reads and updates a row gives both versions as a select does', async () => {
  const row = await createRow(t.db, goods, {
    stock: 1,
    big: 2n ** 62n + 1n,
    price: '1.10',
    data: { list: [1, 'a'] },
    sizes: [1n, 2n],
    at: new Date('2020-05-01T00:00:00.123Z'),
    local: '2020-05-01 10:00:00',
    wait: '1 day',
    spot: [1, 2],
  });
  const before = await t.db.select().from(goods);
  let after: unknown;
  const sent = await t.record(async () => {
    after = await updateRows(t.db, goods, row, { stock: sql`"in stock" + ${goods.stock}`, price: sql`default` });
  });
  expect(sent.filter((text) => text.includes('goods'))).toHaveLength(1);
  expect(seen).toEqual(before);
  expect(after).toEqual([{ ...before[0], stock: 2, price: null }]);
  expect(await t.db.select().from(goods)).toEqual(after);
});

test('parents are found by references whose text differs between client and server', async () => {
  const [may, june] = [new Date('2020-05-01T00:00:00Z'), new Date('2020-06-01T00:00:00Z')];
  await createRows(t.db, days, [{ at: may }, { at: june }]);
  await createRows(t.db, codes, [{ code: 'a' }, { code: 'b' }]);
  const rows = await createRows(t.db, visits, [{ at: may, code: 'a' }, { at: may, code: 'a' }, {}]);
  await updateRows(t.db, visits, rows.slice(1), { at: june, code: 'b' });
  await hardDelete(t.db, visits, rows[0]);
  expect(await t.db.select().from(days).orderBy(days.at)).toMatchObject([{ count: 0 }, { count: 2 }]);
  expect(await t.db.select().from(codes).orderBy(codes.code)).toMatchObject([{ count: 0 }, { count: 2 }]);
});

test.each([
  ['a create', 'Held', () => createRow(t.db, pages, { title: 'Held' })],
  ['a rename', 'Held', () => updateRows(t.db, pages, { id: 2 }, { title: 'Held' })],
  ['a rename', 'Taken', () => updateRows(t.db, pages, { id: 2 }, { title: 'Taken' })],
])('%s starts again where its slug is %s after the search', async (_, title, call) => {
  await createRows(t.db, pages, [{ title: 'First' }, { title: 'Second' }]);
  const sent = await t.record(call);
  expect(sent.filter((text) => /^(rollback|commit)$/.test(text))).toEqual(['rollback', 'commit']);
  expect(await t.db.select().from(pages)).toContainEqual(expect.objectContaining({ slug: title.toLowerCase() }));
});
