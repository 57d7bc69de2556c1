import { index, pgSchema, pgTable, primaryKey, text, timestamp } from 'drizzle-orm/pg-core';
import { ConfigError } from '../../core/errors.js';
import { constraintName } from '../../core/indexes.js';
import type { Defaulted, NotNull, TextBuilder, TimestampBuilder } from '../../drizzle/builders.js';
import { columnsOf, isTable } from '../../drizzle/tables.js';

type TextList = NotNull<TextBuilder> & { _: { $type: (string | null)[] } };

type HistoryColumns = {
  tableName: NotNull<TextBuilder>;
  scope: TextList;
  slug: NotNull<TextBuilder>;
  rowKey: TextList;
  createdAt: Defaulted<NotNull<TimestampBuilder>>;
};

/** The table that `slugHistoryTable` gives. */
export type SlugHistoryTable = ReturnType<typeof pgTable<string, HistoryColumns>>;

/**
 * A table of the slugs that rows have and have had, for `slugColumn({ history })`. Any number of tables can share it.
 *
 * @example export const slugHistory = slugHistoryTable();
 */
export function slugHistoryTable(name = 'slug_history', options?: { schema?: string }): SlugHistoryTable {
  if (typeof name !== 'string' || !name) throw new ConfigError('slugHistoryTable: the name must be text.');
  const define = (options?.schema ? pgSchema(options.schema).table : pgTable) as typeof pgTable;
  const columns = {
    tableName: text('table_name').notNull(),
    scope: text('scope').array().notNull(),
    slug: text('slug').notNull(),
    rowKey: text('row_key').array().notNull(),
    createdAt: timestamp('created_at', { withTimezone: true, precision: 3 }).notNull().defaultNow(),
  };
  return define(name, columns, (t) => [
    primaryKey({ name: constraintName(name, 'pkey'), columns: [t.tableName, t.scope, t.slug] }),
    index(constraintName(name, 'row_idx')).on(t.tableName, t.rowKey),
  ]) as unknown as SlugHistoryTable;
}

export function isHistoryTable(value: unknown): boolean {
  return isTable(value) && ['tableName', 'scope', 'slug', 'rowKey'].every((key) => key in columnsOf(value));
}
