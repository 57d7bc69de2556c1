import type { SQL } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Values } from '../core/types.js';
import { type Condition, defineCondition } from '../core/values/condition.js';
import { clock, instant, runningClock, stamp, timeOf } from '../core/values/time.js';
import { flat } from '../drizzle/sql.js';

// A moment is a nullable time column that says when something happens: publishing, expiry, a schedule's start or end.

/** The moment is set, and is `at` or earlier. */
export function hasCome<TRow>(column: PgColumn, key: string, at: Date | undefined): Condition<TRow> {
  const expression = flat`${column} is not null and ${column} <= ${instant(column, at)}`;
  return defineCondition(expression, (row) => timeOf(row[key]) <= clock(at));
}

/** The moment is set, and is later than `at`. */
export function isToCome<TRow>(column: PgColumn, key: string, at: Date | undefined): Condition<TRow> {
  const expression = flat`${column} is not null and ${column} > ${instant(column, at)}`;
  return defineCondition(expression, (row) => timeOf(row[key]) > clock(at));
}

/** The moment is NULL, or later than `at`. Spelled out, since an index serves this and not `not (...)`. */
export function hasNotCome<TRow>(column: PgColumn, key: string, at: Date | undefined): Condition<TRow> {
  const expression = flat`${column} is null or ${column} > ${instant(column, at)}`;
  return defineCondition(expression, (row) => !(timeOf(row[key]) <= clock(at)));
}

/** Sets the moment to `at`. With none it is now, and a moment that has passed stays. */
export function setMoment(column: PgColumn, key: string, at: Date | undefined): { set: Values; where: SQL } {
  const time = stamp(column, at);
  if (at !== undefined) return { set: { [key]: time }, where: flat`${column} is distinct from ${time}` };
  // To a statement that has waited for a rival, the rival's stamp would look scheduled. An index serves only the first test.
  const pending = flat`(${column} is null or ${column} > ${instant(column)} and ${column} > ${runningClock(column)})`;
  return { set: { [key]: flat`least(${column}, ${time})` }, where: pending };
}
