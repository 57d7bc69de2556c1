import { isSQLWrapper, sql } from 'drizzle-orm';
import { customType, type ExtraConfigColumn, index, type PgColumn } from 'drizzle-orm/pg-core';
import type { Builder, ColumnOptions, ColumnSet, NotNullBuilder, Tag, TextBuilder } from '../../toolkit/index.js';
import { isBlank } from '../../toolkit/index.js';
import { defineListConcern, type Keeper } from './keeper.js';
import { type ListingOptions, listingOf } from './list.js';
import { isRank, MAX_KEY_LENGTH } from './rank-keys.js';
import { moveRank } from './rank-move.js';
import { asideRank, inByteOrder, RANK_TYPE, repairRanks } from './rank-spread.js';
import { rankChangedRows, rankNewRows } from './rank-steps.js';
import { diagnoseLists } from './repair.js';
import { type ListEvent, needsPlacing, queueSteps } from './steps.js';

const keeper: Keeper = {
  sortable: inByteOrder,
  move: moveRank,
  aside: asideRank,
  isBroken({ column }) {
    const rank = inByteOrder(column);
    // `isRank` in SQL. The first letter gives the length of the whole part: 2 for "a" and "Z", 3 for "b" and "Y".
    const whole = sql`greatest(ascii(${column}) - 95, 92 - ascii(${column}))`;
    const valid = sql`${rank} ~ '^[A-Za-z][0-9A-Za-z]+$' and (length(${column}) = ${whole} or length(${column}) > ${whole} and right(${column}, 1) <> '0')`;
    return sql`count(distinct ${rank}) filter (where ${valid}) < count(*)`;
  },
  repair: repairRanks,
};

const ranking = /* @__PURE__ */ defineListConcern(keeper, {
  name: 'rank',
  label: 'rankColumn',
  fills: true,
  options: { scope: undefined, addAt: 'bottom' } as ListingOptions,
  columns: () => ({ rank: customType<{ data: string }>({ dataType: () => RANK_TYPE })().notNull() }),
  accepts: { rank: ['text'] },
  indexes(self, kit) {
    const { column, scope } = listingOf(self);
    // A collation stands where an operator class does. As an expression, drizzle-kit 0.31 would push it each time.
    const rank = inByteOrder(column) === column ? column : (column as ExtraConfigColumn).op('collate "C"');
    const parts = [...scope, rank] as [PgColumn];
    return [index(kit.name(`${column.name}_idx`)).on(...parts)];
  },
  // One more than a key has, for a row that steps aside.
  lengths: () => ({ rank: MAX_KEY_LENGTH + 1 }),
  diagnose: (self, db) => diagnoseLists(db, self.table),
  validate({ keys: { rank: field } }, { [field]: value }) {
    const fits = isBlank(value) || isSQLWrapper(value) || isRank(value);
    return fits ? [] : [{ field, message: 'must be a fractional key, such as "a0"' }];
  },
  create: (self, write) => rankNewRows(listingOf(self), write),
  update(self, write) {
    const listing = listingOf(self);
    return needsPlacing(listing, write, [listing.key, ...listing.scopeKeys])
      ? rankChangedRows(listing, write)
      : queueSteps(listing, write);
  },
  delete: (self, write) => queueSteps(listingOf(self), write),
});

/**
 * `rank`: a fractional key that orders each list, so that a move writes one row. It takes `byPosition` and the move
 * verbs. A soft-deleted row keeps its key, and comes back to its place.
 *
 * @example pgTable('cards', { ...idColumn(), laneId: text('lane_id'), ...rankColumn({ scope: 'laneId' }) });
 */
export function rankColumn<
  TKey extends string = 'rank',
  TColumn extends Builder = NotNullBuilder<TextBuilder>,
  const TScope extends string | readonly string[] = string | readonly string[],
>(
  options?: ListingOptions & ColumnOptions<TKey, TColumn> & { scope?: TScope | undefined },
): ColumnSet<TKey, TColumn, Tag<'rank', ListEvent, true> & { readonly references: NoInfer<{ scope: TScope }> }> {
  return ranking.columnsAs(options);
}
