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
import { adjustColumn, ConfigError, defineSideTable } from '../../toolkit/index.js';

const INDEXABLE = ['table', 'tenant', 'actor', 'event', 'createdAt'] as const;

export interface AuditTableOptions extends SideTableOptions {
  /** Adds an index on each of these columns and `id`, for a feed or a purge of a large log. */
  indexes?: readonly (typeof INDEXABLE)[number][];
}

/** One field of an entry, as the log stores it. */
export interface StoredChange {
  from?: unknown;
  to?: unknown;
  hidden?: true;
  erased?: true;
}

type LogColumns = {
  id: IdentityBuilder<KeyBuilder<BigIntBuilder>>;
  table: NotNullBuilder<TextBuilder>;
  key: NotNullBuilder<TextBuilder>;
  tenant: TextBuilder;
  event: NotNullBuilder<TextBuilder>;
  actor: TextBuilder;
  changes: NotNullBuilder<TextBuilder> & {
    _: { $type: Record<string, StoredChange> };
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
  indexes: (t, kit, { indexes = [] }: AuditTableOptions) => [
    index(kit.name('row_idx')).on(t.table, t.key, t.id),
    ...[...new Set(indexes)].map((key) => index(kit.name(`${t[key].name}_idx`)).on(t[key], t.id)),
  ],
});

/**
 * The table that `withAudit` writes to. Export it with your schema; one can serve any number of tables.
 * A scoped database shows the entries of its tenant, and those of rows that have none.
 *
 * @example export const auditLog = auditTable();
 */
export function auditTable(name = 'audit_log', options?: AuditTableOptions): AuditTable {
  const { indexes = [] } = options ?? {};
  if (!Array.isArray(indexes) || !indexes.every((key) => INDEXABLE.includes(key)))
    throw new ConfigError(`auditTable: indexes must be a list of these keys: ${INDEXABLE.join(', ')}.`);
  return auditLog.create(name, options);
}
