import { getTableName, type Name, SQL, StringChunk, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { memo } from './memo.js';
import { type Chunk, kindOfChunk } from './scoping/chunks.js';
import { withChunks } from './scoping/flatten.js';
import { contentOf } from './sql.js';
import { isAlias, tableOf } from './tables.js';
import { type Writer, writtenBy } from './written.js';

// 0.45 takes microseconds for each chunk, and a relational query has hundreds. These give it the same SQL in fewer.
// A scope cannot see the tables in a text, so a scoped statement comes here only after it has been checked.

/** A dialect, as far as it spells names. */
export interface Speller extends Writer {
  escapeName(name: string): string;
  /** 0.45. */
  readonly casing?: { getColumnCasing(column: PgColumn): string };
}

const writtenFor = /* @__PURE__ */ memo(writtenBy);

function textFor(chunk: Chunk, dialect: Speller): string | undefined {
  const kind = kindOfChunk(chunk);
  if (kind === 'text') return contentOf(chunk as StringChunk);
  if (kind === 'name') return dialect.escapeName((chunk as Name).value);
  if (kind !== 'table' && kind !== 'column') return undefined;
  const table = kind === 'table' ? (chunk as PgTable) : tableOf(chunk as PgColumn);
  if (!isAlias(table)) return contentOf(writtenFor(dialect)(chunk as object));
  // An alias makes a new object each time that it is asked for a column, so a kept text would never be used again.
  const name = kind === 'column' ? dialect.casing?.getColumnCasing(chunk as PgColumn) : undefined;
  return name === undefined ? undefined : `${dialect.escapeName(getTableName(table))}.${dialect.escapeName(name)}`;
}

/** A flattened statement, with its names, tables and columns as part of the text around them. */
export function condensed(statement: SQL, dialect: Speller): SQL {
  const chunks: Chunk[] = [];
  let text = '';
  for (const chunk of statement.queryChunks) {
    const own = textFor(chunk, dialect);
    if (own === undefined) chunks.push(new StringChunk(text), chunk);
    text = own === undefined ? '' : text + own;
  }
  if (text) chunks.push(new StringChunk(text));
  return withChunks(statement, chunks);
}

/** Plain columns of one table as one text, without the table's name. Other fields give `undefined`, and so does 1.0. */
export function columnList(fields: readonly { field: unknown }[], dialect: Speller): SQL | undefined {
  const { casing } = dialect;
  if (!casing || !fields.every(({ field }) => kindOfChunk(field) === 'column')) return undefined;
  return sql.raw(fields.map(({ field }) => dialect.escapeName(casing.getColumnCasing(field as PgColumn))).join(', '));
}

/** The same statement as nothing but text and values, for one that is kept and sent again. */
export function writtenOut(statement: SQL, dialect: Writer): SQL {
  // No statement can hold a NUL, so one marks the place of each value.
  const marking: Writer = Object.create(dialect, { escapeParam: { value: () => '\0' } });
  const { sql: text, params } = marking.sqlToQuery(statement);
  return new SQL(
    text.split('\0').flatMap((part, at) => [...(at > 0 ? [sql.param(params[at - 1])] : []), new StringChunk(part)]),
  );
}
