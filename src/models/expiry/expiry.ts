import { type SQL, sql } from 'drizzle-orm';
import {
  type Applied,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  type ConcernRow,
  type Condition,
  type Duration,
  defineConcern,
  defineCondition,
  defineVerb,
  flatSql,
  type Moment,
  momentOf,
  type Subject,
  spanOf,
  stamp,
  type Tag,
  type TimestampBuilder,
  timeColumn,
  timeOf,
  type Values,
} from '../../toolkit/index.js';

type Expirable<T> = Subject<T, 'expiry'>;
type ExpiryCondition<T> = Condition<ConcernRow<T, 'expiry'>>;

export const expiring = /* @__PURE__ */ defineConcern({
  name: 'expiry',
  label: 'expiryColumns',
  copy: 'keep',
  events: ['expire', 'extendExpiry'],
  columns: () => ({ expiresAt: timeColumn() }),
  accepts: { expiresAt: ['timestamp'] },
  indexes: ({ columns, keys }, kit) => [kit.index(columns.expiresAt.name, [keys.expiresAt])],
});

/** `expiresAt`: NULL for a row that never expires. */
export function expiryColumns<TKey extends string = 'expiresAt', TColumn extends Builder = TimestampBuilder>(
  options?: ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, TColumn, Tag<'expiry', 'expire' | 'extendExpiry'>> {
  return expiring.columnsAs(options);
}

function expiryOf(source: object): Moment {
  return momentOf(expiring.on(source), 'expiresAt');
}

/**
 * Expires at or before `at`, which defaults to now. NULL never does.
 *
 * @example hardDelete(db, sessions, isExpired(sessions));
 */
export function isExpired<T extends object>(t: Expirable<T>, at?: Date): ExpiryCondition<T> {
  return expiryOf(t).hasCome(at);
}

/** Never expires, or expires after `at`. */
export function notExpired<T extends object>(t: Expirable<T>, at?: Date): ExpiryCondition<T> {
  return expiryOf(t).hasNotCome(at);
}

/** Expires after `at`, and no later than `at` plus `duration`. NULL does not. */
export function expiresWithin<T extends object>(t: Expirable<T>, duration: Duration, at?: Date): ExpiryCondition<T> {
  const { column, key, instant, clock, isToCome } = expiryOf(t);
  const span = spanOf(duration);
  const ahead = isToCome(at);
  return defineCondition(
    sql`${column} <= ${span.afterSql(instant(at), column)} and ${ahead}`,
    (row) => ahead.matches(row) && timeOf(row[key]) <= span.after(clock(at)),
  );
}

/** The milliseconds until the row expires: 0 when it has, and `null` where it never does. */
export function timeUntilExpiry<T extends object>(
  t: Expirable<T>,
  row: NoInfer<ConcernRow<T, 'expiry'>>,
  at?: Date,
): number | null {
  const { key, clock } = expiryOf(t);
  const left = timeOf((row as Values)[key]) - clock(at);
  return left < Number.POSITIVE_INFINITY ? Math.max(0, Math.ceil(left)) : null;
}

/** Sets the expiry to `at`. With none it is now, and a row that has expired keeps its date. */
export const expire = /* @__PURE__ */ defineVerb(expiring, {
  event: 'expire',
  change: (self, { at }: { at?: Date }) => momentOf(self, 'expiresAt').set(at),
});

/** What every extension on a table has in common. Building it each time would show beside so short a statement. */
interface Extension extends Pick<Moment, 'column' | 'key'> {
  start: SQL;
  notEndless: SQL;
}

const extensions = /* @__PURE__ */ new WeakMap<object, Extension>();

function extensionOf(self: Applied<{ expiresAt: Builder }>): Extension {
  if (!extensions.has(self)) {
    const { column, key } = momentOf(self, 'expiresAt');
    const start = flatSql`greatest(${column}, ${stamp(column)})`;
    extensions.set(self, { column, key, start, notEndless: sql`${column} is distinct from 'infinity'` });
  }
  return extensions.get(self)!;
}

/** Adds to the stored expiry, or to now where that is NULL or past. The sum is made in SQL, so no extension is lost. */
export const extendExpiry = /* @__PURE__ */ defineVerb(expiring, {
  event: 'extendExpiry',
  takes: 1,
  change(self, duration: Duration) {
    const { column, key, start, notEndless } = extensionOf(self);
    const span = spanOf(duration);
    const extended = span.afterSql(start, column);
    // A second or more changes every time but infinity. Comparing with that spares PostgreSQL parsing the sum twice.
    const isLong = span.months >= 0 && span.milliseconds >= 1000;
    return { set: { [key]: extended }, where: isLong ? notEndless : sql`${column} is distinct from ${extended}` };
  },
});
