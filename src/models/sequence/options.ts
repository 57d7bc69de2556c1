import { type AppliedToTable, type Builder, isTimeZone } from '../../toolkit/index.js';

export interface SequenceOptions {
  /** The key or keys whose values each count on their own. A NULL is one scope. */
  scope?: string | readonly string[] | undefined;
  /** What every number starts with. One that ends in a letter or digit is followed by a hyphen. */
  prefix?: string;
  /** The least number of digits. The default is 5. */
  padding?: number;
  /** The first value of each scope and period. The default is 1. */
  startAt?: number;
  /** Starts again each year, month or day, and puts the period into the number. */
  reset?: keyof typeof PERIODS | undefined;
  /** The IANA zone in which periods change. The default is UTC. */
  timeZone?: string;
  /** With `reset`: the key of the date or timestamp column that decides the period. Where that is NULL, the clock does. */
  date?: string | undefined;
  /** `false` leaves both columns NULL until `assignNumber`. The default is true. */
  onCreate?: boolean;
}

export type Settings = SequenceOptions & Required<Omit<SequenceOptions, 'scope' | 'reset' | 'date'>>;
export type Sequence = AppliedToTable<{ sequence: Builder; number: Builder }, Settings>;

/** Each period as a pattern for `to_char`. */
export const PERIODS = { year: 'YYYY-', month: 'YYYYMM-', day: 'YYYYMMDD-' } as const;

export const DEFAULTS: Settings = {
  scope: undefined,
  prefix: '',
  padding: 5,
  startAt: 1,
  reset: undefined,
  timeZone: 'UTC',
  date: undefined,
  onCreate: true,
};

export function checkSettings(
  { prefix, padding, startAt, reset, timeZone, date }: Settings,
  refuse: (problem: string) => never,
): void {
  if (typeof prefix !== 'string' || prefix.includes('\0')) refuse('prefix must be text.');
  if (!Number.isInteger(padding) || padding < 0 || padding > 20) refuse('padding must be a whole number from 0 to 20.');
  if (!Number.isSafeInteger(startAt) || startAt < 0) refuse('startAt must be a whole number, 0 or more.');
  if (reset !== undefined && !Object.hasOwn(PERIODS, reset)) refuse("reset must be 'year', 'month' or 'day'.");
  if (date !== undefined && typeof date !== 'string') refuse('date must be the key of a column.');
  if (date !== undefined && !reset) refuse("date decides the period, so it needs reset: 'year', 'month' or 'day'.");
  // PostgreSQL would read an offset such as '+02:00' with the opposite sign.
  if (!isTimeZone(timeZone) || !/^[a-z]/i.test(timeZone))
    refuse("timeZone must be an IANA name, such as 'Europe/Paris'.");
}

/** The prefix as it stands in a number. It never ends in a digit, so the sequence can be told from it. */
export function leadOf({ prefix }: Settings): string {
  return /[\p{L}\p{N}]$/u.test(prefix) ? `${prefix}-` : prefix;
}
