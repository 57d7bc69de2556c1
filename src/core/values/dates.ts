import { ConfigError } from '../errors.js';

/** A calendar day or month, in PostgreSQL's text form: `from` belongs to it and `until` does not. */
export interface Period {
  from: string;
  until: string;
}

/** Gives the instant at which a zone's clocks show a time. Both are in milliseconds, the second as if it were UTC. */
export type Zone = (wallTime: number) => number;

const DAY = 86_400_000;
// The year comes first, so the order of month and day is beyond doubt.
const DATE = /^(?!0000)(\d{4})([-/.])(\d\d?)\2(\d\d?)$/;
const MONTH = /^(\d{4})([-/])(\d\d?)$/;
// Digits past the microsecond are cut off. PostgreSQL would round them, and the end of a day would become the next day.
const TIME = /^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:(\.\d{1,6})\d{0,3})?)?$/;
// An offset's `+` arrives as a space where the client did not escape it.
const TIMESTAMP = /^([\d./-]{8,10})[T ]([\d:.]+)(?: ?(Z|UTC|GMT)| ?([ +-])(0\d|1[0-5])(?::?([0-5]\d))?)?$/i;

function milliseconds(hours = '0', minutes = '0', seconds = '0'): number {
  return ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
}

function signed(sign: string | undefined, amount: number): number {
  return sign === '-' ? -amount : amount;
}

/** Whether the runtime knows the zone: an IANA name, or in newer runtimes an offset such as `'+02:00'`. */
export function isTimeZone(timeZone: string): boolean {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
    return typeof timeZone === 'string';
  } catch {
    return false;
  }
}

/** The runtime's zone data does the work, so a name that the server lacks cannot fail a query. */
export function zoneOf(timeZone: string): Zone {
  if (timeZone === 'UTC') return (wallTime) => wallTime;
  if (!isTimeZone(timeZone)) {
    throw new ConfigError(`timeZone "${timeZone}" is unknown. Use an IANA name, such as "Europe/Paris".`);
  }
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  const offsetAt = (time: number): number => {
    const [, sign, ...parts] = /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(format.format(time)) ?? [];
    return signed(sign, milliseconds(...parts));
  };
  return (wallTime) => {
    // A time that the clocks show twice is the first. One that they skip is read with the offset before the change.
    const offsets = [offsetAt(wallTime - DAY), offsetAt(wallTime + DAY)];
    return wallTime - (offsets.find((offset) => offsetAt(wallTime - offset) === offset) ?? offsets[0]!);
  };
}

function midnightOf(text: string): number | undefined {
  const [, year, , month = '', day = ''] = DATE.exec(text) ?? [];
  const iso = `${year}-${month.padStart(2, '0')}-${day.padStart(2, '0')}`;
  const date = year ? new Date(iso) : undefined;
  return date?.toJSON()?.startsWith(iso) ? date.getTime() : undefined;
}

/** The midnights at which a day or a month starts and ends. */
function boundsOf(text: string): [from: number, until: number] | undefined {
  const month = MONTH.exec(text);
  const from = midnightOf(month ? `${text}${month[2]}1` : text);
  if (from === undefined) return undefined;
  return [from, month ? new Date(from).setUTCMonth(Number(month[3])) : from + DAY];
}

/** An offset can carry the years 1 and 9999 over the edge, where PostgreSQL and `Date` spell years differently. */
function instantText(time: number, fraction = ''): string {
  const date = new Date(time);
  const year = date.getUTCFullYear();
  const rest = date.toISOString().slice(-20, -5);
  return `${String(year || 1).padStart(4, '0')}${rest}${fraction}Z${year ? '' : ' BC'}`;
}

function dayText(midnight: number): string {
  return instantText(midnight).slice(0, -10);
}

/** A calendar day, or a whole month. A day may stand as JSON writes a `Date` at midnight. */
export function readDate(text: string): string | Period | undefined {
  const [from, until] = boundsOf(text.replace(/(?<=^.{10})T00:00:00(\.0+)?Z$/i, '')) ?? [];
  if (from === undefined || until === undefined) return undefined;
  return until - from > DAY ? { from: dayText(from), until: dayText(until) } : dayText(from);
}

export function readTime(text: string): string | undefined {
  return TIME.test(text) ? text.replace(/(?<=\.\d{6})\d+/, '') : undefined;
}

/** An instant, or a whole day or month where the text has no time. Text without an offset is read in `zone`, and needs one. */
export function readTimestamp(text: string, zone: Zone | undefined): string | Period | undefined {
  const bounds = boundsOf(text);
  if (bounds) return zone && { from: instantText(zone(bounds[0])), until: instantText(zone(bounds[1])) };
  const [, date = '', time = '', utc, sign, ...offset] = TIMESTAMP.exec(text) ?? [];
  const [, hours, minutes, seconds, fraction] = TIME.exec(time) ?? [];
  const midnight = midnightOf(date);
  if (midnight === undefined || hours === undefined) return undefined;
  const wallTime = midnight + milliseconds(hours, minutes, seconds);
  if (utc || sign) return instantText(wallTime - signed(sign, milliseconds(...offset)), fraction);
  return zone && instantText(zone(wallTime), fraction);
}
