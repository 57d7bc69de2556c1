import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { codecOf, describeColumn, type Values } from '../../toolkit/index.js';

// What this file writes is a stored format: a later version may add to it, and must go on reading all of it.
// JSON's own values stand as they are. Any other is an object whose one key starts with `$`.

/** `jsonb` holds neither NUL nor half a surrogate pair, which a `json` column may. */
function fitsJsonb(text: string): boolean {
  return !text.includes('\0') && !/\p{Surrogate}/u.test(text);
}

function tagOf(value: object): string | undefined {
  const [key, ...others] = Object.keys(value);
  return others.length === 0 && key?.startsWith('$') ? key : undefined;
}

function mapValues(object: object, map: (value: unknown) => unknown): Values {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value)]));
}

function encode(value: unknown): unknown {
  if (typeof value === 'bigint') return { $bigint: String(value) };
  if (typeof value === 'number') return Number.isFinite(value) ? value : { $number: String(value) };
  if (typeof value === 'string') return fitsJsonb(value) ? value : { $json: JSON.stringify(value) };
  if (typeof value !== 'object' || value === null) return value ?? null;
  if (value instanceof Date) return { $date: value.toJSON() };
  if (value instanceof Uint8Array)
    return { [value.constructor === Uint8Array ? '$bytes' : '$buffer']: bytesToHex(value) };
  if (Array.isArray(value)) return value.map(encode);
  const isPlain = !tagOf(value) && Object.keys(value).every(fitsJsonb);
  return isPlain ? mapValues(value, encode) : { $json: JSON.stringify(value) };
}

const DECODERS: Readonly<Record<string, (text: string) => unknown>> = {
  $bigint: (text) => BigInt(text),
  $number: (text) => Number(text),
  $json: (text) => JSON.parse(text),
  $date: (text) => new Date(text ?? Number.NaN),
  $bytes: hexToBytes,
  // Node's drivers give their own subclass of Uint8Array. A runtime that lacks it gets the plain bytes.
  $buffer: (text) => Reflect.get(globalThis, 'Buffer')?.from(hexToBytes(text)) ?? hexToBytes(text),
};

function decode(stored: unknown): unknown {
  if (typeof stored !== 'object' || stored === null) return stored;
  if (Array.isArray(stored)) return stored.map(decode);
  const tag = tagOf(stored);
  return tag && DECODERS[tag] ? DECODERS[tag]((stored as Values)[tag] as string) : mapValues(stored, decode);
}

/** Whether the value holds an instance of a class that only its custom column can take apart. */
function isOpaque(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || value instanceof Date || value instanceof Uint8Array) return false;
  const isData = Array.isArray(value) || [Object.prototype, null].includes(Object.getPrototypeOf(value));
  return !isData || Object.values(value).some(isOpaque);
}

/** A value of the column as the log stores it. */
export function toStored(column: PgColumn, value: unknown): unknown {
  const { kind, customType } = describeColumn(column);
  const isCustom = kind === 'array' || customType;
  return isCustom && isOpaque(value) ? { $driver: encode(codecOf(column).toDriver(value)) } : encode(value);
}

/** Whether two results of `toStored` are one value. The order of keys means nothing, and the log would not keep it. */
export function isSameStored(a: unknown, b: unknown, encoded = true): boolean {
  if (typeof a !== 'object' || typeof b !== 'object' || !a || !b) return a === b;
  // `$json` holds text, in which the order of keys would count, so it is compared decoded.
  if (encoded && tagOf(a) === '$json' && tagOf(b) === '$json') return isSameStored(decode(a), decode(b), false);
  const keys = Object.keys(a);
  if (Array.isArray(a) !== Array.isArray(b) || keys.length !== Object.keys(b).length) return false;
  return keys.every((key) => Object.hasOwn(b, key) && isSameStored((a as Values)[key], (b as Values)[key], encoded));
}

/** The reverse of `toStored`. `column` is missing where the table no longer has it. */
export function fromStored(column: PgColumn | undefined, stored: unknown): unknown {
  if (tagOf(Object(stored)) !== '$driver') return decode(stored);
  const value = decode((stored as Values).$driver);
  return column ? column.mapFromDriverValue(value) : value;
}
