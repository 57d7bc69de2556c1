import { randomUUID } from 'node:crypto';
import { sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const id = () => c.idColumn({ type: 'identity' });
const log = c.auditTable('audit_log', { policy: true, indexes: ['table', 'tenant', 'actor', 'createdAt'] });
const cards = pgTable('cards', {
  ...id(),
  title: text('title'),
  body: text('body'),
  lane: integer('lane'),
  ...c.positionColumn({ scope: 'lane' }),
  ...c.softDeleteColumns(),
});
const notes = pgTable('notes', { ...id(), title: text('title'), ...c.tenantColumn() }, (t) => [c.tenantPolicy(t)]);
c.withAudit(cards, log);
c.withAudit(notes, log);

describeServer('history', () => {
  const t = useServer({ log, cards, notes });

  test.each([
    ['an update of another field', (tx, card) => c.updateRows(tx, cards, card, { body: 'b' })],
    ['a move to another list', (tx, card) => c.updateRows(tx, cards, card, { lane: 2 })],
    ['a soft delete', (tx, card) => c.softDelete(tx, cards, card)],
  ])('a revert also undoes the write that it waits for: %s', async (_, write) => {
    const card = await c.createRow(t.db, cards, { title: 'a', body: 'a', lane: 1 });
    await c.updateRows(t.db, cards, card, { title: 'b' });
    const reverting = () => c.revertTo(t.db, cards, card, 1);
    expect(await whileHeld(t, (tx) => write(tx, card), reverting)).toEqual([card]);
  });

  test('reverts among updates and moves each give the whole snapshot, with no deadlock', async () => {
    const values = { title: 'a', body: 'a', lane: 1 };
    const made = await c.createRows(t.db, cards, [values, values]);
    await race(48, async (index) => {
      const card = made[index % 2];
      const changes = [{ title: `t${index}` }, { body: `b${index}`, lane: 2 }][index % 3];
      if (changes) return c.updateRows(t.db, cards, card, changes);
      for (const row of await c.revertTo(t.db, cards, card, card.id)) expect(row).toMatchObject(values);
    });
    const lists = await t.query('select count(*) = max(position) as whole from cards group by lane');
    expect(lists.every(({ whole }) => whole)).toBe(true);
  });

  test('a walk repeats no entry when a lower id commits late, and the next walk has that one', async () => {
    const walk = async (params) => c.auditFeed(t.db, log, { direction: 'asc', per_page: 2, ...params });
    await c.createRow(t.db, cards, { lane: 1 });
    const first = await t.db.transaction(async (tx) => {
      await c.createRow(tx, cards, { lane: 2 });
      await c.createRows(t.db, cards, [{ lane: 3 }, { lane: 3 }]);
      return walk();
    });
    const pages = [first, await walk({ cursor: first.meta.nextCursor }), await walk()];
    expect(pages.map(({ rows }) => rows.map((entry) => entry.id).join())).toEqual(['1,3', '4', '1,2']);
  });

  test('a feed, a revert and a purge work as a role that policies bind', async ({ onTestFinished }) => {
    const role = `history_${randomUUID().replaceAll('-', '')}`;
    await t.query(`create role ${role}; grant all on all tables in schema public to ${role}`);
    onTestFinished(async () => void (await t.query(`drop owned by ${role}; drop role ${role}`)));
    const [note] = await c.createRows(t.db, notes, [{ tenantId: 'acme' }, { tenantId: 'other' }]);
    await c.updateRows(t.db, notes, c.allRows, { title: 'b' });
    await c.withTenant(t.db, 'acme', async (tx) => {
      await tx.execute(sql.raw(`set local role ${role}`));
      expect(await c.revertTo(tx, notes, note, 1)).toEqual([note]);
      const { rows } = await c.auditFeed(c.unscoped(tx), log);
      expect(rows.map(({ tenant }) => tenant)).toEqual(['acme', 'acme', 'acme']);
      expect(await c.purgeAudit(tx, log, { olderThan: { seconds: 0 } })).toBe(3);
    });
    expect(await t.db.$count(log)).toBe(2);
  });

  test('a page of a large log reads an index, and sorts none of the log', async () => {
    await t.query(`insert into audit_log (table_name, row_key, event, changes, actor, tenant)
      select case when n <= 2000 then 'notes' else 'cards' end, (n % 1000)::text, 'update', '{}', 'u' || n % 100,
        case when n <= 2000 then 't' || n % 4 end from generate_series(1, 20000) as n; analyze audit_log`);
    const read = `select sum(seq_tup_read + idx_tup_fetch)::int as rows from pg_stat_xact_user_tables`;
    const cases = [
      [log, ''],
      [log, 'actor=u7'],
      [notes, ''],
      [cards, 'key=7'],
    ];
    for (const [source, query] of cases) {
      await t.db.transaction(async (tx) => {
        const count = async () => (await tx.select({ rows: sql`rows` }).from(sql.raw(`(${read}) as stats`)))[0].rows;
        const before = await count();
        expect((await c.auditFeed(tx, source, query)).rows.length).toBeGreaterThan(0);
        expect((await count()) - before, query).toBeLessThan(300);
      });
    }
  });
});
