import { type ExtraConfigColumn, type PgColumn, type PgTableExtraConfigValue, uniqueIndex } from 'drizzle-orm/pg-core';
import { constraintName, modelOfColumns, scopedKeys } from '../../core/concern/indexes.js';
import { columnsAt } from '../../toolkit/links.js';
import { live, softDeletion } from './concern.js';

/**
 * A unique index over the rows that are not deleted, within each tenant. Rows with a NULL in it never collide.
 *
 * @example pgTable('users', { ... }, (t) => [...concernIndexes(t), uniqueWhileLive(t, t.email)]);
 */
export function uniqueWhileLive(
  t: Readonly<Record<string, PgColumn>>,
  ...columns: [PgColumn, ...PgColumn[]]
): PgTableExtraConfigValue {
  const model = modelOfColumns(t);
  const self = softDeletion.on(t);
  const keys = Object.keys(t);
  const own = columns.flatMap((column) => keys.filter((key) => t[key] === column));
  if (own.length === 0 || own.length < columns.length) {
    self.refuse(`needs columns of this table in uniqueWhileLive(t, ...). Use: t.${keys.join(', t.')}.`);
  }
  const name = constraintName(model.name, `${columns.map((column) => column.name).join('_')}_live_key`);
  return uniqueIndex(name)
    .on(...(columnsAt(model, scopedKeys(model, own)) as [ExtraConfigColumn]))
    .where(live(self));
}
