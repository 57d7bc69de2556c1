import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { asKey } from '../../core/values/keys.js';
import { castType, kindOf } from '../../drizzle/columns.js';
import type { Expression } from '../../drizzle/select.js';
import { flat } from '../../drizzle/sql.js';
import { isColumn } from '../../drizzle/tables.js';

const NUMBER = /^(-?\d+(\.\d+)?(e[+-]?\d{1,3})?|NaN|-?Infinity)$/;
const CLOCK = /([01]\d|2[0-3])(:[0-5]\d){2}(\.\d{1,6})?([+-](0\d|1[0-5])(:[0-5]\d){0,2})?/;
const MOMENT = /* @__PURE__ */ new RegExp(`^(?!0000)(\\d{4,7})-(\\d\\d)-(\\d\\d)(T${CLOCK.source})?( BC)?$`);
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;
const ISO_STYLE = /^(\d{4,}-\d\d-\d\d) ([\d:.]+)(?:([+-]\d\d)(:[\d:]+)?)?( BC)?$/;

function isTime(key: Expression): boolean {
  return isColumn(key) && (kindOf(key) === 'timestamp' || kindOf(key) === 'date');
}

/** The database's own text for a key, since a `Date` drops microseconds. JSON writes times alike in any DateStyle. */
export function keyText(key: Expression, name: string): string {
  return isColumn(key) && !isTime(key) ? `${name}::text` : `to_json(${name}) #>> '{}'`;
}

/** The same as an item of a JSON array, which makes a time that text by itself. */
export function keyItem(key: Expression, name: string): string {
  return isTime(key) ? name : keyText(key, name);
}

/** Gives what `keyText` would, from the driver's value. It is `undefined` for a value in any form but the usual one. */
export type TextReader = (value: unknown) => string | undefined;

function integerText(value: unknown): string | undefined {
  const isExact = typeof value === 'bigint' || typeof value === 'string' || Number.isSafeInteger(value);
  return isExact && /^-?\d+$/.test(String(value)) ? String(value) : undefined;
}

function uuidText(value: unknown): string | undefined {
  return typeof value === 'string' && UUID.test(value) ? value : undefined;
}

/** Spaces at the end may be the padding of a `char`, which its text would not have. */
function stringText(value: unknown): string | undefined {
  return typeof value === 'string' && !value.endsWith(' ') ? value : undefined;
}

/** JSON differs from the ISO DateStyle in its `T`, and in giving an offset's minutes even where they are 0. */
function timestampText(value: unknown): string | undefined {
  if (typeof value !== 'string') return undefined;
  const [, day, clock, hours = '', minutes = hours && ':00', era = ''] = ISO_STYLE.exec(value) ?? [];
  return day ? `${day}T${clock}${hours}${minutes}${era}` : /^-?infinity$/.exec(value)?.[0];
}

/** Only the ordinary kinds of key have one. */
export function textReaderOf(column: PgColumn): TextReader | undefined {
  switch (kindOf(column)) {
    case 'integer':
      return integerText;
    case 'timestamp':
      return timestampText;
    case 'enum':
      return (value) => column.enumValues?.find((label) => label === value);
    case 'uuid':
      return uuidText;
    case 'text':
      return /^char\b/.test(column.getSQLType()) ? undefined : stringText;
    default:
      return undefined;
  }
}

/** Whether a key is an expression that gives JSON or an array. Its text would not come back as the same value. */
export function isStructured(key: Expression, name: string): string | undefined {
  if (isColumn(key)) return undefined;
  return `pg_typeof(${name}) = 'jsonb'::regtype or json_typeof(to_json(${name})) in ('array', 'object')`;
}

/** The way back for a column. It starts from text, which no driver converts. */
export function keyCast(key: Expression): SQL | undefined {
  return isColumn(key) ? flat`::text::${castType(key, { exact: true })}` : undefined;
}

/** A key's text as a value. Without a cast, its type is left for PostgreSQL to infer. */
export function keyValue(text: string, cast: SQL | undefined): SQL {
  if (cast) return sql`${text}${cast}`;
  // Where the type turns out to be boolean, drivers would want a boolean.
  return text === 'true' ? sql`'true'` : text === 'false' ? sql`'false'` : sql`${text}`;
}

function isMoment(text: string): boolean {
  const [, year, month, day] = MOMENT.exec(text) ?? [];
  // The calendar repeats every 400 years, and 1 BC is its year 0.
  const inCycle = 2000 + ((text.endsWith('BC') ? 1 - Number(year) : Number(year)) % 400);
  const date = new Date(Date.UTC(inCycle, Number(month) - 1, Number(day)));
  return /^-?infinity$/.test(text) || date.getUTCMonth() === Number(month) - 1;
}

/** Whether the text has the form of a value of the key. Of an expression or a custom type only the database can tell. */
export function fitsKey(key: Expression, text: string): boolean {
  if (text.includes('\0')) return false;
  if (!isColumn(key)) return true;
  switch (kindOf(key)) {
    case 'boolean':
      return text === 'true' || text === 'false';
    case 'decimal':
      return NUMBER.test(text);
    case 'date':
    case 'timestamp':
      return isMoment(text);
    default:
      return asKey(key, text) !== undefined;
  }
}
