import { integer } from 'drizzle-orm/pg-core';
import { defineConcern } from '../../core/concern.js';
import type { ColumnOptions, ColumnSet, Tag } from '../../core/types.js';
import { isExpression } from '../../core/values.js';
import type { Builder, IntegerBuilder, NotNull } from '../../drizzle/builders.js';
import { checkListingOptions, type ListingOptions, listingOf, orderOf } from './list.js';
import { placeChangedRows, placeNewRows } from './position-steps.js';
import { LIST_EVENTS, type ListEvent, setsAny } from './steps.js';

export interface PositionOptions<TManaged extends boolean = boolean> extends ListingOptions {
  /** `'desc'` puts the highest number first. */
  direction?: 'asc' | 'desc';
  /** `false` gives the order alone: the numbers are yours to set, and no verb moves a row. */
  managed?: TManaged;
}

const positioning = /* @__PURE__ */ defineConcern({
  name: 'position',
  label: 'positionColumn',
  options: { scope: undefined, direction: 'asc', addAt: 'bottom', managed: true } as PositionOptions,
  check: checkListingOptions,
  events: LIST_EVENTS,
  columns: () => ({ position: integer().notNull() }),
  accepts: { position: ['integer'] },
  references: ({ scope }) => ({ scope }),
  indexes(self, kit) {
    const { column, key, scopeKeys } = listingOf(self);
    return [kit.index(column.name, [...scopeKeys, key])];
  },
  order: (self) => orderOf(self, (column) => column),
  validate({ keys: { position: field }, options }, values) {
    const value = values[field] ?? 1;
    const fits = !options.managed || isExpression(value) || typeof value === 'bigint' || Number.isSafeInteger(value);
    return fits ? [] : [{ field, message: 'must be a whole number' }];
  },
  create: (self, write) => (self.options.managed ? placeNewRows(listingOf(self), write) : undefined),
  update(self, write) {
    const listing = listingOf(self);
    const affected = setsAny(write, [listing.key, ...listing.scopeKeys, ...self.model.liveKeys]);
    return self.options.managed && affected ? placeChangedRows(listing, write) : undefined;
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
  TColumn extends Builder = NotNull<IntegerBuilder>,
  TManaged extends boolean = true,
>(
  options?: PositionOptions<TManaged> & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, TColumn, Tag<'position', ListEvent, NoInfer<TManaged>>> {
  return positioning.columnsAs(options);
}
