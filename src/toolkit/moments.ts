import type { SQL } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Applied, Roles } from '../core/concern/definition.js';
import type { Values } from '../core/types.js';
import { type Condition, defineCondition } from '../core/values/condition.js';
import { clock, instant, requireTime, runningClock, stamp, timeOf } from '../core/values/time.js';
import { flat } from '../drizzle/sql.js';

/** A nullable time column that says when something happens, such as an expiry. Each `at` defaults to now. */
export interface Moment {
  readonly column: PgColumn;
  readonly key: string;
  /** `at` in the column's type, to compare with it. */
  instant(at?: Date): SQL;
  /** `at` in milliseconds, to compare with `timeOf` a row's value. */
  clock(at?: Date): number;
  /** It is set, and is `at` or earlier. */
  hasCome<TRow = Values>(at?: Date): Condition<TRow>;
  /** It is set, and is later than `at`. */
  isToCome<TRow = Values>(at?: Date): Condition<TRow>;
  /** It is NULL, or later than `at`. An index serves this, and not `not(hasCome())`. */
  hasNotCome<TRow = Values>(at?: Date): Condition<TRow>;
  /** The change that sets it to `at`. Without `at`, a moment that has passed stays. A bad date is a fault of `field`. */
  set(at?: Date, field?: string): { set: Values; where: SQL };
}

/**
 * A concern's column in `role`, as a moment. Where it is no timestamp, a `ConfigError` says that `user` needs one.
 *
 * @example momentOf(expiring.on(t), 'expiresAt').hasCome();
 */
export function momentOf<TRoles extends Roles>(
  self: Applied<TRoles>,
  role: keyof TRoles & string,
  user: string = self.name,
): Moment {
  const column = requireTime(self.columns[role] ?? self.refuse(`has no ${role} column, which ${user} needs.`), user);
  const key = self.keys[role]!;
  return {
    column,
    key,
    instant: (at) => instant(column, at),
    clock,
    hasCome: (at) =>
      defineCondition(
        flat`${column} is not null and ${column} <= ${instant(column, at)}`,
        (row) => timeOf(row[key]) <= clock(at),
      ),
    isToCome: (at) =>
      defineCondition(
        flat`${column} is not null and ${column} > ${instant(column, at)}`,
        (row) => timeOf(row[key]) > clock(at),
      ),
    hasNotCome: (at) =>
      defineCondition(
        flat`${column} is null or ${column} > ${instant(column, at)}`,
        (row) => !(timeOf(row[key]) <= clock(at)),
      ),
    set(at, field) {
      const time = stamp(column, at, field);
      if (at !== undefined) return { set: { [key]: time }, where: flat`${column} is distinct from ${time}` };
      // A statement that has waited for a row's lock is older than the stamp that the lock's holder wrote, and would take
      // that stamp for a future one. So the running clock is asked too. The first test stays, since an index serves it.
      const pending = flat`(${column} is null or ${column} > ${instant(column)} and ${column} > ${runningClock(column)})`;
      return { set: { [key]: flat`least(${column}, ${time})` }, where: pending };
    },
  };
}
