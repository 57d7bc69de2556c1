import { sql } from 'drizzle-orm';
import type { Shortcut } from '../../toolkit/index.js';
import { literal } from './fragments.js';
import { hasBlanks, inList, type List, type Listing, startsTooLow } from './list.js';

/**
 * Has an INSERT put its row at the end of a locked list. A busy list waits while the statement is built and planned, so
 * it reads only the last position, and leaves a list that needs a repair to `arrange`.
 */
export function appendInInsert(listing: Listing, list: List): Shortcut {
  const { table, column, key, live, first } = listing;
  const member = inList(listing, list);
  const last = sql`select ${column} from ${table} where ${member} and ${column} >= ${literal(first)} order by 1 desc limit 1`;
  // The last row is rewritten, so that a write on an older snapshot, which always goes there, fails.
  const touch = sql`update ${table} set ${sql.identifier(column.name)} = ${column}
    where ${member} and ${column} = (table "~last") returning ${column} as "~at", (${live}) is true as "~live"`;
  // Naming "~touched" has that row locked first. The INSERT would otherwise wait for it with the new row's keys in hand.
  const position = sql`coalesce((select "~at" from "~touched" limit 1), (table "~last"), ${literal(first - 1)}) + 1`;
  const endsInOneLiveRow = sql`array(select "~live" from "~touched") in ('{t}', '{}')`;
  return {
    with: { '~last': { query: last }, '~touched': { query: touch } },
    values: { [key]: position },
    expects: sql`${endsInOneLiveRow} and not ${startsTooLow(listing, member)} and not ${hasBlanks(listing, member)}`,
  };
}
