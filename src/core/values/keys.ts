import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { arrayLiteral, castType } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { commas } from './fragments.js';
import { startsWithDay, timeOf } from './time.js';

/**
 * A value as a key of the column, or `undefined` where the column cannot hold it and no row can have it.
 * Text is read as a number where the column holds numbers, since keys come from URLs.
 */
export function asKey(column: PgColumn, value: unknown): unknown {
  const { kind, mode, bits, customType } = describeColumn(column);
  if (value === null || value === undefined || (typeof value === 'string' && value.includes('\0'))) return undefined;
  if (customType) return value;
  const text = typeof value === 'object' || typeof value === 'boolean' ? undefined : String(value);
  const matching = (pattern: RegExp): string | undefined => (pattern.test(text ?? '') ? text : undefined);
  switch (kind) {
    case 'text':
      return text;
    case 'uuid':
      return matching(/^[\da-f]{8}(-?[\da-f]{4}){4}[\da-f]{8}$/i);
    case 'enum':
      return column.enumValues?.includes(text as string) ? text : undefined;
    case 'decimal':
      return matching(/^-?\d{1,300}(\.\d{1,300})?(e[+-]?\d\d?)?$/);
    case 'boolean':
      return typeof value === 'boolean' ? value : undefined;
    case 'integer': {
      const limit = 2n ** BigInt(bits! - 1);
      const number = BigInt(matching(/^-?\d{1,19}$/) ?? limit);
      return number >= -limit && number < limit ? text : undefined;
    }
    case 'date':
    case 'timestamp': {
      const fits = typeof value === 'string' ? startsWithDay(value) : value instanceof Date;
      const sameMode = (mode === 'string') === (typeof value === 'string');
      return fits && sameMode && new Date(timeOf(value)).toJSON()?.match(/^(?!0000)\d{4}-/) ? value : undefined;
    }
    default:
      return value;
  }
}

/** Texts as a `text[]`, in one parameter however many they are. */
export function textArray(texts: readonly (string | null)[]): SQL {
  return sql`${arrayLiteral(texts)}::text::text[]`;
}

/** Columns of text as one table, in as many parameters as it has columns, however many rows there are. */
export function unnest(columns: readonly (readonly (string | null)[])[]): SQL {
  return sql`unnest(${commas(columns.map(textArray))})`;
}

/** The columns hold one of these tuples, each given in PostgreSQL's text form. */
export function amongTexts(columns: readonly PgColumn[], tuples: readonly (readonly (string | null)[])[]): SQL {
  const isOne = tuples.length === 1;
  const values = columns.map((column, index) => {
    const texts = tuples.map((tuple) => tuple[index] ?? null);
    const type = castType(column, { exact: true });
    return isOne ? sql`${texts[0]}::text::${type}` : sql`${arrayLiteral(texts)}::text::${type}[]`;
  });
  // Without a join PostgreSQL has far less to plan.
  if (isOne) return sql`(${commas(columns)}) = (${commas(values)})`;
  return sql`(${commas(columns)}) in (select * from unnest(${commas(values)}))`;
}
