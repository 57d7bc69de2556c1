import { randomUUID } from 'node:crypto';
import { sql } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { describeServer, useServer } from '../support/server.js';

const invites = pgTable(
  'invites',
  {
    ...c.idColumn({ type: 'identity' }),
    ...c.tenantColumn(),
    ...c.tokenColumn({ key: 'pinCode', type: 'integer', length: 2 }),
    email: text('email'),
  },
  (t) => [...c.concernIndexes(t), c.tenantPolicy(t)],
);

describeServer('where row-level security hides the detail of a conflict, and the index has another name', () => {
  const t = useServer({ invites });
  const role = `invites_${randomUUID().replaceAll('-', '')}`;

  beforeAll(async () => {
    const [{ name }] = await t.query(
      `select indexname as name from pg_indexes where indexdef like '%UNIQUE%pin_code%'`,
    );
    await t.query(`alter index "${name}" rename to legacy_1; create unique index legacy_2 on invites (tenant_id, lower(email));
      create role ${role}; grant all on invites to ${role}`);
  });
  afterAll(() => t.query(`drop owned by ${role}; drop role ${role}`));

  const asTenant = (work) =>
    c.withTenant(t.db, 'a', (tx) => tx.execute(sql.raw(`set local role ${role}`)).then(() => work(tx)));

  test('tokens are drawn again, in creates and in updates', async () => {
    const rows = await asTenant((tx) => c.createRows(tx, invites, Array(45).fill({})));
    expect(new Set(rows.map(({ pinCode }) => pinCode)).size).toBe(45);
    expect(await asTenant((tx) => c.regenerateToken(tx, invites, rows.slice(0, 20)))).toHaveLength(20);
  });

  test('a conflict names its fields', async () => {
    await asTenant((tx) => c.createRow(tx, invites, { pinCode: 11, email: 'a' }));
    for (const [row, fields] of [
      [{ pinCode: 11 }, ['pinCode']],
      [{ pinCode: 12, email: 'A' }, ['tenantId', 'email']],
    ]) {
      const error = await asTenant((tx) => c.createRows(tx, invites, [row, { pinCode: 13 }])).catch((error) => error);
      expect(error).toMatchObject({ name: 'ConflictError', fields });
      expect(error.cause.detail).toBeUndefined();
    }
    const other = await asTenant((tx) => c.createRow(tx, invites, { email: 'b' }));
    const change = { event: 'update', set: { email: 'A' }, savepoint: true };
    const error = await asTenant((tx) => c.changeRows(tx, invites, other, change)).catch((error) => error);
    expect(error.fields).toEqual(['tenantId', 'email']);
  });
});
