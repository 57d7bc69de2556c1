import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { castType } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { memo } from '../../drizzle/memo.js';
import { flat } from '../../drizzle/sql.js';
import { commas } from '../values/fragments.js';

/** One part of a table, such as a list: the values that pick it, in PostgreSQL's text form. */
export type Part = readonly (string | null)[];

/** A part that is known already, and its source's only row. */
export interface OnePart {
  readonly note: SQL;
  readonly values: readonly SQL[];
}

/** Whether no collation decides which values of these columns are equal. */
export function areUncollated(columns: readonly PgColumn[]): boolean {
  return columns.every((column) => ['integer', 'uuid'].includes(describeColumn(column).kind));
}

/**
 * A name of the schema's, a number or a uuid as `text`. Where it needs no escaping it is written into the statement:
 * postgres.js sends one without parameters in a single round trip, and any other in two.
 */
export function inlineText(text: string | null): SQL {
  return text !== null && /^[\w.:,"[\]-]*$/.test(text) ? sql.raw(`'${text}'::text`) : boundText(text);
}

function boundText(text: string | null): SQL {
  return flat`${text}::text`;
}

const typeOf = /* @__PURE__ */ memo((column: PgColumn) => flat`${castType(column)}`);

const oneRowSources = /* @__PURE__ */ new WeakMap<SQL, OnePart>();

/** The part, where `givenParts` has made the source from a single one. */
export function onePartOf(source: SQL): OnePart | undefined {
  return oneRowSources.get(source);
}

/** A source of parts that are known already. Each one's note is its own JSON. */
export function givenParts(columns: readonly PgColumn[], parts: readonly Part[]): SQL {
  const notes = [...new Set(parts.map((part) => JSON.stringify(part)))];
  if (notes.length === 1) {
    const asText = areUncollated(columns) ? inlineText : boundText;
    const note = asText(notes[0]!);
    const values = columns.map((column, index) => flat`${asText(parts[0]![index] ?? null)}::${typeOf(column)}`);
    const source = sql`select ${commas([note, ...values])}`;
    oneRowSources.set(source, { note, values });
    return source;
  }
  const values = columns.map((column, index) => sql`${sql.raw(`(note::json ->> ${index})`)}::${typeOf(column)}`);
  return sql`select ${commas([sql`note`, ...values])} from json_array_elements_text(${JSON.stringify(notes)}::text::json) as note`;
}
