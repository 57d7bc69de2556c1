import { type SQL, sql } from 'drizzle-orm';
import { commas } from '../../core/values/fragments.js';
import { flat } from '../../drizzle/sql.js';
import { isColumn } from '../../drizzle/tables.js';
import type { Term } from '../../drizzle/terms.js';
import { keyValue } from './key-text.js';

/** A key of a cursor's order. */
export interface RangeKey extends Term {
  /** The name of its column in the subquery that the ranges apply to. */
  readonly name: string;
  readonly nullable: boolean;
  /** The table that it is a column of, if it is one. */
  readonly source: string | undefined;
}

/** A row's place in an order: the text of each key. */
export type Position = readonly (string | null)[];

/** Neighbouring keys that one row comparison covers: of one table, in one direction, and only the first nullable. */
function runsOf(keys: readonly RangeKey[], position: Position): number[][] {
  const runs: number[][] = [];
  keys.forEach((key, at) => {
    const before = keys[at - 1];
    const continues =
      before?.descending === key.descending &&
      before.source === key.source &&
      !key.nullable &&
      position[at - 1] !== null;
    if (continues) runs.at(-1)!.push(at);
    else runs.push([at]);
  });
  return runs;
}

/**
 * The rows after a position, as conditions that share no row. Each is one range of an index on the keys, which the
 * same conditions joined by OR would not be.
 */
export function rangesAfter(keys: readonly RangeKey[], position: Position): SQL[] {
  const value = (at: number): SQL => keyValue(keys[at]!.expression, position[at]!);
  // The planner sizes a row comparison by its first key alone, so it would take a large tie at the list's end for a few
  // rows, and sort them all. It cannot see into a subquery.
  const opaque = (at: number): SQL => (isColumn(keys[at]!.expression) ? sql`(select ${value(at)})` : value(at));
  // With `=` the planner would drop the key from the order, and might then filter the primary key's index instead.
  const tied = ({ name }: RangeKey, at: number): SQL =>
    position[at] === null ? sql.raw(`${name} is null`) : sql`${sql.raw(name)} between ${value(at)} and ${value(at)}`;

  return runsOf(keys, position).flatMap((run) => {
    const first = run[0]!;
    const { name, descending, nullable, nullsFirst } = keys[first]!;
    const beyond: SQL[] = [];
    if (position[first] !== null) {
      const comparison = `(${run.map((at) => keys[at]!.name).join(', ')}) ${descending ? '<' : '>'}`;
      beyond.push(sql`${sql.raw(comparison)} (${commas([opaque(first), ...run.slice(1).map(value)])})`);
      if (nullable && !nullsFirst) beyond.push(sql.raw(`${name} is null`));
    } else if (nullsFirst) beyond.push(sql.raw(`${name} is not null`));
    return beyond.map((range) => flat`${sql.join([...keys.slice(0, first).map(tied), range], sql` and `)}`);
  });
}
