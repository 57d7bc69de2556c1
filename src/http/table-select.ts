import { type SQL, sql } from 'drizzle-orm';
import type { PgTable, SelectedFields } from 'drizzle-orm/pg-core';
import { modelOf } from '../core/concern/model.js';
import { ConfigError } from '../core/errors.js';
import { plainOf, visibleRows, withinScope } from '../core/scope/scope.js';
import { allOf } from '../core/values/condition.js';
import type { Database } from '../drizzle/database.js';
import { checkUses } from '../drizzle/scoping/uses.js';
import type { Select } from '../drizzle/select.js';
import { tagsIn } from '../drizzle/sql.js';
import { columnsOf } from '../drizzle/tables.js';
import type { FindOptions } from '../toolkit/find.js';
import { isSameColumn } from './pages/total-order.js';
import { rowKeyOf } from './sort/order.js';

/** Refuses a table whose rows no position could tell apart. */
export function requireRowKey(table: PgTable, user: string): void {
  if (rowKeyOf(table).length > 0) return;
  throw new ConfigError(`${modelOf(table).name}: ${user} needs a primary key, or a unique key without NULLs.`);
}

/**
 * The visible rows that meet `where`. A condition such as `isDeleted` lifts the scope that would hide its rows.
 * `joins` are lateral subqueries to left-join, which keep to the scope by themselves.
 */
export function selectVisible<TRow>(
  db: Database,
  table: PgTable,
  fields: SelectedFields,
  orderBy: readonly SQL[],
  { where, withDeleted }: FindOptions,
  joins: readonly SQL[] = [],
): Select<TRow> {
  const model = modelOf(table);
  checkUses(where);
  const lifts = tagsIn(where)
    .filter(({ column }) => Object.values(columnsOf(table)).some((own) => isSameColumn(own, column)))
    .map(({ tag }) => tag);
  const liftsLive = model.concerns.some(({ name, definition }) => definition.live && lifts.includes(name));
  const visible = visibleRows(db, model, { lifts, withDeleted: withDeleted || liftsLive, shared: true });
  const query = plainOf(db).select(withinScope(db, fields)).from(table);
  // Drizzle 0.42 has no `leftJoinLateral`.
  for (const join of joins) query.leftJoin(sql`lateral ${join}`, sql`true`);
  return query.where(allOf(withinScope(db, where), visible)).orderBy(...orderBy) as Select as Select<TRow>;
}
