import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { verbatim } from '../../drizzle/builders.js';
import { isGenerated, storedFromText, toText } from '../../drizzle/columns.js';
import type { Mutation, Transaction } from '../../drizzle/database.js';
import { canInsertSelect, defaultsIn, insertSelect, sqlName } from '../../drizzle/insert.js';
import type { Model } from '../concern/model.js';
import type { Values } from '../types.js';
import { commas } from '../values/fragments.js';
import { unnest } from '../values/keys.js';
import { isExpression } from '../values/values.js';

/** One column of a batch as text. `undefined` stands for the column's default. */
type Cells = (string | null | undefined)[];

/** SQL for a value whose text is known. */
export interface TextCell {
  readonly '~text': string;
}

function cellsOf(column: PgColumn, key: string, rows: readonly Values[]): Cells | undefined {
  const encoder = verbatim(column);
  const cells: Cells = new Array(rows.length);
  for (let index = 0; index < rows.length; index++) {
    const value = rows[index]![key];
    if (value === undefined) continue;
    cells[index] =
      typeof value === 'object' && isExpression(value) ? (value as Partial<TextCell>)['~text'] : toText(encoder, value);
    if (cells[index] === undefined) return undefined;
  }
  return cells;
}

/**
 * Builds inserts that send each column as one parameter, which spares Drizzle, the driver and PostgreSQL the work of
 * one parameter per value. It gives `undefined` for a batch that only `values()` can say: one that holds SQL, a value
 * with no known text form, or an identity that is given in some rows only. With `overriding` it stores identities that the
 * database would otherwise refuse.
 */
export function bulkInserter(
  db: Transaction,
  { table, columns }: Model,
  overriding = false,
): (rows: readonly Values[]) => Promise<[Mutation] | undefined> {
  let defaults: Map<string, string> | undefined;

  return async (rows) => {
    if (!canInsertSelect(db)) return undefined;
    const arrays: (string | null)[][] = [];
    const send = (texts: (string | null)[]): SQL => sql.raw(`"~${arrays.push(texts)}"`);
    const targets: Record<string, PgColumn> = {};
    const fields: SQL[] = [];
    for (const [key, column] of Object.entries(columns)) {
      if ((isGenerated(column) && !overriding) || rows.every((row) => row[key] === undefined)) continue;
      const cells = cellsOf(column, key, rows);
      const hasGaps = cells?.includes(undefined);
      if (!cells || (hasGaps && column.generatedIdentity)) return undefined;
      targets[key] = column;
      const value = storedFromText(column, send(Array.from(cells, (cell) => cell ?? null)));
      // A select has no DEFAULT, so the database is asked what that would be.
      if (hasGaps) defaults ??= await defaultsIn(db, table);
      const fallback = hasGaps && defaults?.get(sqlName(db, column));
      const gaps = fallback && send(Array.from(cells, (cell) => (cell === undefined ? null : '')));
      fields.push(gaps ? sql`case when ${gaps} is null then ${sql.raw(fallback)} else ${value} end` : value);
    }
    if (fields.length === 0) return undefined;
    const names = sql.raw(arrays.map((_, index) => `"~${index + 1}"`).join(', '));
    const select = sql.raw(overriding ? 'overriding system value select' : 'select');
    // In a list, since a promise would run the query on resolving with it.
    return [insertSelect(db, table, targets, sql`${select} ${commas(fields)} from ${unnest(arrays)} as "~"(${names})`)];
  };
}
