import { ConfigError } from '../errors.js';

/** The instants of one calendar day, in PostgreSQL's text form: `from` belongs to it and `until` does not. */
export interface Day {
  from: string;
  until: string;
}

/** Gives the instant at which a zone's clocks show a time. Both are in milliseconds, the second as if it were UTC. */
export type Zone = (wallTime: number) => number;

const DAY = 86_400_000;
const TIME = /^([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(\.\d{1,9})?)?$/;
// An offset's `+` arrives as a space where the client did not escape it.
const TIMESTAMP = /^(.{10})[T ]([\d:.]+)(?: ?(Z)| ?([ +-])(0\d|1[0-5])(?::?([0-5]\d))?)?$/i;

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
  const date = /^(?!0000)\d{4}-\d\d-\d\d$/.test(text) ? new Date(text) : undefined;
  return date?.toJSON()?.startsWith(text) ? date.getTime() : undefined;
}

/** An offset can carry the years 1 and 9999 over the edge, where PostgreSQL and `Date` spell years differently. */
function instantText(time: number, fraction = ''): string {
  const date = new Date(time);
  const year = date.getUTCFullYear();
  const rest = date.toISOString().slice(-20, -5);
  return `${String(year || 1).padStart(4, '0')}${rest}${fraction}Z${year ? '' : ' BC'}`;
}

/** A calendar day. It may stand as JSON writes a `Date` at midnight. */
export function readDate(text: string): string | undefined {
  const day = text.replace(/T00:00:00(\.0+)?Z$/i, '');
  return midnightOf(day) === undefined ? undefined : day;
}

export function readTime(text: string): string | undefined {
  return TIME.test(text) ? text : undefined;
}

/** An instant, or a whole day where the text has no time. Text without an offset is read in `zone`, and needs one. */
export function readTimestamp(text: string, zone: Zone | undefined): string | Day | undefined {
  const day = midnightOf(text);
  if (day !== undefined) return zone && { from: instantText(zone(day)), until: instantText(zone(day + DAY)) };
  const [, date = '', time = '', utc, sign, ...offset] = TIMESTAMP.exec(text) ?? [];
  const [, hours, minutes, seconds, fraction] = TIME.exec(time) ?? [];
  const midnight = midnightOf(date);
  if (midnight === undefined || hours === undefined) return undefined;
  const wallTime = midnight + milliseconds(hours, minutes, seconds);
  if (utc || sign) return instantText(wallTime - signed(sign, milliseconds(...offset)), fraction);
  return zone && instantText(zone(wallTime), fraction);
}
