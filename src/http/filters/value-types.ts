import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Zone } from '../../core/values/dates.js';
import { integerLimit, type TextReader, textReaderOf } from '../../core/values/text-readers.js';
import { castType, kindOf } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import type { OpenApiSchema } from '../openapi.js';

/** How a client's text is read as a column's value, described and compared. */
export interface ValueType extends TextReader {
  schema: OpenApiSchema;
  /** The type to compare in. It has no length or precision, which would cut or round the value. */
  cast: SQL;
}

export const MAX_VALUE_LENGTH = 2000;

export function schemaOf(column: PgColumn): OpenApiSchema {
  const kind = kindOf(column);
  switch (kind) {
    case 'text':
    case 'enum':
      if (column.enumValues?.length) return { type: 'string', enum: [...column.enumValues] };
      return {
        type: 'string',
        maxLength: Math.min(describeColumn(column).length ?? MAX_VALUE_LENGTH, MAX_VALUE_LENGTH),
      };
    case 'integer': {
      const limit = Number(integerLimit(column));
      return { type: 'integer', ...(limit > 2 ** 31 ? { format: 'int64' } : { minimum: -limit, maximum: limit - 1 }) };
    }
    case 'decimal':
      return { type: 'number' };
    case 'boolean':
      return { type: 'boolean' };
    case 'uuid':
    case 'date':
      return { type: 'string', format: kind };
    case 'timestamp':
      return { type: 'string', anyOf: ['date', 'date-time'].map((format) => ({ type: 'string', format })) };
    default:
      return { type: 'string' };
  }
}

function comparedAs(column: PgColumn): SQL {
  if (kindOf(column) !== 'timestamp') return castType(column, { exact: true });
  return describeColumn(column).withTimezone ? sql`timestamptz` : sql`timestamp`;
}

/** `undefined` for a type whose values cannot be checked here, so that PostgreSQL might refuse one. */
export function valueTypeOf(column: PgColumn, zone: Zone): ValueType | undefined {
  const reader = textReaderOf(column, zone);
  return reader && { ...reader, schema: schemaOf(column), cast: comparedAs(column) };
}
