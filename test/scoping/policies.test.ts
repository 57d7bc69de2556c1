import { randomUUID } from 'node:crypto';
import { sql } from 'drizzle-orm';
import { getTableConfig, integer, pgSchema, pgTable, text } from 'drizzle-orm/pg-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { failureOf } from '../../src/drizzle/failure.js';
import {
  auditTable,
  auditTrail,
  ConfigError,
  checkDatabase,
  concernIndexes,
  createRow,
  hardDelete,
  resolveSlug,
  slugColumn,
  slugHistoryTable,
  tenantColumn,
  tenantPolicy,
  updateRows,
  withAudit,
  withTenant,
} from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

const logs = pgSchema('logs');
const log = auditTable('guarded_log', { schema: 'logs', policy: true });
const history = slugHistoryTable('guarded_history', { policy: true });
const [openLog, openHistory] = [auditTable(), slugHistoryTable()];

function pageTable(name, { log, history, tenant = tenantColumn(), policy = true }) {
  const columns = { id: integer('id').primaryKey(), name: text('name'), ...slugColumn({ history }), ...tenant };
  const table = pgTable(name, columns, (t) => [...concernIndexes(t), ...(policy ? [tenantPolicy(t)] : [])]);
  return withAudit(table, log);
}

const pages = pageTable('pages', { log, history });
const shared = pageTable('shared', { log, history, tenant: {}, policy: false });
const leaky = pageTable('leaky', { log: openLog, history: openHistory });
const unguarded = pageTable('unguarded', { log: openLog, history: openHistory, policy: false });
const schema = { logs, log, history, openLog, openHistory, pages, shared, leaky, unguarded };
const t = useDatabase(schema);

describe('as a role that policies bind', () => {
  const role = `tenant_${randomUUID().replaceAll('-', '')}`;
  beforeAll(() =>
    t.query(`create role ${role} nosuperuser nobypassrls; grant usage on schema logs, public to ${role};
      grant all on all tables in schema public, logs to ${role}`),
  );
  afterAll(() => t.query(`drop owned by ${role}; drop role ${role}`));

  const bound = (work) => async (tx) => {
    await tx.execute(sql.raw(`set local role ${role}`));
    return work(tx);
  };
  const as = (tenant, work) => (tenant ? withTenant(t.db, tenant, bound(work)) : t.db.transaction(bound(work)));
  const tenantsIn = (table) => async (tx) =>
    (await tx.selectDistinct({ tenant: sql`tenant` }).from(sql.raw(table)).orderBy(sql`1`)).map((row) => row.tenant);

  async function write() {
    for (const [id, tenant, table] of [
      [1, 'a', pages],
      [2, 'b', pages],
      [3, undefined, shared],
    ]) {
      await as(tenant, async (tx) => {
        await createRow(tx, table, { id, name: 'Home' });
        await updateRows(tx, table, { id }, { slug: 'start' });
      });
    }
  }

  test('helpers write and read their entries', async () => {
    await write();
    await as('a', async (tx) => {
      expect(await resolveSlug(tx, pages, 'home')).toMatchObject({ row: { id: 1 }, moved: true });
      await hardDelete(tx, pages, { id: 1 });
      expect((await auditTrail(tx, pages, { id: 1 })).map(({ event }) => event)).toEqual([
        'create',
        'update',
        'hardDelete',
      ]);
    });
    expect(await tenantsIn('guarded_history')(t.db)).toEqual(['b', null]);
  });

  test.each(['logs.guarded_log', 'guarded_history'])("raw SQL reaches no other tenant's entry in %s", async (table) => {
    await write();
    expect(await as('a', tenantsIn(table))).toEqual(['a', null]);
    expect(await as(undefined, tenantsIn(table))).toEqual([null]);
    const error = await as('a', (tx) => tx.execute(sql.raw(`update ${table} set tenant = 'b'`))).catch(
      (error) => error,
    );
    expect(failureOf(error)?.code).toBe('42501');
    await as('a', (tx) => tx.execute(sql.raw(`delete from ${table}`)));
    expect(await tenantsIn(table)(t.db)).toEqual(['b']);
  });
});

describe('checkDatabase', () => {
  const found = async (...tables) =>
    (await checkDatabase(t.db, tables)).map(({ table, code }) => `${table} ${code}`).sort();

  test('reports a side table without a policy, where its table has one', async () => {
    expect(await found(pages, shared, unguarded)).toEqual([]);
    expect(await found(leaky)).toEqual(['audit_log missing_policy', 'slug_history missing_policy']);
    expect((await checkDatabase(t.db, [leaky])).map(({ fix }) => fix).join()).toContain('auditTable { policy: true }');
  });

  test('goes by the live database', async () => {
    await t.query('alter table guarded_history disable row level security');
    expect(await found(pages)).toEqual(['guarded_history missing_policy']);
    await t.query('alter table guarded_history enable row level security; alter table pages force row level security');
    const problems = await checkDatabase(t.db, [pages]);
    expect(problems).toHaveLength(2);
    for (const { fix } of problems) await t.query(fix.replace('Run: ', ''));
    expect(await found(pages)).toEqual([]);
  });
});

test('the policy is opt-in, and migrates once', async () => {
  expect([openLog, openHistory].flatMap((table) => getTableConfig(table).policies)).toEqual([]);
  expect(await migration(schema, schema)).toEqual([]);
  expect(() => auditTable('log', { policy: 'yes' })).toThrow(ConfigError);
});
