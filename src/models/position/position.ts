import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import { integer, type PgTable } from 'drizzle-orm/pg-core';
import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  Having,
  IntegerBuilder,
  NotNullBuilder,
  Tag,
} from '../../toolkit/index.js';
import { allOf, codecOf, scopedSql } from '../../toolkit/index.js';
import { defineListConcern, type Keeper } from './keeper.js';
import { type ListingOptions, listingOf } from './list.js';
import { mirror } from './parking.js';
import { movePosition } from './position-move.js';
import { placeChangedRows, placeNewRows } from './position-steps.js';
import { renumber } from './renumber.js';
import { diagnoseLists } from './repair.js';
import { type ListScope, requireScope } from './scope.js';
import { type ListEvent, needsPlacing } from './steps.js';

export interface PositionOptions<TManaged extends boolean = boolean> extends ListingOptions {
  /** `'desc'` puts the highest number first. */
  direction?: 'asc' | 'desc';
  /** `false` gives the order alone: the numbers are yours to set, and no verb moves a row. */
  managed?: TManaged;
}

const keeper: Keeper = {
  sortable: (column) => column,
  move: movePosition,
  aside: (listing) => sql`${mirror(listing)} + ${listing.column}`,
  isBroken: ({ column }) =>
    sql`count(distinct ${column}) < count(*) or min(${column}) <> 1 or max(${column}) <> count(*)`,
  repair: renumber,
};

const positioning = /* @__PURE__ */ defineListConcern(keeper, {
  name: 'position',
  label: 'positionColumn',
  options: { scope: undefined, direction: 'asc', addAt: 'bottom', managed: true } as PositionOptions,
  columns: () => ({ position: integer().notNull() }),
  accepts: { position: ['integer'] },
  indexes(self, kit) {
    const { column, key, scopeKeys } = listingOf(self);
    return [kit.index(column.name, [...scopeKeys, key])];
  },
  diagnose: async (self, db) => (self.options.managed ? diagnoseLists(db, self.table) : []),
  validate({ keys: { position: field }, options }, values) {
    const value = values[field] ?? 1;
    const fits = !options.managed || isSQLWrapper(value) || typeof value === 'bigint' || Number.isSafeInteger(value);
    return fits ? [] : [{ field, message: 'must be a whole number' }];
  },
  create: (self, write) => (self.options.managed ? placeNewRows(listingOf(self), write) : undefined),
  update(self, write) {
    if (!self.options.managed) return undefined;
    const listing = listingOf(self);
    const keys = [listing.key, ...listing.scopeKeys, ...self.model.liveKeys];
    return needsPlacing(listing, write, keys) ? placeChangedRows(listing, write) : undefined;
  },
  delete: (self, write) => (self.options.managed ? placeChangedRows(listingOf(self), write) : undefined),
});

/**
 * `position`: 1..n over each list's live rows. A soft-deleted row's number is negative and means nothing.
 *
 * @example pgTable('tasks', { ...idColumn(), listId: text('list_id'), ...positionColumn({ scope: 'listId' }) });
 */
export function positionColumn<
  TKey extends string = 'position',
  TColumn extends Builder = NotNullBuilder<IntegerBuilder>,
  TManaged extends boolean = true,
>(
  options?: PositionOptions<TManaged> & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, TColumn, Tag<'position', ListEvent, NoInfer<TManaged>>> {
  return positioning.columnsAs(options);
}

/**
 * The position after a list's last, as SQL for an ordinary insert of one row. It takes no lock: call `lockList` first
 * where two inserts can meet.
 *
 * @example db.insert(tasks).values({ listId, position: nextPosition(tasks, { listId }) });
 */
export function nextPosition<T extends PgTable>(
  table: Having<T, 'position'>,
  scope?: ListScope<NoInfer<T>>,
): SQL<number> {
  const listing = listingOf(positioning.onTable(table));
  const { model, column, scopeKeys } = listing;
  return scopedSql((context) => {
    const values = requireScope(listing, scope, context);
    const member = allOf(...scopeKeys.map((key) => codecOf(model.columns[key]!).holds(values[key]))) ?? sql`true`;
    return sql`(select greatest(max(${column}), 0) + 1 from ${model.table} where ${member})`;
  }).mapWith(Number);
}
