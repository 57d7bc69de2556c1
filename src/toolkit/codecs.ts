import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { asKey } from '../core/values/keys.js';
import { typedValue } from '../core/values/values.js';
import { verbatim } from '../drizzle/builders.js';
import { castType, toText } from '../drizzle/columns.js';
import { memo } from '../drizzle/memo.js';

/** Carries one column's values between JavaScript, text and SQL. Values are taken as normalised already. */
export interface Codec {
  /** The type to cast to. It has no length, since a cast would cut text short in silence. */
  readonly type: SQL;
  /** A value, or SQL, in the column's type: for places where PostgreSQL cannot infer it. */
  toSql(value: unknown): SQL;
  /** The column holds the value, where NULL equals NULL. Unlike `is not distinct from`, it uses indexes. */
  holds(value: unknown): SQL;
  /** The value as the driver gets it. */
  toDriver(value: unknown): unknown;
  /** The text that PostgreSQL reads as the value. It is `null` for no value, and `undefined` where it has no text form. */
  toText(value: unknown): string | null | undefined;
  /** Such a text, or SQL that gives one, in the column's type. */
  fromText(text: string | null | SQLWrapper): SQL;
  /** A value from a request as one to look for, or `undefined` where the column cannot hold it and so no row has it. */
  toKey(value: unknown): unknown;
  /** The same as text, and normalised as a target's key is. It is `null` where no row has it. */
  toKeyText(value: unknown): string | null;
}

/**
 * The column's codec, for statements that Drizzle's builders cannot write.
 *
 * @example sql`${column} is not distinct from ${codecOf(column).toSql(value)}`
 */
export const codecOf: (column: PgColumn) => Codec = /* @__PURE__ */ memo((column) => {
  const plain = verbatim(column);
  const type = castType(column);
  return {
    type,
    toSql: (value) => typedValue(column, value),
    holds: (value) =>
      (value ?? null) === null ? sql`${column} is null` : sql`${column} = ${typedValue(column, value)}`,
    toDriver: (value) => plain.mapToDriverValue(value),
    toText: (value) => toText(plain, value ?? null),
    fromText: (text) => sql`${text}::text::${type}`,
    toKey: (value) => asKey(column, value),
    toKeyText: (value) => toText(column, asKey(column, value) ?? null) ?? null,
  };
});
