import { type Name, type SQL, StringChunk, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { spliced } from '../sql.js';
import { tableOf } from '../tables.js';
import { writtenBy } from '../written.js';
import { kindOfChunk } from './chunks.js';
import { type Dialect, isAlias } from './internals.js';

// 0.45 takes microseconds for each chunk of a statement. Giving it the same statement in fewer pays for most of the scope.

/** Plain columns of one table as one text. 0.45 would make two pieces of SQL for each, and the check would open them all. */
export function columnList(fields: readonly { field: unknown }[], dialect: Dialect): SQL | undefined {
  const { casing } = dialect;
  if (!casing || !fields.every(({ field }) => kindOfChunk(field) === 'column')) return undefined;
  return sql.raw(fields.map(({ field }) => dialect.escapeName(casing.getColumnCasing(field as PgColumn))).join(', '));
}

/** For a statement that has been checked: joins its texts, names, tables and columns. */
export function shortener(dialect: Dialect): (statement: SQL) => SQL {
  const written = writtenBy(dialect);
  function spell(chunk: unknown): unknown {
    const kind = kindOfChunk(chunk);
    if (kind === 'name') return new StringChunk(dialect.escapeName((chunk as Name).value));
    if (kind !== 'table' && kind !== 'column') return chunk;
    // An alias makes a new object each time that it is asked for a column, so its text would never be used again.
    return isAlias(kind === 'table' ? (chunk as PgTable) : tableOf(chunk as PgColumn))
      ? chunk
      : written(chunk as object);
  }
  return (statement) => spliced([''], [statement], spell);
}
