import type { PgColumn } from 'drizzle-orm/pg-core';
import { describeColumn } from '../../drizzle/describe.js';
import { type Period, readDate, readTime, readTimestamp, type Zone } from './dates.js';
import { plainDigits } from './digits.js';
import { asKey } from './keys.js';

/** A value in PostgreSQL's text form, or a whole day or month. */
export type Value = string | Period;

/** How text is read as a column's value, in a URL and in a write alike. */
export interface TextReader {
  /** The accepted form, to follow "must be". */
  form: string;
  /** `undefined` where the text is not of this type. */
  read(text: string): Value | undefined;
  /** Whether the value is within the column's length or precision. A bound of a range need not be. */
  fits?(value: string): boolean;
}

const DECIMAL = /^[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,3}))?$/i;

export const BOOLEAN_FORM = 'true or false';

export function readBoolean(text: string): boolean | undefined {
  const word = plainDigits(text).toLowerCase();
  if (['true', '1', 'yes', 'on'].includes(word)) return true;
  return ['false', '0', 'no', 'off'].includes(word) ? false : undefined;
}

function trimmed(form: string, read: TextReader['read']): TextReader {
  return { form, read: (text) => read(plainDigits(text)) };
}

function plainText(column: PgColumn): TextReader {
  const { length } = describeColumn(column);
  return {
    form: length ? `text of at most ${length} characters` : 'text',
    read: (text) => (text.includes('\0') ? undefined : text),
    fits: (value) => !length || [...value].length <= length,
  };
}

/** A value in the list wins as it stands. Failing that, spaces and case do not count where they leave one choice. */
function choice(choices: readonly string[]): TextReader {
  return {
    form: `one of: ${choices.join(', ')}`,
    read(text) {
      if (choices.includes(text)) return text;
      const alike = choices.filter((one) => one.toLowerCase() === text.trim().toLowerCase());
      return alike.length === 1 ? alike[0] : undefined;
    },
  };
}

/** An integer column holds the numbers from minus this up to, but not including, this. */
export function integerLimit(column: PgColumn): bigint {
  return 2n ** BigInt(describeColumn(column).bits! - 1);
}

/** A whole number from `-limit` up to, but not including, `limit`. */
export function readInteger(text: string, limit = 2n ** 53n): string | undefined {
  // A spreadsheet writes 1000 as `1000.0`. `1.000` is a thousand in many countries, and stays unread.
  const digits = plainDigits(text).replace(/^(?![+-]?[1-9]\d{0,2}\.000$)([+-]?\d+)\.0+$/, '$1');
  // Leading zeros apart, the length is bounded: BigInt takes seconds over megabytes of digits.
  const number = /^[+-]?0*\d{1,19}$/.test(digits) ? BigInt(digits) : limit;
  return number >= -limit && number < limit ? String(number) : undefined;
}

function integer(column: PgColumn): TextReader {
  const limit = integerLimit(column);
  return { form: `a whole number from ${-limit} to ${limit - 1n}`, read: (text) => readInteger(text, limit) };
}

function float(column: PgColumn): TextReader {
  // PostgreSQL refuses a number that is too close to zero as it does one that is too large.
  const [least, most] = describeColumn(column).bits === 32 ? [1e-44, 3.4028235e38] : [1e-322, Number.MAX_VALUE];
  return trimmed(`a number such as 1.5, up to ${most}`, (text) => {
    const size = Math.abs(Number(text));
    return DECIMAL.test(text) && (!/^[^e]*[1-9]/i.test(text) || (size >= least && size <= most)) ? text : undefined;
  });
}

function numeric(column: PgColumn): TextReader {
  const { precision, scale = 0 } = describeColumn(column);
  const digits = precision ? `, with at most ${precision - scale} digits before the point and ${scale} after` : '';
  return {
    ...trimmed(`a number such as 1.5${digits}`, (text) => (DECIMAL.test(text) ? text : undefined)),
    fits(value) {
      const [, whole = '', fraction = '', exponent = 0] = DECIMAL.exec(value) ?? [];
      const point = whole.length + Number(exponent);
      const used = /[1-9](\d*[1-9])?/.exec(whole + fraction);
      if (!precision || !used) return true;
      return point - used.index <= precision - scale && used.index + used[0].length - point <= scale;
    },
  };
}

function timestamp(zone: Zone | undefined): TextReader {
  const form = zone ? 'a date such as 2026-03-05, or a time' : 'a time with its zone,';
  return trimmed(`${form} such as 2026-03-05T15:00:00Z`, (text) => readTimestamp(text, zone));
}

/**
 * `undefined` for a type whose values cannot be checked here, so that PostgreSQL might refuse one.
 * Without `zone`, a timestamp has to bring its own.
 */
export function textReaderOf(column: PgColumn, zone?: Zone): TextReader | undefined {
  switch (describeColumn(column).kind) {
    case 'text':
    case 'enum':
      return column.enumValues?.length ? choice(column.enumValues) : plainText(column);
    case 'integer':
      return integer(column);
    case 'decimal':
      return describeColumn(column).bits ? float(column) : numeric(column);
    case 'boolean':
      return trimmed(BOOLEAN_FORM, (text) => readBoolean(text)?.toString());
    case 'uuid':
      return trimmed('a UUID', (text) => asKey(column, text) as string);
    case 'date':
      return trimmed('a date such as 2026-03-05', readDate);
    case 'timestamp':
      return timestamp(zone);
    case 'time':
      return describeColumn(column).withTimezone ? undefined : trimmed('a time such as 15:30 or 15:30:45', readTime);
    default:
      return undefined;
  }
}

/** Text that the column's reader gave, in the column's JavaScript type. */
export function dataOf(column: PgColumn, text: string): unknown {
  const { kind, mode } = describeColumn(column);
  if (mode === 'string') return text;
  if (mode === 'bigint') return /^[+-]?\d+$/.test(text) ? BigInt(text) : text;
  if (kind === 'date' || kind === 'timestamp') return new Date(text);
  if (kind === 'boolean') return text === 'true';
  if (kind !== 'integer' && kind !== 'decimal') return text;
  // A number keeps 15 digits for certain. Where the column keeps more, the text goes on as it is.
  const isExact = text.replace(/\D/g, '').length <= 15 || String(Number(text)) === text;
  return isExact && Number.isFinite(Number(text)) ? Number(text) : text;
}
