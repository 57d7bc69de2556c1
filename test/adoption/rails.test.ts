import { asc, eq } from 'drizzle-orm';
import { getTableConfig, pgTable, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';
import { runScenario } from '../together/scenario.js';
import { auditLog, slugHistory } from '../together/schema.js';
import { adopted, plain, RAILS } from './rails.js';

const t = useDatabase({ auditLog, slugHistory }, { before: RAILS });

test("the definitions say what Rails's SQL says", async () => {
  const catalog = async () => [
    await t.query(`select attrelid::regclass::text, attname::text, format_type(atttypid, atttypmod), attnotnull, pg_get_expr(adbin, adrelid)
      from pg_attribute left join pg_attrdef on (adrelid, adnum) = (attrelid, attnum)
      where attrelid::regclass::text in ('folders', 'items', 'notes') and attnum > 0 order by 1, 2`),
    await t.query(`select indexdef from pg_indexes where schemaname = 'public' order by 1`),
  ];
  const byRails = await catalog();
  await t.query(['drop table folders, items, notes', ...(await migration({}, plain))].join(';'));
  const byDrizzle = await catalog();
  await t.query(`drop table folders, items, notes; ${RAILS}`);
  expect(byRails[0]).toHaveLength(39);
  expect(byDrizzle).toEqual(byRails);
});

describe.each(['position', 'rank'])('every concern adopts its columns, with %ss', (list) => {
  const tables = adopted(list);
  const { folders, items, notes } = tables;
  const codes = async () => (await c.checkDatabase(t.db, tables)).map(({ code }) => code);

  test('drizzle-kit finds nothing to migrate', async () => {
    expect(await migration(plain, { folders, items, notes })).toEqual([]);
  });

  test('every verb works', async () => {
    await runScenario(t.db, tables);
  });

  describe('on rows that Rails has left', () => {
    const STAMP = '2020-05-01 10:00:00.123456';
    const load = () =>
      t.query(`insert into folders (account_id) values (1);
        insert into items (account_id, folder_id, title, slug, position, rank, discarded_at, created_at, updated_at)
        select 1, 1, title, slug, position, 'a' || position, discarded::timestamp, '${STAMP}', '${STAMP}' from (values
          ('Go', null, 7, null), ('Go', 'go', 3, null), ('Go', '', 3, null), ('Stop', ' ', null, null),
          ('Wait', 'Kept_As-Is', 9, null), ('Gone', null, 1, '${STAMP}')
        ) as given(title, slug, position, discarded);
        insert into notes (account_id, item_id) values (1, 1)`);
    const inOrder = () => t.db.select().from(items).where(c.notDeleted(items)).orderBy(c.byPosition(items));

    test('checkDatabase names what is broken, and its fixes keep slugs, order and times', async () => {
      await load();
      expect(await codes()).toEqual(['wrong_count', 'wrong_count', 'broken_list', 'blank_slug']);
      expect([await c.backfillSlugs(t.db, items), await c.repairPositions(t.db, items)]).toEqual([4, 5]);
      for (const table of [folders, items]) await c.recount(t.db, table, c.allRows);
      expect(await codes()).toEqual([]);
      expect((await inOrder()).map(({ slug }) => slug)).toEqual(['go', 'go-3', 'go-2', 'Kept_As-Is', 'stop']);
      expect(await t.query('select distinct created_at::text, updated_at::text from items')).toEqual([
        { created_at: STAMP, updated_at: STAMP },
      ]);
    });

    test('verbs work before any repair, on NULLs and on ids past 32 bits', async () => {
      await load();
      await t.query(`select setval('items_id_seq', 5000000000)`);
      const db = c.scoped(t.db, { tenant: 1 });
      const [old] = await db.select().from(items).where(eq(items.id, 1));
      expect(old.createdAt).toEqual(new Date('2020-05-01T10:00:00.123Z'));
      const row = await c.createRow(db, items, { folderId: 1, title: 'Go' });
      expect(row).toMatchObject({ id: 5000000001, slug: 'go-2', number: 'N-001', state: 'open', version: 0 });
      expect(await c.findBySlugOrId(db, items, '5000000001')).toMatchObject({ slug: 'go-2' });
      await c.moveTo(db, items, row, { before: old });
      expect((await inOrder()).map(({ id }) => id)).toEqual([2, 3, 5000000001, 1, 5, 4]);

      const key = { id: 1 };
      expect(await c.updateRows(db, items, key, { title: 'Run' })).toMatchObject([{ slug: 'run', version: 1 }]);
      expect(await c.regenerateToken(db, items, key)).toMatchObject([{ token: expect.stringMatching(/^\w{32}$/) }]);
      await expect(c.transition(db, items, key, 'pay')).rejects.toThrow(c.TransitionError);
      await c.softDelete(db, folders, key);
      await c.restore(db, folders, key);
      const live = await db.select().from(items).orderBy(asc(items.id));
      expect([live.map(({ id }) => id), await db.$count(notes)]).toEqual([[1, 2, 3, 4, 5, 5000000001], 1]);
    });
  });
});

describe('an adopted column that is unique by itself', () => {
  const define = (columns) => pgTable('own', { name: text(), ...columns }, (t) => c.concernIndexes(t));

  test.each([c.slugColumn, c.tokenColumn, c.secretColumn])('gets no second index (%#)', async (set) => {
    const before = pgTable('own', { name: text(), x: text().unique() });
    expect(await migration({ before }, { after: define(set({ key: 'x', column: text().unique() })) })).toEqual([]);
  });

  test('cannot hold slugs that have a scope', () => {
    const table = define({ ...c.tenantColumn(), ...c.slugColumn({ column: text().unique() }) });
    expect(() => getTableConfig(table)).toThrow('own: slugColumn() is unique within (tenantId)');
  });
});
