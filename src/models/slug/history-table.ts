import { index, type pgTable, primaryKey, text, timestamp } from 'drizzle-orm/pg-core';
import { constraintName } from '../../core/concern/indexes.js';
import type { DefaultedBuilder, NotNullBuilder, TextBuilder, TimestampBuilder } from '../../drizzle/builders.js';
import { isTable } from '../../drizzle/tables.js';
import { defineSideTable, type SideTableOptions, sidePolicies, tableMaker } from '../../toolkit/side-tables.js';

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

const slugHistory = /* @__PURE__ */ defineSideTable('slugHistory', 'slugHistoryTable');

/**
 * A table of the slugs that rows have and have had, for `slugColumn({ history })`. Any number of tables can share it.
 * A scoped database shows the entries of its tenant, and those of rows that have none.
 *
 * @example export const slugHistory = slugHistoryTable();
 */
export function slugHistoryTable(name = 'slug_history', options?: SideTableOptions): SlugHistoryTable {
  const define = tableMaker('slugHistoryTable', name, options);
  const columns = {
    tableName: text('table_name').notNull(),
    scope: text('scope').array().notNull(),
    slug: text('slug').notNull(),
    rowKey: text('row_key').array().notNull(),
    ...slugHistory.columns(),
    createdAt: timestamp('created_at', { withTimezone: true, precision: 3 }).notNull().defaultNow(),
  };
  return define(name, columns, (t) => [
    primaryKey({ name: constraintName(name, 'pkey'), columns: [t.tableName, t.scope, t.slug] }),
    index(constraintName(name, 'row_idx')).on(t.tableName, t.rowKey),
    ...sidePolicies(name, options),
  ]) as unknown as SlugHistoryTable;
}

export function isHistoryTable(value: unknown): boolean {
  return isTable(value) && slugHistory.allOn(value).length > 0;
}
