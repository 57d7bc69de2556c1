import { getTableName, type SQL, type Subquery, sql } from 'drizzle-orm';
import type { SelectedFields } from 'drizzle-orm/pg-core';
import { invalidate } from '../../drizzle/cache.js';
import { type Database, type Transaction, uncached } from '../../drizzle/database.js';
import { onUpdateValueOf, sqlName } from '../../drizzle/insert.js';
import { queryText } from '../../drizzle/text.js';
import type { Model } from '../concern/model.js';
import { plainOf } from '../scope/scope.js';
import type { Values } from '../types.js';
import { allOf } from '../values/condition.js';
import { commas } from '../values/fragments.js';
import { isExpression, normalizeValue, storedValue } from '../values/values.js';
import { describeTargeted, type VerbOptions } from '../write/describe.js';
import { hooksOf } from '../write/hooks.js';
import { identityOf } from '../write/locked-rows.js';
import { ownValues } from '../write/own-values.js';
import { askForUpdate } from '../write/plan-update.js';
import { readsRows } from '../write/targeted.js';
import type { Pairing } from './match.js';

/** What the concerns make of an update in which each row has its own values. */
export interface Outline {
  /** The keys that are left to the rows. A concern sets the others itself, as it does a version. */
  readonly keys: readonly string[];
  /** What the concerns set in every row. */
  readonly set: Values;
  /** No concern and no hook has to see the rows, so `updateStatement` is the whole write. */
  readonly isPlain: boolean;
}

/** Asks the concerns about an update of these keys. It sends nothing. */
export function outline(
  db: Database,
  model: Model,
  target: unknown,
  keys: readonly string[],
  options: VerbOptions | undefined,
): Outline {
  const change = { event: 'update', set: {} };
  const own = ownValues(model, [], [], keys);
  const write = describeTargeted(db, model, target, change, options);
  const asked = askForUpdate(model, write, change, own);
  const { set } = own.apartFrom(asked.set);
  const isWatched = write.hooked || hooksOf(model.table, 'after', 'update').length > 0;
  // A concern's value may be made from the rows' own, which this outline does not have.
  const looksUp = (value: unknown): boolean =>
    isExpression(value) && queryText(plainOf(db), sql`${value}`).includes('"~texts"');
  return {
    keys: keys.filter((key) => !(key in set)),
    set,
    isPlain:
      !isWatched &&
      !asked.parts.some(({ steps }) => steps.guard ?? steps.lock ?? readsRows(steps)) &&
      !Object.values(set).some(looksUp),
  };
}

/** The table's columns under their bare names. */
export function columnNames(tx: Transaction, { columns }: Model, keys = Object.keys(columns)): SQL[] {
  return keys.map((key) => sql`${sql.identifier(sqlName(tx, columns[key]!))}`);
}

/**
 * One UPDATE that gives each paired row its own values, and returns `"~n"` and the row. `source` has the pairing's
 * columns. The rows are locked in key order first, so that two calls cannot wait for each other.
 */
export function updateStatement(
  tx: Transaction,
  model: Model,
  { keys, set }: Outline,
  pairing: Pairing,
  source: SQL,
  where: SQL | undefined,
): SQL {
  const { table, columns } = model;
  const assignments = Object.entries(columns).flatMap(([key, column]) => {
    const gives = keys.includes(key) && pairing.gives(key);
    const shared = key in set || gives === true ? set[key] : normalizeValue(column, onUpdateValueOf(column));
    if (!gives && shared === undefined) return [];
    const otherwise = shared === undefined ? column : storedValue(column, shared);
    const own =
      gives === true
        ? pairing.value(key)
        : gives && sql`case when ${gives} then ${pairing.value(key)} else ${otherwise} end`;
    return sql`${columnNames(tx, model, [key])[0]} = ${own || otherwise}`;
  });
  const locked = sql`select ${pairing.names} from ${source} join ${table} on ${allOf(pairing.on, where)}
    order by ${commas(identityOf(model).map(([part]) => part))} for no key update of ${sql.identifier(getTableName(table))}`;
  return sql`update ${table} set ${commas(assignments)} from (${locked}) as "~locked" where ${pairing.on}
    returning "~n", ${commas(columnNames(tx, model))}`;
}

/** Runs the steps as CTEs, and selects `fields` from `result`, which has the table's columns under their bare names. */
export async function runSteps<TRow>(
  tx: Transaction,
  { table }: Model,
  steps: Readonly<Record<string, SQL>>,
  result: SQL,
  fields: SelectedFields,
): Promise<TRow[]> {
  const parts = Object.entries(steps).map(([name, step]) => tx.$with(name, {}).as(step));
  // Under the table's own name Drizzle reads it as the table. It comes last, so the steps still see the real one.
  const last = tx.$with(getTableName(table), {}).as(result);
  const rows = await uncached(
    tx
      .with(...parts, last)
      .select(fields)
      .from(last as Subquery),
  );
  await invalidate(tx, [table]);
  return rows as TRow[];
}
