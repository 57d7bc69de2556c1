import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import { integer, type PgTable } from 'drizzle-orm/pg-core';
import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  Finding,
  Having,
  IntegerBuilder,
  NotNullBuilder,
  Tag,
  Transaction,
} from '../../toolkit/index.js';
import { allOf, codecOf, scopedSql, uncached } from '../../toolkit/index.js';
import { commas, literal } from './fragments.js';
import { defineListConcern, type Keeper } from './keeper.js';
import { type Listing, type ListingOptions, listingOf } from './list.js';
import { mirror } from './parking.js';
import { movePosition } from './position-move.js';
import { placeChangedRows, placeNewRows } from './position-steps.js';
import { renumber } from './renumber.js';
import { diagnoseLists } from './repair.js';
import { type ListScope, requireScope } from './scope.js';
import { type ListEvent, needsPlacing, queueSteps } from './steps.js';

export interface PositionOptions<TManaged extends boolean = boolean> extends ListingOptions {
  /** `'desc'` puts the highest number first. */
  direction?: 'asc' | 'desc';
  /** The number of a list's first row. The default is 1. */
  startAt?: 0 | 1;
  /** `false` gives the order alone: the numbers are yours to set, and no verb moves a row. */
  managed?: TManaged;
}

const keeper: Keeper = {
  sortable: (column) => column,
  move: movePosition,
  aside: (listing) => sql`${mirror(listing)} + ${listing.column}`,
  isBroken: ({ column, first }) =>
    sql`count(distinct ${column}) < count(*) or min(${column}) <> ${literal(first)} or max(${column}) <> count(*) + ${literal(first - 1)}`,
  repair: renumber,
};

/** Where every list starts at 0, the declaration is more likely wrong than the rows, and a repair would rewrite them all. */
async function diagnosePositions(db: Transaction, listing: Listing): Promise<Finding[]> {
  const { table, column, scope, live, first } = listing;
  const findings = await diagnoseLists(db, table);
  if (findings.length === 0 || first === 0) return findings;
  const starts = sql`(select min(${column}) as start from ${table} where ${live} group by (${commas(scope)})) as lists`;
  const [found] = await uncached(db.select({ fromZero: sql<boolean | null>`bool_and(start = 0)` }).from(starts));
  const fix = 'Every list counts from 0. Declare positionColumn({ startAt: 0 }), or run repairPositions(db, table).';
  return found?.fromZero ? findings.map((finding) => ({ ...finding, fix })) : findings;
}

const positioning = /* @__PURE__ */ defineListConcern(keeper, {
  name: 'position',
  label: 'positionColumn',
  fills: true,
  reverts: 'own',
  options: { scope: undefined, direction: 'asc', addAt: 'bottom', startAt: 1, managed: true } as PositionOptions,
  check({ startAt }, refuse) {
    if (startAt !== 0 && startAt !== 1) refuse('startAt must be 0 or 1.');
  },
  columns: () => ({ position: integer().notNull() }),
  accepts: { position: ['integer'] },
  indexes(self, kit) {
    const { column, key, scopeKeys } = listingOf(self);
    return [kit.index(column.name, [...scopeKeys, key])];
  },
  diagnose: async (self, db) => (self.options.managed ? diagnosePositions(db, listingOf(self)) : []),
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
    return needsPlacing(listing, write, keys) ? placeChangedRows(listing, write) : queueSteps(listing, write);
  },
  delete: (self, write) => (self.options.managed ? placeChangedRows(listingOf(self), write) : undefined),
});

/**
 * `position`: 1..n over each list's live rows, or from 0 with `startAt`. A soft-deleted row's number is negative and means nothing.
 *
 * @example pgTable('tasks', { ...idColumn(), listId: text('list_id'), ...positionColumn({ scope: 'listId' }) });
 */
export function positionColumn<
  TKey extends string = 'position',
  TColumn extends Builder = NotNullBuilder<IntegerBuilder>,
  TManaged extends boolean = true,
  const TScope extends string | readonly string[] = string | readonly string[],
>(
  options?: PositionOptions<TManaged> & ColumnOptions<TKey, TColumn> & { scope?: TScope | undefined },
): ColumnSet<
  TKey,
  TColumn,
  Tag<'position', ListEvent, NoInfer<TManaged>> & { readonly references: NoInfer<{ scope: TScope }> }
> {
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
  const { model, column, scopeKeys, first } = listing;
  return scopedSql((context) => {
    const values = requireScope(listing, scope, context);
    const member = allOf(...scopeKeys.map((key) => codecOf(model.columns[key]!).holds(values[key]))) ?? sql`true`;
    return sql`(select greatest(max(${column}), ${literal(first - 1)}) + 1 from ${model.table} where ${member})`;
  }).mapWith(Number);
}
