import { sql } from 'drizzle-orm';
import type { Transaction } from '../../toolkit/index.js';
import { cells, commas, literal } from './fragments.js';
import { type List, type Listing, primaryKeyOf } from './list.js';
import { listTables } from './list-table.js';
import type { Held } from './lock.js';
import { displace, parked, unpark } from './parking.js';

/** Numbers each list's live rows without gaps in the order that they have, and takes soft-deleted rows out of their way. */
export async function renumber(tx: Transaction, listing: Listing, held: Held, lists: readonly List[]): Promise<void> {
  const { table, column, live, first } = listing;
  const place = sql`"~number" + ${literal(first - 1)}`;
  const primary = primaryKeyOf(listing);
  const names = cells(primary);
  for (const group of listTables(
    listing,
    lists.map((list) => ({ list })),
  )) {
    const list = sql`partition by ${group.field.index}`;
    const numbered = sql`(
      select ${commas(primary)}, ${live},
        row_number() over (${list}, ${live} order by ${column}, ${commas(primary)}), least(min(${column}) over (${list}), 0)
      from ${group.from}, ${table} where ${group.member}
    ) as "~numbered"(${commas(names)}, "~live", "~number", "~floor")`;
    const position = sql`case when "~live" then ${parked(listing, held, place)} else "~floor" - "~number" end`;
    const misplaced = sql`case when "~live" then ${column} is distinct from ${place} else ${column} >= ${literal(first)} end`;
    await displace(tx, listing, position, sql`(${commas(primary)}) = (${commas(names)}) and ${misplaced}`, numbered);
    await unpark(tx, listing, held, group);
  }
}
