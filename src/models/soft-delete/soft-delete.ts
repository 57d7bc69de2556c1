import { sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import {
  type Applied,
  type Builder,
  type Change,
  type ColumnOptions,
  type ColumnSet,
  type ConcernRow,
  type Condition,
  type Duration,
  defineCondition,
  defineVerb,
  keysOf,
  momentOf,
  type Roles,
  type Subject,
  spanOf,
  type Tag,
  type TimestampBuilder,
  timeOf,
} from '../../toolkit/index.js';
import { cascading } from './cascade.js';
import {
  deleted,
  deletion,
  live,
  restoration,
  SHOWS_DELETED,
  type SoftDeleteOptions,
  softDeletion,
} from './concern.js';

type Deletable<T> = Subject<T, 'softDelete'>;
type DeleteCondition<T> = Condition<ConcernRow<T, 'softDelete'>>;

/** `deletedAt`: NULL for a live row. A boolean `column` records no time. */
export function softDeleteColumns<TKey extends string = 'deletedAt', TColumn extends Builder = TimestampBuilder>(
  options?: SoftDeleteOptions & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, TColumn, Tag<'softDelete', 'softDelete' | 'restore'>> {
  return softDeletion.columnsAs(options);
}

/**
 * Not soft-deleted.
 *
 * @example db.select().from(posts).where(notDeleted(posts));
 */
export function notDeleted<T extends object>(t: Deletable<T>): DeleteCondition<T> {
  return live(softDeletion.on(t));
}

/** Soft-deleted. A query that holds it is free of the table's soft-delete scope. */
export function isDeleted<T extends object>(t: Deletable<T>): DeleteCondition<T> {
  return deleted(t);
}

/** True for every row. A query that holds it is free of the table's soft-delete scope. */
export function withDeleted<T extends object>(t: Deletable<T>): DeleteCondition<T> {
  return defineCondition(sql`true or ${softDeletion.on(t).columns.deletedAt} is null`, () => true, SHOWS_DELETED);
}

/** Soft-deleted no longer than `duration` ago. A query that holds it is free of the table's soft-delete scope. */
export function deletedWithin<T extends object>(t: Deletable<T>, duration: Duration): DeleteCondition<T> {
  const { column, key, instant, clock } = momentOf(softDeletion.on(t), 'deletedAt', 'deletedWithin');
  const ago = spanOf(duration).negated();
  const expression = sql`${column} is not null and ${column} >= ${ago.afterSql(instant(), column)}`;
  return defineCondition(expression, (row) => timeOf(row[key]) >= ago.after(clock()), SHOWS_DELETED);
}

function alone({ options, refuse }: Applied<Roles, SoftDeleteOptions>, change: Change): Change {
  if (options.cascade) refuse(`cannot cascade from ${change.event}.values(). Call ${change.event}() instead.`);
  return change;
}

/**
 * Marks the targeted rows as deleted, and with `cascade` their descendants. A deleted row keeps its date.
 *
 * @example const [post] = await softDelete(db, posts, { id });
 */
export const softDelete = /* @__PURE__ */ defineVerb(softDeletion, {
  event: 'softDelete',
  change: ({ table }) => cascading(table, deletion),
  values: (self) => alone(self, deletion(self.table)),
});

/** The change that restores rows and their descendants. */
export function restoring(table: PgTable): Change {
  // A value that is unique among live rows may be taken by now, and that must not abort the caller's transaction.
  return { ...cascading(table, restoration), savepoint: keysOf(table).unique.some(({ where }) => where) };
}

/** Brings soft-deleted rows back, and with `cascade` the descendants that were deleted with them. */
export const restore = /* @__PURE__ */ defineVerb(softDeletion, {
  event: 'restore',
  change: ({ table }) => restoring(table),
  values: (self) => alone(self, restoration(self.table)),
});
