import { sql } from 'drizzle-orm';
import { pgPolicy, pgSchema } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const app = pgSchema('app');
const notes = app.table('notes', { ...c.idColumn(), ...c.tenantColumn() }, (t) => [
  c.tenantPolicy(t),
  pgPolicy('not reserved', { as: 'restrictive', for: 'insert', withCheck: sql`${t.id} <> 'root'` }),
  pgPolicy('declared bare'),
]);
const t = useDatabase({ app, notes });
const policies = () => t.query('select policyname, qual, with_check from pg_policies order by 1');

test('checkDatabase reports each policy that has lost its condition, and its statement restores it', async () => {
  expect(await c.checkDatabase(t.db, [notes])).toEqual([]);
  const migrated = await policies();
  await t.query(`drop policy notes_tenant_policy on app.notes; create policy notes_tenant_policy on app.notes;
    drop policy "not reserved" on app.notes; create policy "not reserved" on app.notes as restrictive for insert`);
  const problems = await c.checkDatabase(t.db, [notes]);
  expect(problems.map(({ table, code, problem }) => `${table} ${code}: ${problem}`)).toEqual([
    'app.notes policy_without_condition: The policy notes_tenant_policy has no condition, so it admits no row.',
    'app.notes policy_without_condition: The policy not reserved has no condition, so it holds back no row.',
  ]);
  for (const { statements } of problems) await t.query(statements[0]);
  expect([await policies(), await c.checkDatabase(t.db, [notes])]).toEqual([migrated, []]);
});
