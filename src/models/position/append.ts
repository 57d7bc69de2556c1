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
  const facts = sql`${column} as "~at", (${live}) is true as "~live"`;
  const last = sql`select ${facts} from ${table} where ${member} and ${column} >= ${literal(first)}
    order by 1 desc fetch first row with ties`;
  const end = sql`(select "~at" from "~last" limit 1)`;
  // The last row is rewritten, so that a write on an older snapshot, which always goes there, fails.
  const touch = sql`update ${table} set ${sql.identifier(column.name)} = ${column}
    where ${member} and ${column} = ${end} returning ${facts}`;
  // Naming "~touched" has that row locked first. The INSERT would otherwise wait for it with the new row's keys in hand.
  const position = sql`coalesce((select "~at" from "~touched" limit 1), ${end}, ${literal(first - 1)}) + 1`;
  // A trigger or a policy may skip the rewrite, so the read has to agree too.
  const endsInOneLiveRow = sql`array(select "~live" from "~last" union all select false from "~touched" where not "~live") in ('{t}', '{}')`;
  return {
    with: { '~last': { query: last }, '~touched': { query: touch } },
    values: { [key]: position },
    expects: sql`${endsInOneLiveRow} and not ${startsTooLow(listing, member)} and not ${hasBlanks(listing, member)}`,
  };
}
