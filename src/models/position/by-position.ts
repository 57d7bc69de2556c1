import { asc, is, type SQL } from 'drizzle-orm';
import { PgColumn } from 'drizzle-orm/pg-core';
import { ConfigError, concernsOn, type Subject } from '../../toolkit/index.js';
import { keeperOf } from './keeper.js';
import { directionOf } from './list.js';

/**
 * The order term of a table with positions or ranks. A NULL, which only an adopted column has, counts as the highest.
 *
 * @example db.select().from(tasks).where(eq(tasks.listId, listId)).orderBy(byPosition(tasks));
 */
export function byPosition<T extends object>(t: Subject<T, 'position' | 'rank'>): SQL {
  const self = concernsOn(t).find(keeperOf);
  if (self) return directionOf(self)(keeperOf(self)!.sortable(Object.values(self.columns)[0]!));
  if (is(t, PgColumn)) return asc(t);
  throw new ConfigError('This query has no positionColumn() or rankColumn(). Add one, and select its column.');
}
