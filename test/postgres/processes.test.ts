import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { migration } from '../support/schema.js';
import { describeServer, runScript, useServer } from '../support/server.js';
import { DOOMED, START, TENANTS, tables } from './processes-jobs.js';

const sum = (counts) => counts.reduce((total, count) => total + count, 0);

/** drizzle-kit's migration, with each table split by the hash of its scope. Tokens are unique in the whole table. */
const partitioned = (await migration({}, tables))
  .map((text) => {
    const [, name, key] = /^CREATE TABLE "(\w+)"[^;]*?"(tenant_id|token)"/.exec(text) ?? [];
    if (!name) return text;
    const parts = [0, 1, 2].map(
      (part) => `create table ${name}_${part} partition of ${name} for values with (modulus 3, remainder ${part})`,
    );
    return [`${text.trim().replace(/;$/, '')} partition by hash (${key})`, ...parts].join(';');
  })
  .join(';');

for (const [layout, options, partitions] of [
  ['plain tables', {}, 0],
  ['hash-partitioned tables', { migrate: false, before: partitioned }, 12],
]) {
  describeServer(`expiry, soft delete, tokens and numbers on ${layout}`, () => {
    const t = useServer(tables, { ...options, after: 'create table arrivals (race text)' });

    async function seed() {
      for (const tenantId of TENANTS) {
        await c.createRow(t.db, tables.passes, { tenantId, id: 0, expiresAt: START });
        await c.createRows(
          t.db,
          tables.notes,
          Array.from({ length: DOOMED }, (_, id) => ({ tenantId, id })),
        );
      }
    }

    /** What must hold after each race, given the number of rows that its jobs reported. */
    const checks = {
      async extensions(changed) {
        const hours = (await t.db.select().from(tables.passes)).map(({ expiresAt }) => (expiresAt - START) / 3_600_000);
        expect([changed, sum(hours)]).toEqual([600, 600]);
      },
      async deletes(changed) {
        const rows = DOOMED * TENANTS.length;
        expect([changed, await t.db.$count(tables.hookRuns)]).toEqual([rows, rows]);
        expect(await t.db.$count(tables.notes, c.notDeleted(tables.notes))).toBe(0);
      },
      async tokens(changed) {
        expect(changed).toBeGreaterThan(897);
        expect(await t.query('select count(distinct token)::int from codes')).toEqual([{ count: changed }]);
      },
      async numbers() {
        const runs = 'select count(distinct sequence)::int, max(sequence) from invoices group by tenant_id';
        expect(await t.query(runs)).toEqual(TENANTS.map(() => ({ count: 80, max: 80 })));
      },
    };

    test('from four processes', async () => {
      expect(await t.query("select from pg_class where relispartition and relkind = 'r'")).toHaveLength(partitions);
      await seed();
      const worker = new URL('./processes-worker.ts', import.meta.url);
      const reports = await Promise.all(['0', '1', '2', '3'].map((part) => runScript(worker, [t.url, part])));
      for (const [name, check] of Object.entries(checks))
        await check(sum(reports.map((text) => JSON.parse(text)[name])));
    }, 600_000);
  });
}
