import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { type Builder, configOf } from './builders.js';

/** A column's SQL type, in the groups that code has to tell apart. */
export type ColumnKind =
  | 'array'
  | 'boolean'
  | 'date'
  | 'decimal'
  | 'enum'
  | 'integer'
  | 'json'
  | 'text'
  | 'time'
  | 'timestamp'
  | 'uuid'
  | 'other';

const KINDS: Readonly<Partial<Record<ColumnKind, RegExp>>> = {
  text: /^Pg(Text|Varchar|Char)$/,
  timestamp: /^PgTimestamp/,
  integer: /^Pg(Integer|(Small|Big)Int|(Small|Big)?Serial)/,
  uuid: /^PgUUID/,
  boolean: /^PgBoolean/,
  enum: /^PgEnum/,
  decimal: /^Pg(Numeric|Real|Double)/,
  json: /^PgJson/,
  date: /^PgDate/,
  time: /^PgTime$/,
  array: /^PgArray/,
};

export function kindOf(source: Builder | PgColumn): ColumnKind {
  const { columnType, dimensions, customTypeParams, fieldConfig } = configOf(source);
  if (dimensions) return 'array';
  if (customTypeParams)
    return /^(citext|text|varchar)\b[^[]*$/i.test(customTypeParams.dataType(fieldConfig)) ? 'text' : 'other';
  return (Object.keys(KINDS) as ColumnKind[]).find((kind) => KINDS[kind]!.test(columnType)) ?? 'other';
}

/** Whether the column is of a custom type that has a `toDriver`. */
export function hasOwnEncoder(column: PgColumn): boolean {
  return Boolean((configOf(column).customTypeParams as { toDriver?: unknown } | undefined)?.toDriver);
}

interface ColumnInternals {
  baseColumn?: PgColumn;
  enum?: { enumName: string; schema?: string };
  shouldDisableInsert(): boolean;
}

function internalsOf(column: PgColumn): ColumnInternals {
  return column as unknown as ColumnInternals;
}

/** Whether the database makes the column's value and refuses any other. */
export function isGenerated(column: PgColumn): boolean {
  return internalsOf(column).shouldDisableInsert() || column.generatedIdentity?.type === 'always';
}

/**
 * The type to cast a value to for this column. It has no length, since an explicit cast would cut text silently.
 * With `exact` it has no precision either, so that a value is not rounded into another.
 */
export function castType(column: PgColumn, { exact = false } = {}): SQL {
  const { baseColumn, enum: type } = internalsOf(column);
  if (baseColumn) return sql`${castType(baseColumn)}[]`;
  const suffix = sql.raw(configOf(column).dimensions ? '[]' : '');
  if (type)
    return sql`${type.schema ? sql`${sql.identifier(type.schema)}.` : undefined}${sql.identifier(type.enumName)}${suffix}`;
  const name = column
    .getSQLType()
    .replace(/ collate .*/i, '')
    .replace(/^(small|big)?serial$/, '$1int')
    .replace(/^(varchar|char(acter)? varying)\b *(\(\d+\))?/i, 'varchar')
    .replace(/^(bp)?char(acter)?\b *(\(\d+\))?/i, 'bpchar')
    .replace(/^(var)?bit( varying)?\b *(\(\d+\))?/i, 'varbit');
  return sql`${sql.raw(exact ? name.replace(/^(numeric|timestamp|time) *\(.*?\)/, '$1') : name)}${suffix}`;
}

/**
 * SQL of type `text` as a value to store in the column. A custom type may be a domain with a length, to which a cast
 * would cut the text. An array's text form is read by the type's own input function, which refuses it instead.
 */
export function storedFromText(column: PgColumn, text: SQL): SQL {
  const type = castType(column);
  const mayBeDomain = configOf(column).customTypeParams && kindOf(column) !== 'array' && !/]/.test(column.getSQLType());
  return mayBeDomain ? sql`(array[${text}]::text::${type}[])[1]` : sql`${text}::${type}`;
}

/**
 * Whether the column turns its values into JSON text, as in 0.45. Such text has to be sent as `text`: where PostgreSQL
 * asks for JSON, bun-sql encodes it a second time, and a JSON string is stored.
 */
export function encodesJson(column: PgColumn): boolean {
  return !('codec' in column) && column.columnType.startsWith('PgJson');
}

/** An array in PostgreSQL's text form. */
export function arrayLiteral(items: readonly (string | null)[]): string {
  return `{${items.map((item) => (item === null ? 'NULL' : `"${item.replace(/["\\]/g, '\\$&')}"`)).join(',')}}`;
}

/** The text that PostgreSQL reads as this value of the column, or `undefined` where only the driver would know. */
export function toText(column: PgColumn, value: unknown): string | null | undefined {
  if (value === null) return null;
  const encoded = column.mapToDriverValue(value);
  const { columnType, dimensions } = configOf(column);
  // 0.45 encodes JSON and arrays in the column; 1.0 leaves them to a codec of the driver.
  if ('codec' in column && columnType.startsWith('PgJson')) return dimensions ? undefined : JSON.stringify(encoded);
  if (!dimensions || !Array.isArray(encoded)) return scalarText(encoded);
  const items = encoded.map(scalarText);
  return items.includes(undefined) ? undefined : arrayLiteral(items as (string | null)[]);
}

/** In lower case, as PostgreSQL writes it. Stored digests, cursors and audit entries hold this form. */
export function toHex(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

function scalarText(value: unknown): string | null | undefined {
  if (value === null) return null;
  if (value instanceof Uint8Array) return `\\x${toHex(value)}`;
  return typeof value === 'object' || value === undefined ? undefined : String(value);
}
