import { sql } from 'drizzle-orm';
import { integer } from 'drizzle-orm/pg-core';
import {
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  type ConcernRow,
  type Condition,
  checkDuration,
  complement,
  type DefaultedBuilder,
  type Duration,
  defineConcern,
  defineCondition,
  defineVerb,
  type Having,
  type IntegerBuilder,
  momentOf,
  type NotNullBuilder,
  spanOf,
  stamp,
  type Tag,
  type TimestampBuilder,
  timeColumn,
  timeOf,
} from '../toolkit/index.js';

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
  // Undoing an edit must not lift a lock.
  reverts: false,
  options: { maxAttempts: 5, unlockIn: undefined as Duration | undefined },
  check({ maxAttempts, unlockIn }, refuse) {
    if (!Number.isInteger(maxAttempts) || maxAttempts < 1 || maxAttempts >= 2 ** 31) {
      refuse('maxAttempts must be a whole number from 1 to 2,147,483,647.');
    }
    checkDuration(unlockIn, 'unlockIn', refuse);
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
  const self = lockout.on(source);
  const { column, key, instant, clock } = momentOf(self, 'lockedAt');
  const now = instant(at);
  if (!self.options.unlockIn) return defineCondition(sql`${column} is not null`, (row) => Boolean(row[key]));
  const span = spanOf(self.options.unlockIn);
  return defineCondition(sql`${column} is not null and ${span.afterSql(column, column)} > ${now}`, (row) => {
    const since = timeOf(row[key]);
    return since === Number.POSITIVE_INFINITY || span.after(since) > clock(at);
  });
}

/**
 * Has a lock that has not run out at `at`, which defaults to now. A NULL `lockedAt` is no lock.
 *
 * @example if (isLockedOut(users).matches(user)) return errorResponse('Try again later', { status: 423 });
 */
export function isLockedOut<T extends object>(t: Having<T, 'lockout'>, at?: Date): Condition<ConcernRow<T, 'lockout'>> {
  return locked(t, at);
}

/**
 * Counts a failed attempt, and locks the row at `maxAttempts`. A lock that holds keeps its date. After one that has
 * run out, the count starts again at 1.
 */
export const recordFailedAttempt = /* @__PURE__ */ defineVerb(lockout, {
  event: 'recordFailedAttempt',
  change({ table, columns: { failedAttempts, lockedAt }, keys, options }) {
    const holds = locked(table);
    const count = sql`case when ${lockedAt} is null or ${holds} then coalesce(${failedAttempts}, 0) + 1 else 1 end`;
    const since = sql`case when ${holds} then ${lockedAt} when ${count} >= ${options.maxAttempts} then ${stamp(lockedAt)} end`;
    return { set: { [keys.failedAttempts]: count, [keys.lockedAt]: since } };
  },
});

/** Sets the count to 0, as after a successful attempt. A lock stays. */
export const resetFailedAttempts = /* @__PURE__ */ defineVerb(lockout, {
  event: 'resetFailedAttempts',
  change: ({ columns, keys }) => ({ set: { [keys.failedAttempts]: 0 }, where: sql`${columns.failedAttempts} <> 0` }),
});

/** Locks the targeted rows now. A lock that holds keeps its date. */
export const lockAccess = /* @__PURE__ */ defineVerb(lockout, {
  event: 'lockAccess',
  change({ table, columns: { lockedAt }, keys }) {
    const holds = locked(table);
    const since = sql`case when ${holds} then ${lockedAt} else ${stamp(lockedAt)} end`;
    return { set: { [keys.lockedAt]: since }, where: complement(holds) };
  },
});

/** Takes the lock off the targeted rows, and sets their count to 0. */
export const unlockAccess = /* @__PURE__ */ defineVerb(lockout, {
  event: 'unlockAccess',
  change: ({ columns, keys }) => ({
    set: { [keys.failedAttempts]: 0, [keys.lockedAt]: null },
    where: sql`${columns.lockedAt} is not null or ${columns.failedAttempts} <> 0`,
  }),
});
