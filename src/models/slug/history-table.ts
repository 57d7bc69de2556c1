import { index, type pgTable, primaryKey, text, timestamp } from 'drizzle-orm/pg-core';
import {
  type DefaultedBuilder,
  defineSideTable,
  type NotNullBuilder,
  type SideTableOptions,
  type TextBuilder,
  type TimestampBuilder,
} from '../../toolkit/index.js';

type TextList = NotNullBuilder<TextBuilder> & { _: { $type: (string | null)[] } };

type HistoryColumns = {
  tableName: NotNullBuilder<TextBuilder>;
  scope: TextList;
  slug: NotNullBuilder<TextBuilder>;
  rowKey: TextList;
  tenant: TextBuilder;
  createdAt: DefaultedBuilder<NotNullBuilder<TimestampBuilder>>;
};

/** The table that `slugHistoryTable` gives. */
export type SlugHistoryTable = ReturnType<typeof pgTable<string, HistoryColumns>>;

export const slugHistory = /* @__PURE__ */ defineSideTable({
  name: 'slugHistory',
  label: 'slugHistoryTable',
  columns: (tenant) => ({
    tableName: text('table_name').notNull(),
    scope: text('scope').array().notNull(),
    slug: text('slug').notNull(),
    rowKey: text('row_key').array().notNull(),
    tenant,
    createdAt: timestamp('created_at', { withTimezone: true, precision: 3 }).notNull().defaultNow(),
  }),
  indexes: (t, kit) => [
    primaryKey({ name: kit.name('pkey'), columns: [t.tableName, t.scope, t.slug] }),
    index(kit.name('row_idx')).on(t.tableName, t.rowKey),
  ],
});

/**
 * A table of the slugs that rows have and have had, for `slugColumn({ history })`. Any number of tables can share it.
 * A scoped database shows the entries of its tenant, and those of rows that have none.
 *
 * @example export const slugHistory = slugHistoryTable();
 */
export function slugHistoryTable(name = 'slug_history', options?: SideTableOptions): SlugHistoryTable {
  return slugHistory.create(name, options);
}
