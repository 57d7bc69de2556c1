import type { PgColumn } from 'drizzle-orm/pg-core';
import { elementOf } from '../../drizzle/arrays.js';
import { type ColumnKind, hasOwnEncoder, kindOf } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { marksOn } from '../concern/instances.js';
import { invalid } from '../errors.js';
import type { Zone } from './dates.js';
import { dataOf, textReaderOf } from './text-readers.js';
import { isBlank, isExpression, normalizeValue } from './values.js';

/** Why a value cannot be read. */
export class Unreadable {
  constructor(readonly message: string) {}
}

/** Gives a value in its column's JavaScript type, or an `Unreadable`. A value of that type comes back as it is. */
export type ValueReader = (value: unknown) => unknown;

/** Spellings that PostgreSQL reads beside those of a URL filter. */
const LETTERS: Readonly<Record<string, boolean>> = { t: true, y: true, f: false, n: false };
const NOT_FINITE = /^(NaN|-?Infinity)$/;

function isDate(value: unknown): value is Date {
  return typeof (value as Partial<Date>).toISOString === 'function';
}

/** Also for a date library's object. An invalid date throws or gives NULL there, and gives `undefined` here. */
function isoText(date: Date): string | undefined {
  try {
    return date.toISOString() ?? undefined;
  } catch {
    return undefined;
  }
}

/** A value as it would stand in a URL. An object needs a text form of its own, as a `URL` or a decimal class has. */
function textOf(value: unknown): string | undefined {
  if (typeof value === 'function' || typeof value === 'symbol') return undefined;
  if (typeof value !== 'object') return String(value);
  if (isDate(value)) return isoText(value);
  if (Array.isArray(value) || ArrayBuffer.isView(value) || typeof value?.toString !== 'function') return undefined;
  const text = String(value);
  return text.startsWith('[object ') ? undefined : text;
}

/** Whether a value has the column's type already. PostgreSQL judges such a value, and every driver sends it alike. */
function typeTest(column: PgColumn): (value: unknown) => boolean {
  const { kind, mode } = describeColumn(column);
  if (kind === 'boolean') return (value) => typeof value === 'boolean';
  if (mode === 'string' || !['integer', 'decimal', 'date', 'timestamp'].includes(kind)) {
    return (value) => typeof value === 'string';
  }
  if (kind === 'date' || kind === 'timestamp') return (value) => value instanceof Date && !Number.isNaN(+value);
  const type = mode ?? 'number';
  if (kind === 'decimal') return (value) => typeof value === type;
  return (value) => typeof value === type && (type === 'bigint' || Number.isInteger(value));
}

/** The day of a `Date`. Drivers take it in UTC or in the process's zone, so it has to be beyond doubt. */
function dayOf(date: Date): string | undefined {
  const isClear = date.getDate() === date.getUTCDate() || +date % 86_400_000 === 0;
  return isClear ? isoText(date)?.slice(0, 10) : undefined;
}

/** A number that JSON has rounded already, or more digits than are worth reading. */
function isBeyondReading(kind: ColumnKind, value: unknown): boolean {
  if (typeof value === 'string') return kind !== 'text' && value.length > 2000;
  return kind === 'integer' && typeof value === 'number' && !Number.isSafeInteger(value);
}

function scalarReader(column: PgColumn, zone: Zone | undefined, thorough: boolean): ValueReader {
  const { kind, mode } = describeColumn(column);
  const reader = textReaderOf(column, zone);
  if (!reader) return (value) => value;
  const isTyped = typeTest(column);
  const takesDates = (kind === 'timestamp' || kind === 'date') && !mode;
  const unreadable = new Unreadable(`must be ${reader.form}`);
  const notADate = new Unreadable('is not a valid Date');

  return (value) => {
    if (isTyped(value) && (!thorough || value instanceof Date)) return value;
    if (thorough && isBeyondReading(kind, value)) return unreadable;
    if (takesDates && typeof value !== 'string' && (!thorough || isDate(value))) {
      const date = new Date((isDate(value) && isoText(value)) || Number.NaN);
      return isTyped(date) ? date : notADate;
    }
    const text = kind === 'date' && value instanceof Date ? dayOf(value) : textOf(value);
    if (text === undefined) return unreadable;
    if (kind === 'boolean' && /^[tyfn]$/i.test(text)) return LETTERS[text.toLowerCase()];
    if (kind === 'decimal' && !thorough && NOT_FINITE.test(text)) return mode === 'string' ? text : Number(text);
    const read = reader.read(text);
    if (thorough && typeof read === 'string' && reader.fits?.(read) === false) return unreadable;
    // A day or a month stands for its start.
    const data = read === undefined ? unreadable : dataOf(column, typeof read === 'string' ? read : read.from);
    return data instanceof Date && !isTyped(data) ? unreadable : data;
  };
}

function listReader(readItem: ValueReader, takesNull: boolean): ValueReader {
  return (value) => {
    if (!Array.isArray(value)) return new Unreadable('must be a list');
    let list: unknown[] = value;
    for (const [index, item] of value.entries()) {
      const read = item === null || item === undefined ? null : readItem(item);
      if (read === null && !takesNull) return new Unreadable('has an item that is null');
      if (read instanceof Unreadable) return new Unreadable(`has an item that ${read.message}`);
      if (Object.is(read, item)) continue;
      if (list === value) list = [...value];
      list[index] = read;
    }
    return list;
  };
}

/** Whether a value has no bigint and few levels, and so no circle. That costs less to see than its JSON does to make. */
function isSurelyJson(value: unknown, levels = 64): boolean {
  if (typeof value !== 'object' || value === null) return typeof value !== 'bigint';
  return levels > 0 && Object.values(value).every((item) => isSurelyJson(item, levels - 1));
}

function readJson(value: unknown): unknown {
  if (!['bigint', 'function', 'symbol'].includes(typeof value)) {
    try {
      // A `toJSON` may leave out what is in doubt.
      if (!isSurelyJson(value)) JSON.stringify(value);
      return value;
    } catch {
      // The error of `JSON.stringify` may quote parts of the value.
    }
  }
  return new Unreadable('must be JSON');
}

/**
 * Reads any value but NULL and SQL by its column's type. One of another JavaScript type is read as a URL filter reads its
 * text. Without `zone`, a time has to bring its own. A custom type's `toDriver` is left to judge its own values.
 * A value of the column's type is left to PostgreSQL, unless `thorough`: then its form, range and length are checked too.
 */
export function valueReaderOf(column: PgColumn, zone?: Zone, thorough = false): ValueReader {
  const kind = kindOf(column);
  if (kind === 'array') {
    const element = elementOf(column);
    const readItem = valueReaderOf(element, zone, thorough);
    // PostgreSQL lets any array column hold NULLs, and more dimensions than it declares. The column's type has neither.
    if (thorough) return listReader(readItem, kindOf(element) === 'json');
    const readList: ValueReader = listReader((item) => {
      const read = readItem(item);
      return read instanceof Unreadable && Array.isArray(item) && kindOf(element) !== 'array' ? readList(item) : read;
    }, true);
    return readList;
  }
  if (kind === 'json') return readJson;
  return hasOwnEncoder(column) ? (value) => value : scalarReader(column, zone, thorough);
}

const readers = /* @__PURE__ */ new WeakMap<PgColumn, ValueReader>();

/** A concern that checks its own list, as tags do, judges the items as they were given. */
function writeReaderOf(column: PgColumn): ValueReader {
  const reader = valueReaderOf(column);
  if (kindOf(column) !== 'array' || !marksOn(column).some(({ instance }) => instance.definition.validate))
    return reader;
  return (value) => {
    const read = reader(value);
    return read instanceof Unreadable ? read : value;
  };
}

function attempt(column: PgColumn, value: unknown): unknown {
  if (value === null || value === undefined || (typeof value === 'object' && isExpression(value))) return value;
  let reader = readers.get(column);
  if (!reader) {
    reader = writeReaderOf(column);
    readers.set(column, reader);
  }
  return reader(value);
}

/** A value for a write, in its column's type. One that cannot be read is a `ValidationError` on `key`. */
export function readValue(column: PgColumn, key: string, value: unknown): unknown {
  const read = attempt(column, value);
  if (!(read instanceof Unreadable)) return read;
  // Blank text asks a concern to fill its column, as with a token of digits.
  if (isBlank(value) && kindOf(column) === 'integer' && marksOn(column).length > 0) return value;
  throw invalid(key, read.message);
}

/** `readValue` with the column's normalising rules. They get the value as read, and may mend one that cannot be read. */
export function readNormalized(column: PgColumn, key: string, value: unknown): unknown {
  if (marksOn(column).length === 0) return readValue(column, key, value);
  const read = attempt(column, value);
  if (!(read instanceof Unreadable)) return readValue(column, key, normalizeValue(column, read));
  let mended: unknown;
  try {
    mended = normalizeValue(column, value);
  } catch {
    throw invalid(key, read.message);
  }
  return readValue(column, key, mended);
}
