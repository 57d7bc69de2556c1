import { type SQL, sql } from 'drizzle-orm';
import { type PgColumn, timestamp } from 'drizzle-orm/pg-core';
import type { Builder, TimestampBuilder } from '../../drizzle/builders.js';
import { describeColumn } from '../../drizzle/describe.js';
import { nameOf, tableOf } from '../../drizzle/tables.js';
import { ConfigError, invalid } from '../errors.js';

type TimeColumn = Builder | PgColumn;

/** The library's time column: `timestamptz(3)`, the precision of a `Date`. */
export function timeColumn(): TimestampBuilder {
  return timestamp({ withTimezone: true, precision: 3 }) as unknown as TimestampBuilder;
}

/** Throws `ConfigError` unless the column holds a time. `user` is the function that needs one. */
export function requireTime(column: PgColumn, user: string): PgColumn {
  if (describeColumn(column).kind === 'timestamp') return column;
  throw new ConfigError(
    `${nameOf(tableOf(column))}: ${user} needs a time, and ${column.name} is not a timestamp column.`,
  );
}

/** Whether text starts with a day that the calendar has. `Date` would carry 30 February over into March. */
export function startsWithDay(text: string): boolean {
  const day = text.slice(0, 10);
  return new Date(day).toJSON()?.startsWith(day) === true;
}

/** A caller's `Date`, or ISO text with a zone, as a `Date`. Anything else is a `ValidationError` on `field`. */
export function checkDate(given: Date | string, field = 'at'): Date {
  const hasZone = typeof given === 'string' && /:.*[Z+-]/.test(given) && startsWithDay(given);
  const date = hasZone ? new Date(timeOf(given)) : (given as Date);
  const year = typeof date?.getUTCFullYear === 'function' ? date.getUTCFullYear() : Number.NaN;
  if (year >= 1 && year <= 9999) return date;
  throw invalid(field, 'must be a valid Date in the years 1 to 9999');
}

/** A `timestamptz` expression in the column's type. A column without a zone holds UTC. */
function inTypeOf(column: TimeColumn, time: SQL): SQL {
  return describeColumn(column).withTimezone ? time : sql`(${time} at time zone 'UTC')`;
}

/**
 * `at` to compare with the column, or the database's clock. That is `statement_timestamp()`: `now()` stands still
 * in a transaction, and `clock_timestamp()` uses no index.
 */
export function instant(column: TimeColumn, at?: Date, field?: string): SQL {
  const time = at === undefined ? sql`statement_timestamp()` : sql`${checkDate(at, field).toISOString()}::timestamptz`;
  return inTypeOf(column, time);
}

/** The database's clock as it reads when a row is tested, which after a wait for a lock is later than `instant`. */
export function runningClock(column: TimeColumn): SQL {
  return inTypeOf(column, sql`clock_timestamp()`);
}

/** `at` to store in the column, or the database's clock. The clock is cut short, since the column would round it up. */
export function stamp(column: TimeColumn, at?: Date, field?: string): SQL {
  if (at !== undefined) return instant(column, at, field);
  const unit = (describeColumn(column).precision ?? 6) < 3 ? 'second' : 'milliseconds';
  return inTypeOf(column, sql.raw(`date_trunc('${unit}', statement_timestamp())`));
}

/** `at` in milliseconds, or the process's clock. */
export function clock(at?: Date): number {
  return at === undefined ? Date.now() : checkDate(at).getTime();
}

/**
 * A time column's value in milliseconds. NULL gives `NaN`, so that every comparison with it is false.
 * Text, from a column in string mode, is UTC unless it has an offset, and keeps its microseconds as a fraction.
 */
export function timeOf(value: unknown): number {
  if (typeof value !== 'string') return Number(value ?? Number.NaN);
  if (value.endsWith('infinity')) return Number(value.replace('i', 'I'));
  const [, day, time = '00:00', fraction = '', sign, hours = 0, minutes = 0, seconds = 0] =
    /^(\S{10})(?:[T ]([\d:]+)(?:(\.\d{1,6})\d*)?)? ?(?:Z|([+-])(\d\d):?(\d\d)?:?(\d\d)?)?$/.exec(value) ?? [];
  const offset = (sign === '-' ? -1000 : 1000) * (+hours * 3600 + +minutes * 60 + +seconds);
  return Date.parse(`${day}T${time}Z`) - offset + Math.round(Number(fraction) * 1e6) / 1000;
}
