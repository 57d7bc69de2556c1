import { bigint, index, jsonb, type pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { constraintName } from '../../core/concern/indexes.js';
import { stamp } from '../../core/values/time.js';
import type {
  BigIntBuilder,
  DefaultedBuilder,
  IdentityBuilder,
  KeyBuilder,
  NotNullBuilder,
  TextBuilder,
  TimestampBuilder,
} from '../../drizzle/builders.js';
import { defineSideTable, type SideTableOptions, sidePolicies, tableMaker } from '../../toolkit/side-tables.js';

export interface AuditTableOptions extends SideTableOptions {}

type LogColumns = {
  id: IdentityBuilder<KeyBuilder<BigIntBuilder>>;
  table: NotNullBuilder<TextBuilder>;
  key: NotNullBuilder<TextBuilder>;
  tenant: TextBuilder;
  event: NotNullBuilder<TextBuilder>;
  actor: TextBuilder;
  changes: NotNullBuilder<TextBuilder> & {
    _: { $type: Record<string, { from?: unknown; to?: unknown; hidden?: true }> };
  };
  createdAt: DefaultedBuilder<NotNullBuilder<TimestampBuilder>>;
};

/** The table that `auditTable` gives. Its `changes` are in their stored form, which `auditTrail` reads back. */
export type AuditTable = ReturnType<typeof pgTable<string, LogColumns>>;

export const auditLog = /* @__PURE__ */ defineSideTable('auditLog', 'auditTable');

/**
 * The table that `withAudit` writes to. Export it with your schema; one can serve any number of tables.
 * A scoped database shows the entries of its tenant, and those of rows that have none.
 *
 * @example export const auditLog = auditTable();
 */
export function auditTable(name = 'audit_log', options?: AuditTableOptions): AuditTable {
  const time = timestamp('created_at', { withTimezone: true, precision: 3 });
  const define = tableMaker('auditTable', name, options);
  const columns = {
    id: bigint('id', { mode: 'number' }).primaryKey().generatedAlwaysAsIdentity(),
    table: text('table_name').notNull(),
    key: text('row_key').notNull(),
    ...auditLog.columns(),
    event: text('event').notNull(),
    actor: text('actor'),
    changes: jsonb('changes').notNull(),
    createdAt: time.notNull().default(stamp(time)),
  };
  return define(name, columns, (t) => [
    index(constraintName(name, 'row_idx')).on(t.table, t.key, t.id),
    ...sidePolicies(name, options),
  ]) as unknown as AuditTable;
}
