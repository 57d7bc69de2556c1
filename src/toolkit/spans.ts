import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { invalid } from '../core/errors.js';
import { describeColumn } from '../drizzle/describe.js';
import { flat } from '../drizzle/sql.js';

/** A length of time, counted in UTC: a day is 24 hours, and a month ends on the last day that the next one has. */
export interface Duration {
  years?: number;
  months?: number;
  weeks?: number;
  days?: number;
  hours?: number;
  minutes?: number;
  seconds?: number;
  milliseconds?: number;
}

/** A checked duration, in the two parts that cannot be converted into each other. */
export interface Span {
  readonly months: number;
  readonly milliseconds: number;
  /** The same length, backwards. */
  negated(): Span;
  /** A time in milliseconds plus the span. Months come first, as in PostgreSQL. */
  after(time: number): number;
  /** The same in SQL, for a time in the column's type. It counts in UTC, whatever the session's zone is. */
  afterSql(time: SQLWrapper, column: PgColumn): SQL;
}

const MONTHS: Readonly<Record<string, number>> = { years: 12, months: 1 };
const MILLISECONDS: Readonly<Record<string, number>> = {
  weeks: 604_800_000,
  days: 86_400_000,
  hours: 3_600_000,
  minutes: 60_000,
  seconds: 1000,
  milliseconds: 1,
};
const MONTH = 2_629_746_000;
const MAX_MONTHS = 12_000;

/** Checks a duration. Anything else is a `ValidationError` on `field`. */
export function spanOf(duration: Duration, field = 'duration'): Span {
  const parts = Object.entries(duration ?? {}).filter(([, amount]) => amount !== undefined);
  const total = (units: Readonly<Record<string, number>>): number =>
    parts.reduce((sum, [unit, amount]) => sum + amount * (units[unit] ?? 0), 0);
  const known = parts.every(([unit, amount]) => typeof amount === 'number' && (MONTHS[unit] ?? MILLISECONDS[unit]));
  const span = known && parts.length > 0 && { months: total(MONTHS), milliseconds: Math.round(total(MILLISECONDS)) };
  if (
    span &&
    Number.isInteger(span.months) &&
    Math.abs(span.months) + Math.abs(span.milliseconds / MONTH) <= MAX_MONTHS
  ) {
    return spanning(span.months, span.milliseconds);
  }
  throw invalid(field, 'must be a duration such as { days: 1, hours: 2 }, in whole months and at most 1,000 years');
}

function spanning(months: number, milliseconds: number): Span {
  return {
    months,
    milliseconds,
    negated: () => spanning(-months, -milliseconds),
    after(time) {
      const date = new Date(time);
      const day = date.getUTCDate();
      date.setUTCMonth(date.getUTCMonth() + months);
      if (date.getUTCDate() !== day) date.setUTCDate(0);
      return date.getTime() + milliseconds;
    },
    afterSql(time, column) {
      // Both are numbers. As a literal the interval needs no parameter and no cast.
      const interval = sql.raw(`interval '${months} months ${(milliseconds / 1000).toFixed(3)} seconds'`);
      // Only months depend on the zone, and each conversion costs PostgreSQL's parser a search among operators.
      return describeColumn(column).withTimezone && months !== 0
        ? flat`((${time} at time zone 'UTC' + ${interval}) at time zone 'UTC')`
        : flat`(${time} + ${interval})`;
    },
  };
}

/** For a concern's `check`: the option, where given, must be a duration above zero. */
export function checkDuration(
  duration: Duration | undefined,
  option: string,
  refuse: (problem: string) => never,
): void {
  if (duration === undefined) return;
  try {
    if (spanOf(duration).after(0) > 0) return;
  } catch {
    // A bad option is a ConfigError, not spanOf's ValidationError.
  }
  refuse(`${option} must be a duration above zero, such as { hours: 1 }.`);
}
