import { eq, isSQLWrapper, or, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { toText } from '../../drizzle/columns.js';
import { isEmptySql, isSql } from '../../drizzle/sql.js';
import { keysOf } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import { TargetError } from '../errors.js';
import type { RowOf, Values } from '../types.js';
import { allOf } from '../values/condition.js';
import { amongTexts, asKey } from '../values/keys.js';

/** The target that means every row. */
export const allRows: unique symbol = Symbol.for('drizzle-concerns.allRows');

/** An object that holds a row's primary key. Only the key picks the row: its other values are not compared. */
export type RowKey<TTable extends PgTable> = Partial<RowOf<TTable>>;

/** The rows that a verb acts on. `undefined` is here because `and()` may give it; it throws `TargetError`. */
export type Target<TTable extends PgTable> =
  SQL | RowKey<TTable> | readonly RowKey<TTable>[] | typeof allRows | undefined;

/** A target, read. */
export interface ResolvedTarget {
  /** `undefined` for all rows. */
  where: SQL | undefined;
  /** Set where the target is rows rather than a condition. */
  rows?: readonly Values[];
}

function isNoKey(value: unknown): boolean {
  return value === undefined || value === null || isSQLWrapper(value);
}

/** A verb's target as a condition, which has no scope yet. Anything that is no target is a `TargetError`. */
export function resolveTarget(model: Model, target: unknown): ResolvedTarget {
  if (target === allRows) return { where: undefined };
  if (isSql(target) && !isEmptySql(target)) return { where: target };
  const rows: readonly Values[] = Array.isArray(target) ? target : [target];
  const { primary } = keysOf(model.table);
  if (rows.some((row) => primary.length === 0 || primary.some((key) => isNoKey(row?.[key])))) {
    const byKey = primary.length > 0 ? `, objects that hold the primary key (${primary.join(', ')})` : '';
    throw new TargetError(`${model.name}: the target must be a condition${byKey} or allRows.`);
  }
  const columns = primary.map((key) => model.columns[key]!);
  const tuples = rows
    .map((row) => primary.map((key, index) => asKey(columns[index]!, row[key])))
    .filter((tuple) => !tuple.includes(undefined));
  const texts = tuples.length > 1 && tuples.map((tuple) => tuple.map((value, index) => toText(columns[index]!, value)));
  if (texts && !texts.flat().includes(undefined)) return { rows, where: amongTexts(columns, texts as string[][]) };
  const each = tuples.map((tuple) => {
    const equalities = columns.map((column, index) => eq(column, tuple[index]));
    return equalities.length > 1 ? allOf(...equalities) : equalities[0];
  });
  return { rows, where: or(...each) ?? sql`false` };
}
