import type { SQL } from 'drizzle-orm';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { nextSerial } from '../../drizzle/insert.js';
import type { Model } from '../concern/model.js';
import type { Values } from '../types.js';
import { isExpression, normalizeValue, typedValue } from '../values/values.js';

/** Gives a function that normalises what hooks, defaults and steps have put into the rows since it last ran. */
export function renormalizer({ concerns, columns }: Model, rows: readonly Values[]): () => void {
  const keys = new Set(concerns.flatMap(({ definition, keys }) => (definition.normalize ? Object.values(keys) : [])));
  const done = [...keys].map((key) => ({ key, seen: rows.map((row) => row[key]) }));
  return () => {
    for (const { key, seen } of done) {
      for (const [index, row] of rows.entries()) {
        if (Object.is(row[key], seen[index])) continue;
        row[key] = normalizeValue(columns[key]!, row[key]);
        seen[index] = row[key];
      }
    }
  };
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
    const makeDefault = column.defaultFn ?? (column.default === undefined ? column.onUpdateFn : () => column.default);
    if (makeDefault) for (const row of rows) if (row[key] === undefined) row[key] = makeDefault.call(column);
    const serial = nextSerial(tx, column);
    if (serial) for (const row of rows) if (row[key] === undefined) row[key] = serial;
    const pending = rows.filter((row) => isExpression(row[key]));
    for (let start = 0; start < pending.length; start += EXPRESSIONS_PER_SELECT) {
      const batch = pending.slice(start, start + EXPRESSIONS_PER_SELECT);
      const fields = batch.map((row, index): [number, SQL] => [index, typedValue(column, row[key]).mapWith(column)]);
      const results = await selectValues(tx, Object.fromEntries(fields));
      for (const [index, row] of batch.entries()) row[key] = results[index];
    }
  }
  renormalize();
}
