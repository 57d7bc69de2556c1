import { getTableName, type Name, SQL, StringChunk, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { type Chunk, kindOfChunk } from '../scoping/chunks.js';
import { AS_WRITTEN, flatten, withChunks } from '../scoping/flatten.js';
import { contentOf } from '../sql.js';
import { tableOf } from '../tables.js';
import type { Finder, RelationalDialect } from './internals.js';

// 0.45 takes microseconds for each chunk, and a relational query has hundreds. A scope has to see the tables and columns
// in a statement, so neither function is for a scoped database.

const IS_ALIAS = Symbol.for('drizzle:IsAlias');

function textFor(chunk: Chunk, dialect: RelationalDialect): string | undefined {
  switch (kindOfChunk(chunk)) {
    case 'text':
      return contentOf(chunk as StringChunk);
    case 'name':
      return dialect.escapeName((chunk as Name).value);
    case 'column': {
      const table = tableOf(chunk as PgColumn);
      if (!(table as { [IS_ALIAS]?: boolean })[IS_ALIAS]) return undefined;
      const name = dialect.casing.getColumnCasing(chunk as PgColumn);
      return `${dialect.escapeName(getTableName(table))}.${dialect.escapeName(name)}`;
    }
    default:
      return undefined;
  }
}

/** The same statement in few chunks: its names, and its aliases' columns, are part of the text around them. */
export function condensed(statement: SQL, dialect: RelationalDialect): SQL {
  const chunks: Chunk[] = [];
  let text = '';
  for (const chunk of flatten(statement, AS_WRITTEN)) {
    const own = textFor(chunk, dialect);
    if (own === undefined) chunks.push(new StringChunk(text), chunk);
    text = own === undefined ? '' : text + own;
  }
  return withChunks(statement, [...chunks, new StringChunk(text)]);
}

/** The same statement as nothing but text and values, for one that is kept and sent again. */
export function writtenOut(statement: SQL, { dialect }: Finder): SQL {
  // No statement can hold a NUL, so one marks the place of each value.
  const marking: RelationalDialect = Object.create(dialect, { escapeParam: { value: () => '\0' } });
  const { sql: text, params } = marking.sqlToQuery(statement);
  return new SQL(
    text.split('\0').flatMap((part, at) => [...(at > 0 ? [sql.param(params[at - 1])] : []), new StringChunk(part)]),
  );
}
