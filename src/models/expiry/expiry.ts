import { sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { defineConcern } from '../../core/concern/define.js';
import type { ColumnOptions, ColumnSet, ConcernRow, Having, Subject, Tag, Values } from '../../core/types.js';
import { type Condition, defineCondition } from '../../core/values/condition.js';
import { addSpan, type Duration, spanOf } from '../../core/values/duration.js';
import { clock, instant, requireTime, shifted, stamp, timeColumn, timeOf } from '../../core/values/time.js';
import type { ChangeValues } from '../../core/values/values.js';
import { type Change, changeRows, changeValues } from '../../core/write/change.js';
import type { Changed, VerbOptions } from '../../core/write/pipeline.js';
import type { Target } from '../../core/write/target.js';
import type { Builder, TimestampBuilder } from '../../drizzle/builders.js';
import type { Database } from '../../drizzle/database.js';
import { hasCome, hasNotCome, isToCome, setMoment } from '../../toolkit/moments.js';

type Expirable<T> = Subject<T, 'expiry'>;
type ExpiryCondition<T> = Condition<ConcernRow<T, 'expiry'>>;

export const expiring = /* @__PURE__ */ defineConcern({
  name: 'expiry',
  label: 'expiryColumns',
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

function expiryOf(source: object): [PgColumn, string] {
  const { columns, keys } = expiring.on(source);
  return [requireTime(columns.expiresAt, 'expiry'), keys.expiresAt];
}

/**
 * Expires at or before `at`, which defaults to now. NULL never does.
 *
 * @example hardDelete(db, sessions, isExpired(sessions));
 */
export function isExpired<T extends object>(t: Expirable<T>, at?: Date): ExpiryCondition<T> {
  return hasCome(...expiryOf(t), at);
}

/** Never expires, or expires after `at`. */
export function notExpired<T extends object>(t: Expirable<T>, at?: Date): ExpiryCondition<T> {
  return hasNotCome(...expiryOf(t), at);
}

/** Expires after `at`, and no later than `at` plus `duration`. NULL does not. */
export function expiresWithin<T extends object>(t: Expirable<T>, duration: Duration, at?: Date): ExpiryCondition<T> {
  const [column, key] = expiryOf(t);
  const span = spanOf(duration);
  const ahead = isToCome<Values>(column, key, at);
  return defineCondition(
    sql`${column} <= ${shifted(column, instant(column, at), span)} and ${ahead}`,
    (row) => ahead.matches(row) && timeOf(row[key]) <= addSpan(clock(at), span),
  );
}

/** The milliseconds until the row expires: 0 when it has, and `null` where it never does. */
export function timeUntilExpiry<T extends object>(
  t: Expirable<T>,
  row: NoInfer<ConcernRow<T, 'expiry'>>,
  at?: Date,
): number | null {
  const left = timeOf((row as Values)[expiryOf(t)[1]]) - clock(at);
  return left < Number.POSITIVE_INFINITY ? Math.max(0, Math.ceil(left)) : null;
}

function expiration(table: PgTable, at: Date | undefined): Change {
  return { event: 'expire', ...setMoment(...expiryOf(table), at) };
}

function extension(table: PgTable, duration: Duration): Change {
  const [column, key] = expiryOf(table);
  const span = spanOf(duration);
  const extended = shifted(column, sql`greatest(${column}, ${stamp(column)})`, span);
  // A second or more changes any finite time at any precision, which spares PostgreSQL parsing the sum twice.
  const unchanged = span.months >= 0 && span.milliseconds >= 1000 ? sql`'infinity'` : extended;
  return { event: 'extendExpiry', set: { [key]: extended }, where: sql`${column} is distinct from ${unchanged}` };
}

/** Sets the expiry to `at`. With none it is now, and a row that has expired keeps its date. */
export const expire = /* @__PURE__ */ Object.assign(
  async function expire<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'expiry'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning> & { at?: Date },
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, expiration(table, options?.at), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'expiry'>, options?: { at?: Date }): ChangeValues<T> =>
      changeValues<T>(table, expiration(table, options?.at)),
  },
);

/** Adds to the stored expiry, or to now where that is NULL or past. The sum is made in SQL, so no extension is lost. */
export const extendExpiry = /* @__PURE__ */ Object.assign(
  async function extendExpiry<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'expiry'>,
    target: Target<NoInfer<T>>,
    duration: Duration,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, extension(table, duration), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'expiry'>, duration: Duration): ChangeValues<T> =>
      changeValues<T>(table, extension(table, duration)),
  },
);
