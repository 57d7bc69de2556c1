import { bigint, index, jsonb, type pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import type {
  BigIntBuilder,
  DefaultedBuilder,
  IdentityBuilder,
  KeyBuilder,
  NotNullBuilder,
  SideTableOptions,
  TextBuilder,
  TimestampBuilder,
} from '../../toolkit/index.js';
import { adjustColumn, defineSideTable } from '../../toolkit/index.js';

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

export const auditLog = /* @__PURE__ */ defineSideTable({
  name: 'auditLog',
  label: 'auditTable',
  columns(tenant) {
    const time = timestamp('created_at', { withTimezone: true, precision: 3 });
    return {
      id: bigint('id', { mode: 'number' }).primaryKey().generatedAlwaysAsIdentity(),
      table: text('table_name').notNull(),
      key: text('row_key').notNull(),
      tenant,
      event: text('event').notNull(),
      actor: text('actor'),
      changes: jsonb('changes').notNull(),
      createdAt: adjustColumn(time.notNull(), { defaultStamp: true }),
    };
  },
  indexes: (t, kit) => [index(kit.name('row_idx')).on(t.table, t.key, t.id)],
});

/**
 * The table that `withAudit` writes to. Export it with your schema; one can serve any number of tables.
 * A scoped database shows the entries of its tenant, and those of rows that have none.
 *
 * @example export const auditLog = auditTable();
 */
export function auditTable(name = 'audit_log', options?: AuditTableOptions): AuditTable {
  return auditLog.create(name, options);
}
