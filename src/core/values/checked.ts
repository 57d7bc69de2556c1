import type { ConcernKeys, Misspelt } from '../types.js';

/**
 * The table, from which TypeScript also infers `TColumns`. For a generic table those are the columns of its constraint,
 * so the checks below are never left open, which would refuse every value. `object` lets any table pass.
 */
export type WithColumns<TTable, TColumns> = TTable & ({ _: { columns: Readonly<TColumns> } } | object);

/** TypeScript lets `0` and a plain `number`, which may be 0, pass for a numeric enum, and refuses any other literal. */
declare enum Zero {
  zero = 0,
}

/** What may be a new row's count, for all that the types know. Nothing tells a plain `bigint` from `5n`. */
export type FirstCount = Zero | bigint;

/** The values, unless an option of the table names no column. A counter takes only `TStart`. */
export type Checked<TValues, TColumns, TStart = never> = [Misspelt<TColumns>] extends [never]
  ? [ConcernKeys<TColumns, 'counter'>] extends [never]
    ? TValues
    : WithoutCounters<ConcernKeys<TColumns, 'counter'>, TValues, TStart>
  : Misspelt<TColumns>;

// Only an object literal is held to the second form. A variable whose type allows a count may well hold none.
type WithoutCounters<TKey extends PropertyKey, TValues, TStart> =
  | Omit<TValues, TKey>
  | (Omit<TValues, TKey> & {
      [K in TKey]?: (TStart & TValues[K & keyof TValues]) | undefined | { 'a counter cannot be set': never };
    });
