import type { PgTable } from 'drizzle-orm/pg-core';
import { ConfigError, type HiddenKeys, modelOf } from '../toolkit/index.js';

/** A table's columns without the secret and hidden ones. */
export type PublicColumns<TTable extends PgTable> = Omit<TTable['_']['columns'], HiddenKeys<TTable>>;

/**
 * A copy of a row without the table's secret and hidden columns. Its other properties stay.
 *
 * @example return successResponse(publicRow(users, await createRow(db, users, values)));
 */
export function publicRow<T extends PgTable, TRow extends object>(
  table: T,
  row: TRow extends readonly unknown[] | PromiseLike<unknown> ? never : TRow,
): Omit<TRow, HiddenKeys<T>> {
  const { hiddenKeys, name } = modelOf(table);
  // The rows of a list would keep their hidden columns.
  if (Array.isArray(row)) throw new ConfigError(`${name}: publicRow takes one row. Map it over a list.`);
  return Object.fromEntries(Object.entries(row).filter(([key]) => !hiddenKeys.includes(key))) as never;
}

/**
 * The columns of a table or an alias that are neither secret nor hidden, for `select` and `returning`.
 *
 * @example db.select(publicColumns(users)).from(users);
 */
export function publicColumns<T extends PgTable>(table: T): PublicColumns<T> {
  const { columns, hiddenKeys } = modelOf(table);
  return Object.fromEntries(Object.entries(columns).filter(([key]) => !hiddenKeys.includes(key))) as PublicColumns<T>;
}
