import { type SQL, sql } from 'drizzle-orm';
import { commas } from '../../core/fragments.js';
import { isColumn } from '../../drizzle/tables.js';
import type { Term } from '../../drizzle/terms.js';
import { keyValue } from './key-text.js';

/** A key of a cursor's order. */
export interface RangeKey extends Term {
  /** Its column in the subquery that the ranges apply to. */
  readonly column: SQL;
  readonly nullable: boolean;
  /** The table that it is a column of, if it is one. */
  readonly source: string | undefined;
}

/** A row's place in an order: the text of each key. */
export type Position = readonly (string | null)[];

function list(items: readonly SQL[]): SQL {
  return items.length === 1 ? items[0]! : sql`(${commas(items)})`;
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

/**
 * The rows after a position, as conditions that share no row. Each is one range of an index on the keys, which the
 * same conditions joined by OR would not be.
 */
export function rangesAfter(keys: readonly RangeKey[], position: Position): SQL[] {
  const value = (at: number): SQL => keyValue(keys[at]!.expression, position[at]!);
  // The planner sizes a row comparison by its first key alone, so it would take a large tie at the list's end for a few
  // rows, and sort them all. It cannot see into a subquery.
  const bound = (at: number): SQL => (isColumn(keys[at]!.expression) ? sql`(select ${value(at)})` : value(at));
  // With `=` the planner would drop the key from the order, and might then filter the primary key's index instead.
  const tied = ({ column }: RangeKey, at: number): SQL =>
    position[at] === null ? sql`${column} is null` : sql`${column} between ${value(at)} and ${value(at)}`;

  return runsOf(keys, position).flatMap((run) => {
    const first = run[0]!;
    const { column, descending, nullable, nullsFirst } = keys[first]!;
    const beyond: SQL[] = [];
    if (position[first] !== null) {
      const columns = list(run.map((at) => keys[at]!.column));
      beyond.push(sql`${columns} ${sql.raw(descending ? '<' : '>')} ${list(run.map(bound))}`);
      if (nullable && !nullsFirst) beyond.push(sql`${column} is null`);
    } else if (nullsFirst) beyond.push(sql`${column} is not null`);
    return beyond.map((range) => sql.join([...keys.slice(0, first).map(tied), range], sql` and `));
  });
}
