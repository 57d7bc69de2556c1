import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { castType } from '../../drizzle/columns.js';
import { commas } from '../values/fragments.js';

/** One part of a table, such as a list: the values that pick it, in PostgreSQL's text form. */
export type Part = readonly (string | null)[];

/** Text as a value of the column. */
function fromText(column: PgColumn, text: string | null | SQL): SQL {
  return sql`${text}::text::${castType(column)}`;
}

const oneRowSources = /* @__PURE__ */ new WeakSet<SQL>();

/** Whether `givenParts` has made the source from a single part. */
export function isOneRow(source: SQL): boolean {
  return oneRowSources.has(source);
}

/** A source of parts that are known already. Each one's note is its own JSON. */
export function givenParts(columns: readonly PgColumn[], parts: readonly Part[]): SQL {
  const notes = [...new Set(parts.map((part) => JSON.stringify(part)))];
  if (notes.length === 1) {
    const values = columns.map((column, index) => fromText(column, parts[0]![index] ?? null));
    const source = sql`select ${commas([sql`${notes[0]}::text`, ...values])}`;
    oneRowSources.add(source);
    return source;
  }
  const values = columns.map((column, index) => fromText(column, sql.raw(`(note::json ->> ${index})`)));
  return sql`select ${commas([sql`note`, ...values])} from json_array_elements_text(${JSON.stringify(notes)}::text::json) as note`;
}
