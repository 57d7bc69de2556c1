import { sql } from 'drizzle-orm';
import { integer, type PgTable } from 'drizzle-orm/pg-core';
import { defineConcern } from '../core/concern/define.js';
import type { ColumnOptions, ColumnSet, ConcernRow, Having, Tag } from '../core/types.js';
import { type Condition, complement, defineCondition } from '../core/values/condition.js';
import { addSpan, checkPositiveDuration, type Duration, spanOf } from '../core/values/duration.js';
import { checkDate, clock, instant, shifted, stamp, timeColumn, timeOf } from '../core/values/time.js';
import type { ChangeValues } from '../core/values/values.js';
import { type Change, changeRows, changeValues } from '../core/write/change.js';
import type { Changed, VerbOptions } from '../core/write/pipeline.js';
import type { Target } from '../core/write/target.js';
import type {
  Builder,
  DefaultedBuilder,
  IntegerBuilder,
  NotNullBuilder,
  TimestampBuilder,
} from '../drizzle/builders.js';
import type { Database } from '../drizzle/database.js';

export interface LockoutOptions {
  /** The failed attempt that locks the row. The default is 5. */
  maxAttempts?: number;
  /** How long a lock lasts. The default is until `unlockAccess`. */
  unlockIn?: Duration | undefined;
}

type LockoutTag = Tag<'lockout', 'recordFailedAttempt' | 'resetFailedAttempts' | 'lockAccess' | 'unlockAccess'>;

const lockout = /* @__PURE__ */ defineConcern({
  name: 'lockout',
  label: 'lockoutColumns',
  options: { maxAttempts: 5, unlockIn: undefined as Duration | undefined },
  check({ maxAttempts, unlockIn }, refuse) {
    if (!Number.isInteger(maxAttempts) || maxAttempts < 1 || maxAttempts >= 2 ** 31) {
      refuse('maxAttempts must be a whole number from 1 to 2,147,483,647.');
    }
    checkPositiveDuration(unlockIn, 'unlockIn', refuse);
  },
  events: ['recordFailedAttempt', 'resetFailedAttempts', 'lockAccess', 'unlockAccess'],
  columns: () => ({ failedAttempts: integer().notNull().default(0), lockedAt: timeColumn() }),
  accepts: { failedAttempts: ['integer'], lockedAt: ['timestamp'] },
});

/** `failedAttempts`, where NULL counts as 0, and `lockedAt`, which is NULL for a row without a lock. */
export function lockoutColumns<
  TCountKey extends string = 'failedAttempts',
  TLockedKey extends string = 'lockedAt',
  TCount extends Builder = DefaultedBuilder<NotNullBuilder<IntegerBuilder>>,
  TLocked extends Builder = TimestampBuilder,
>(
  options?: LockoutOptions & {
    failedAttempts?: ColumnOptions<TCountKey, TCount>;
    lockedAt?: ColumnOptions<TLockedKey, TLocked>;
  },
): ColumnSet<TCountKey, TCount, LockoutTag> & ColumnSet<TLockedKey, TLocked, LockoutTag> {
  return lockout.columnsAs(options);
}

function locked<TRow>(source: object, at?: Date): Condition<TRow> {
  const { columns, keys, options } = lockout.on(source);
  const column = columns.lockedAt;
  if (at !== undefined) checkDate(at);
  if (!options.unlockIn) return defineCondition(sql`${column} is not null`, (row) => Boolean(row[keys.lockedAt]));
  const span = spanOf(options.unlockIn);
  return defineCondition(
    sql`${column} is not null and ${shifted(column, column, span)} > ${instant(column, at)}`,
    (row) => {
      const since = timeOf(row[keys.lockedAt]);
      return since === Number.POSITIVE_INFINITY || addSpan(since, span) > clock(at);
    },
  );
}

/**
 * Has a lock that has not run out at `at`, which defaults to now. A NULL `lockedAt` is no lock.
 *
 * @example if (isLockedOut(users).matches(user)) return errorResponse('Try again later', { status: 423 });
 */
export function isLockedOut<T extends object>(t: Having<T, 'lockout'>, at?: Date): Condition<ConcernRow<T, 'lockout'>> {
  return locked(t, at);
}

function failure(table: PgTable): Change {
  const { columns, keys, options } = lockout.onTable(table);
  const { failedAttempts, lockedAt } = columns;
  const holds = locked(table);
  const count = sql`case when ${lockedAt} is null or ${holds} then coalesce(${failedAttempts}, 0) + 1 else 1 end`;
  const since = sql`case when ${holds} then ${lockedAt} when ${count} >= ${options.maxAttempts} then ${stamp(lockedAt)} end`;
  return { event: 'recordFailedAttempt', set: { [keys.failedAttempts]: count, [keys.lockedAt]: since } };
}

function reset(table: PgTable): Change {
  const { columns, keys } = lockout.onTable(table);
  return {
    event: 'resetFailedAttempts',
    set: { [keys.failedAttempts]: 0 },
    where: sql`${columns.failedAttempts} <> 0`,
  };
}

function locking(table: PgTable): Change {
  const { columns, keys } = lockout.onTable(table);
  const holds = locked(table);
  const since = sql`case when ${holds} then ${columns.lockedAt} else ${stamp(columns.lockedAt)} end`;
  return { event: 'lockAccess', set: { [keys.lockedAt]: since }, where: complement(holds) };
}

function unlocking(table: PgTable): Change {
  const { columns, keys } = lockout.onTable(table);
  const set = { [keys.failedAttempts]: 0, [keys.lockedAt]: null };
  return { event: 'unlockAccess', set, where: sql`${columns.lockedAt} is not null or ${columns.failedAttempts} <> 0` };
}

/**
 * Counts a failed attempt, and locks the row at `maxAttempts`. A lock that holds keeps its date. After one that has
 * run out, the count starts again at 1.
 */
export const recordFailedAttempt = /* @__PURE__ */ Object.assign(
  async function recordFailedAttempt<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'lockout'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, failure(table), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'lockout'>): ChangeValues<T> => changeValues<T>(table, failure(table)),
  },
);

/** Sets the count to 0, as after a successful attempt. A lock stays. */
export const resetFailedAttempts = /* @__PURE__ */ Object.assign(
  async function resetFailedAttempts<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'lockout'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, reset(table), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'lockout'>): ChangeValues<T> => changeValues<T>(table, reset(table)),
  },
);

/** Locks the targeted rows now. A lock that holds keeps its date. */
export const lockAccess = /* @__PURE__ */ Object.assign(
  async function lockAccess<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'lockout'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, locking(table), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'lockout'>): ChangeValues<T> => changeValues<T>(table, locking(table)),
  },
);

/** Takes the lock off the targeted rows, and sets their count to 0. */
export const unlockAccess = /* @__PURE__ */ Object.assign(
  async function unlockAccess<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'lockout'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, unlocking(table), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'lockout'>): ChangeValues<T> =>
      changeValues<T>(table, unlocking(table)),
  },
);
