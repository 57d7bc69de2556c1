import { type SQL, sql } from 'drizzle-orm';
import type { Values } from '../../core/types.js';
import { enclosed, flat } from '../../drizzle/sql.js';
import type { Term } from '../../drizzle/terms.js';
import { keyValue } from './key-text.js';

/** A key of a cursor's order. */
export interface RangeKey extends Term {
  /** The name of its column in the subquery that the ranges apply to. */
  readonly name: string;
  readonly nullable: boolean;
  /** The table that it is a column of, if it is one. */
  readonly source: string | undefined;
  /** What makes a column's value of its text. */
  readonly cast: SQL | undefined;
}

/** A row's place in an order: the text of each key. */
export type Position = readonly (string | null)[];

/** Up to a page of rows, with the positions of the first, of the last, and of the row that follows them. */
export interface Found {
  rows: Values[];
  first: Position | undefined;
  last: Position | undefined;
  next: Position | undefined;
}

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

/** The rows after a position, for keys that are one run. `names` is how the statement calls them. */
export function rowComparison(names: SQL, keys: readonly RangeKey[], position: Position): SQL {
  const [first, ...rest] = keys.map(({ cast }, at) => keyValue(position[at]!, cast));
  // The planner sizes a row comparison by its first key alone, so it would take a large tie at the list's end for a few
  // rows, and sort them all. It cannot see into a subquery.
  const opaque = keys[0]!.cast ? sql`(select ${first})` : first!;
  const values = enclosed(`) ${keys[0]!.descending ? '<' : '>'} (`, [opaque, ...rest], ', ', ')');
  return flat`(${names}${values}`;
}

/**
 * The rows after a position, as conditions that share no row. Each is one range of an index on the keys, which the
 * same conditions joined by OR would not be.
 */
export function rangesAfter(keys: readonly RangeKey[], position: Position): SQL[] {
  const value = (at: number): SQL => keyValue(position[at]!, keys[at]!.cast);
  // With `=` the planner would drop the key from the order, and might then filter the primary key's index instead.
  const tied = ({ name }: RangeKey, at: number): SQL =>
    position[at] === null ? sql.raw(`${name} is null`) : sql`${sql.raw(name)} between ${value(at)} and ${value(at)}`;

  return runsOf(keys, position).flatMap((run) => {
    const first = run[0]!;
    const { name, nullable, nullsFirst } = keys[first]!;
    const beyond: SQL[] = [];
    if (position[first] !== null) {
      const own = run.map((at) => keys[at]!);
      beyond.push(rowComparison(sql.raw(own.map((key) => key.name).join(', ')), own, position.slice(first)));
      if (nullable && !nullsFirst) beyond.push(sql.raw(`${name} is null`));
    } else if (nullsFirst) beyond.push(sql.raw(`${name} is not null`));
    return beyond.map((range) => enclosed('', [...keys.slice(0, first).map(tied), range], ' and ', ''));
  });
}
