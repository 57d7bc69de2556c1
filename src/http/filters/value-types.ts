import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { asKey } from '../../core/values/keys.js';
import { configOf } from '../../drizzle/builders.js';
import { castType, kindOf } from '../../drizzle/columns.js';
import type { OpenApiSchema } from '../openapi.js';
import { type Day, readDate, readTime, readTimestamp, type Zone } from './dates.js';

/** A value in PostgreSQL's text form, or a whole day of a timestamp column. */
export type Value = string | Day;

/** How a client's text is read as a column's value. */
export interface ValueType {
  /** The accepted form, to follow "must be". */
  form: string;
  schema: OpenApiSchema;
  /** The type to compare in. It has no length or precision, which would cut or round the value. */
  cast: SQL;
  /** `undefined` where the text is not of this type. */
  read(text: string): Value | undefined;
  /** Whether the value is within the column's length or precision. A bound of a range need not be. */
  fits?(value: string): boolean;
}

export const MAX_VALUE_LENGTH = 2000;

const DECIMAL = /^[+-]?(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,3}))?$/i;

export const BOOLEAN_FORM = 'true or false';

export function readBoolean(text: string): boolean | undefined {
  const word = text.trim().toLowerCase();
  if (['true', '1', 'yes', 'on'].includes(word)) return true;
  return ['false', '0', 'no', 'off'].includes(word) ? false : undefined;
}

function textType(column: PgColumn): ValueType {
  const { length } = configOf(column);
  return {
    form: length ? `text of at most ${length} characters` : 'text',
    schema: { type: 'string', maxLength: Math.min(length ?? MAX_VALUE_LENGTH, MAX_VALUE_LENGTH) },
    cast: castType(column),
    read: (text) => (text.includes('\0') ? undefined : text),
    fits: (value) => !length || [...value].length <= length,
  };
}

/** A value in the list wins as it stands. Failing that, spaces and case do not count where they leave one choice. */
function choiceType(column: PgColumn, choices: readonly string[]): ValueType {
  return {
    form: `one of: ${choices.join(', ')}`,
    schema: { type: 'string', enum: [...choices] },
    cast: castType(column),
    read(text) {
      if (choices.includes(text)) return text;
      const alike = choices.filter((choice) => choice.toLowerCase() === text.trim().toLowerCase());
      return alike.length === 1 ? alike[0] : undefined;
    },
  };
}

function integerType(column: PgColumn): ValueType {
  const bits = column.columnType.includes('Big') ? 64 : column.columnType.includes('Small') ? 16 : 32;
  const limit = 2n ** BigInt(bits - 1);
  const range = bits === 64 ? { format: 'int64' } : { minimum: Number(-limit), maximum: Number(limit - 1n) };
  return trimmed(
    `a whole number from ${-limit} to ${limit - 1n}`,
    { type: 'integer', ...range },
    castType(column),
    (text) =>
      /^[+-]?\d+$/.test(text) && BigInt(text) >= -limit && BigInt(text) < limit ? String(BigInt(text)) : undefined,
  );
}

function floatType(column: PgColumn): ValueType {
  // PostgreSQL refuses a number that is too close to zero as it does one that is too large.
  const [least, most] = column.columnType === 'PgReal' ? [1e-44, 3.4028235e38] : [1e-322, Number.MAX_VALUE];
  return trimmed(`a number such as 1.5, up to ${most}`, { type: 'number' }, castType(column), (text) => {
    const size = Math.abs(Number(text));
    return DECIMAL.test(text) && (!/^[^e]*[1-9]/i.test(text) || (size >= least && size <= most)) ? text : undefined;
  });
}

function numericType(column: PgColumn): ValueType {
  const { precision, scale = 0 } = configOf(column);
  const digits = precision ? `, with at most ${precision - scale} digits before the point and ${scale} after` : '';
  return {
    ...trimmed(`a number such as 1.5${digits}`, { type: 'number' }, sql`numeric`, (text) =>
      DECIMAL.test(text) ? text : undefined,
    ),
    fits(value) {
      const [, whole = '', fraction = '', exponent = 0] = DECIMAL.exec(value) ?? [];
      const point = whole.length + Number(exponent);
      const used = /[1-9](\d*[1-9])?/.exec(whole + fraction);
      if (!precision || !used) return true;
      return point - used.index <= precision - scale && used.index + used[0].length - point <= scale;
    },
  };
}

function timestampType(column: PgColumn, zone: Zone): ValueType {
  const anyOf = ['date', 'date-time'].map((format): OpenApiSchema => ({ type: 'string', format }));
  const cast = configOf(column).withTimezone ? sql`timestamptz` : sql`timestamp`;
  const form = 'a date such as 2026-03-05, or a time such as 2026-03-05T15:00:00Z';
  return trimmed(form, { type: 'string', anyOf }, cast, (text) => readTimestamp(text, zone));
}

function trimmed(form: string, schema: OpenApiSchema, cast: SQL, read: ValueType['read']): ValueType {
  return { form, schema, cast, read: (text) => read(text.trim()) };
}

/** `undefined` for a type whose values cannot be checked here, so that PostgreSQL might refuse one. */
export function valueTypeOf(column: PgColumn, zone: Zone): ValueType | undefined {
  switch (kindOf(column)) {
    case 'text':
    case 'enum':
      return column.enumValues?.length ? choiceType(column, column.enumValues) : textType(column);
    case 'integer':
      return integerType(column);
    case 'decimal':
      return column.columnType.startsWith('PgNumeric') ? numericType(column) : floatType(column);
    case 'boolean':
      return trimmed(BOOLEAN_FORM, { type: 'boolean' }, sql`boolean`, (text) => readBoolean(text)?.toString());
    case 'uuid':
      return trimmed('a UUID', { type: 'string', format: 'uuid' }, sql`uuid`, (text) => asKey(column, text) as string);
    case 'date':
      return trimmed('a date such as 2026-03-05', { type: 'string', format: 'date' }, sql`date`, readDate);
    case 'timestamp':
      return timestampType(column, zone);
    case 'time':
      if (configOf(column).withTimezone) return undefined;
      return trimmed('a time such as 15:30 or 15:30:45', { type: 'string' }, sql`time`, readTime);
    default:
      return undefined;
  }
}
