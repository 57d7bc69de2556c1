import { type ExtraConfigColumn, type PgColumn, type PgTableExtraConfigValue, uniqueIndex } from 'drizzle-orm/pg-core';
import { indexKit } from '../../toolkit/index.js';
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
  const { model, name } = indexKit(t);
  const self = softDeletion.on(t);
  const keys = Object.keys(t);
  const own = columns.flatMap((column) => keys.filter((key) => t[key] === column));
  if (own.length === 0 || own.length < columns.length) {
    self.refuse(`needs columns of this table in uniqueWhileLive(t, ...). Use: t.${keys.join(', t.')}.`);
  }
  return uniqueIndex(name(`${columns.map((column) => column.name).join('_')}_live_key`))
    .on(...(model.columnsAt(model.scopeKeys(own)) as [ExtraConfigColumn]))
    .where(live(self));
}
