import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { verbatim } from '../../drizzle/builders.js';
import { isGenerated, storedFromText, toText } from '../../drizzle/columns.js';
import { asMutation, type Transaction } from '../../drizzle/database.js';
import type { Model } from '../concern/model.js';
import type { Values } from '../types.js';
import { readValue } from '../values/read-value.js';
import { bindValues, isExpression } from '../values/values.js';
import { bulkInserter, type TextCell } from './bulk-insert.js';
import { insertRows } from './insert.js';
import { applyDefault, renormalizer, settle } from './new-rows.js';

/** Values for a new row that come from the database, and so are normalised already. */
export interface StoredValues {
  readonly values: Readonly<Values>;
  /** The database's text for some of them. It is stored in the place of a value that no hook or step has changed. */
  readonly texts?: Readonly<Record<string, string>>;
}

/** The values as JavaScript holds them, and the way back to what that has rounded off. */
export interface Carried {
  readonly values: Values;
  /** A copy of the filled row in which unchanged values are exact again. */
  exact(row: Readonly<Values>): Values;
}

function textCell(column: PgColumn, text: string): SQL & TextCell {
  return Object.assign(storedFromText(column, sql`${text}::text`), { '~text': text });
}

/** Text that changes with the value, also where a hook changes an object in place. */
function contentOf(column: PgColumn, value: unknown): string | null {
  const text = toText(verbatim(column), value);
  return text === undefined ? JSON.stringify(value, (_, part) => (typeof part === 'bigint' ? `${part}` : part)) : text;
}

/** Reads stored values, but for those in whose place the caller has `given` another. */
export function carry({ columns }: Model, stored: StoredValues, given: Readonly<Values>): Carried {
  const values: Values = {};
  const rounded: { key: string; text: string; content: string | null }[] = [];
  for (const [key, value] of Object.entries(stored.values)) {
    if (given[key] !== undefined) continue;
    const [column, text] = [columns[key]!, stored.texts?.[key]];
    try {
      values[key] = readValue(column, key, value);
      if (text === undefined) continue;
      const content = contentOf(column, values[key]);
      if (content !== text) rounded.push({ key, text, content });
    } catch (error) {
      if (text === undefined) throw error;
      // JavaScript has no value for it, as for a time of 'infinity'.
      values[key] = textCell(column, text);
    }
  }
  return {
    values,
    exact(row) {
      const exact = { ...row };
      for (const { key, text, content } of rounded) {
        if (row[key] === undefined || isExpression(row[key])) continue;
        if (contentOf(columns[key]!, row[key]) === content) exact[key] = textCell(columns[key]!, text);
      }
      return exact;
    },
  };
}

/**
 * Inserts rows in one statement wherever their values have a text form. Foreign keys are checked at its end, so the rows
 * may refer to each other in any order. An identity that has been drawn beforehand is stored, even one that is `always`.
 */
export async function insertCopies(tx: Transaction, model: Model, rows: readonly Values[]): Promise<Values[]> {
  const { table, columns } = model;
  const renormalize = renormalizer(model, rows);
  for (const [key, column] of Object.entries(columns)) {
    applyDefault(column, key, rows);
    const pending = rows.filter((row) => isExpression(row[key]) && !('~text' in row[key]));
    if (rows.length > 1 && pending.length > 0) await settle(tx, model, [key], pending, () => {});
  }
  renormalize();
  const overriding = Object.keys(columns).some((key) => isGenerated(columns[key]!) && rows[0]![key] !== undefined);
  const [bulk] = (rows.length > 1 && (await bulkInserter(tx, model, overriding)(rows))) || [];
  if (bulk) return bulk.returning(columns);
  if (!overriding) return insertRows(tx, model, rows, { collisions: [], returning: true, prepare() {} });
  const bound = rows.map((row) => bindValues(model, row));
  return asMutation(tx.insert(table).overridingSystemValue().values(bound)).returning(columns);
}
