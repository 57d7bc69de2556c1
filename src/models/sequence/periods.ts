import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Transaction, Values } from '../../toolkit/index.js';
import { codecOf, describeColumn, flatSql, invalid, textArray, uncached } from '../../toolkit/index.js';
import { PERIODS, type Sequence } from './options.js';

/** The column that decides the period, if there is one. */
export function dateColumnOf({ model, options: { date }, refuse }: Sequence): PgColumn | undefined {
  if (!date) return undefined;
  const { kind, setsOnUpdate } = describeColumn(model.columns[date]!);
  if (kind !== 'date' && kind !== 'timestamp') refuse(`({ date: "${date}" }) must name a date or timestamp column.`);
  if (setsOnUpdate) refuse(`({ date: "${date}" }) names a column that every update changes. Use another.`);
  return model.columns[date];
}

/** The value that decides a row's period, or `null` where the clock does. */
export function dateOf({ options: { date } }: Sequence, row: Readonly<Values>): unknown {
  const value = date ? (row[date] ?? null) : null;
  if (typeof value === 'string' && /infinity/i.test(value)) throw invalid(date!, 'must be a day of the calendar');
  return value;
}

function inZone({ options }: Sequence, instant: SQL): SQL {
  return flatSql`${instant} at time zone ${options.timeZone}::text`;
}

/** A value of the date column as a local time. A `date` is in no zone, and a `timestamp` without one holds UTC. */
function localTime(self: Sequence, value: SQL): SQL {
  const { kind, withTimezone } = describeColumn(dateColumnOf(self)!);
  if (kind === 'date') return sql`(${value})::timestamp`;
  return inZone(self, withTimezone ? sql`(${value})` : sql`(${value}) at time zone 'UTC'`);
}

function formatted({ options }: Sequence, time: SQL): SQL<string> {
  return flatSql`to_char(${time}, ${PERIODS[options.reset!]})`;
}

function localNow(self: Sequence): SQL {
  return inZone(self, sql`statement_timestamp()`);
}

/** The period of a date as it stands in a number. Without a date it is that of the database's clock. */
export function periodAt(self: Sequence, date: unknown = null): SQL<string> {
  return formatted(self, date === null ? localNow(self) : localTime(self, codecOf(dateColumnOf(self)!).toSql(date)));
}

/** `periodAt` for many dates. The database is asked, since it rounds a time to its column and reads text by its own rules. */
export async function periodsOf(tx: Transaction, self: Sequence, dates: readonly unknown[]): Promise<string[]> {
  const codec = codecOf(dateColumnOf(self)!);
  const texts = dates.map((date) => (date instanceof Date ? date.toISOString() : (date as string | null)));
  const different = [...new Set(texts)];
  const time = sql`coalesce(${localTime(self, codec.fromText(sql`given`))}, ${localNow(self)})`;
  const found = await uncached(
    tx
      .select({ period: formatted(self, time) })
      .from(sql`unnest(${textArray(different)}) with ordinality as dates(given, place)`)
      .orderBy(sql`place`),
  );
  const periods = new Map(different.map((text, index) => [text, found[index]!.period]));
  return texts.map((text) => periods.get(text)!);
}
