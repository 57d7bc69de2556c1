import { integer, pgTable, primaryKey } from 'drizzle-orm/pg-core';
import * as c from '../../src/index.js';

export const TENANTS = ['a', 'b', 'c'];
export const START = new Date('2100-01-01T00:00:00Z');
/** How many rows of each tenant `softDelete` meets. */
export const DOOMED = 10;

const table = (name, ...sets) =>
  pgTable(name, Object.assign({ id: integer('id').notNull() }, c.tenantColumn(), ...sets), (t) => [
    primaryKey({ columns: [t.tenantId, t.id] }),
    ...c.concernIndexes(t),
  ]);

export const tables = {
  passes: table('passes', c.expiryColumns()),
  notes: table('notes', c.softDeleteColumns()),
  codes: pgTable('codes', c.tokenColumn({ type: 'integer', length: 3 }), (t) => c.concernIndexes(t)),
  invoices: table('invoices', c.sequenceColumns()),
  hookRuns: pgTable('hook_runs', { id: integer('id') }),
};
const { passes, notes, codes, invoices, hookRuns } = tables;
c.withHooks(notes, { afterSoftDelete: ({ rows, tx }) => tx.insert(hookRuns).values({ id: rows[0].id }) });

/** Each race has its number of jobs. A job resolves to the number of rows that it changed. */
export const races = {
  extensions: [600, (db, key) => c.extendExpiry(db, passes, { ...key, id: 0 }, { hours: 1 }, { returning: false })],
  // Sixteen jobs in a row share a tenant and a row.
  deletes: [
    16 * DOOMED * TENANTS.length,
    (db, key) => c.softDelete(db, notes, { ...key, id: Math.floor(key.id / 48) }, { returning: false }),
  ],
  tokens: [
    900,
    (db) =>
      c.createRow(db, codes, {}).then(
        () => 1,
        (error) => (error instanceof c.ConflictError ? 0 : Promise.reject(error)),
      ),
  ],
  numbers: [240, (db, { id }) => c.createRows(db, invoices, [{ id }], { returning: false })],
};

export function runJob(db, name, id) {
  const tenantId = TENANTS[(id >> 4) % TENANTS.length];
  return races[name][1](c.scoped(db, { tenant: tenantId }), { tenantId, id });
}
