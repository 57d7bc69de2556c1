import type { SQL } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { isGenerated } from '../../drizzle/columns.js';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { nextSerial, runtimeDefaultOf } from '../../drizzle/insert.js';
import type { Model } from '../concern/model.js';
import type { Values } from '../types.js';
import { readNormalized, readValue } from '../values/read-value.js';
import { isExpression, storedValue } from '../values/values.js';
import { hooksOf } from './hooks.js';
import { writableColumn } from './validate.js';

/** Gives a function that reads and normalises what hooks, defaults and steps have put into the rows since it last ran. */
export function renormalizer(model: Model, rows: readonly Values[]): () => void {
  const { table, concerns, columns } = model;
  const keys = new Set(concerns.flatMap(({ definition, keys }) => (definition.normalize ? Object.values(keys) : [])));
  const done = [...keys].map((key) => ({ key, seen: rows.map((row) => row[key]) }));
  // A hook may set any key. Hooks run before the first call, so one pass over all values is enough.
  let hooked = hooksOf(table, 'before', 'create').length > 0;
  // A copy comes with an identity that has been drawn for it, which no hook could have set.
  const drawn = hooked ? Object.keys(rows[0] ?? {}).filter((key) => columns[key] && isGenerated(columns[key])) : [];
  return () => {
    for (const { key, seen } of done) {
      for (const [index, row] of rows.entries()) {
        if (Object.is(row[key], seen[index])) continue;
        row[key] = readNormalized(columns[key]!, key, row[key]);
        seen[index] = row[key];
      }
    }
    for (const row of hooked ? rows : []) {
      for (const key of Object.keys(row)) {
        if (row[key] === undefined) delete row[key];
        else if (!drawn.includes(key)) row[key] = readValue(writableColumn(model, key), key, row[key]);
      }
    }
    hooked = false;
  };
}

/** Fills the rows that lack the key with what the column's function makes, or else with `otherwise`. */
export function applyDefault(column: PgColumn, key: string, rows: readonly Values[], otherwise?: unknown): void {
  const make = runtimeDefaultOf(column);
  if (!make && otherwise === undefined) return;
  for (const row of rows) if (row[key] === undefined) row[key] = readValue(column, key, make ? make() : otherwise);
}

const EXPRESSIONS_PER_SELECT = 1000;

/** Gives these keys plain values in every row, so that a concern can read them: defaults are applied, and SQL is run. */
export async function settle(
  tx: Transaction,
  { columns }: Model,
  keys: readonly string[],
  rows: readonly Values[],
  renormalize: () => void,
): Promise<void> {
  for (const key of keys) {
    const column = columns[key]!;
    applyDefault(column, key, rows, column.default === undefined ? nextSerial(tx, column) : column.default);
    const pending = rows.filter((row) => isExpression(row[key]));
    for (let start = 0; start < pending.length; start += EXPRESSIONS_PER_SELECT) {
      const batch = pending.slice(start, start + EXPRESSIONS_PER_SELECT);
      const fields = batch.map((row, index): [number, SQL] => [index, storedValue(column, row[key]).mapWith(column)]);
      const results = await selectValues(tx, Object.fromEntries(fields));
      for (const [index, row] of batch.entries()) row[key] = results[index];
    }
  }
  renormalize();
}
