import { type SQL, sql } from 'drizzle-orm';
import { type Transaction, uncached } from '../../toolkit/index.js';
import { cells, commas } from './fragments.js';
import { type List, type Listing, listLocks } from './list.js';

/** The lists that a call has locked, and what it learned on the way. */
export interface Held {
  /** The rows of the query that named the lists, as they were before any wait. */
  readonly found: readonly { list: List; note: string | null }[];
  /** A unique index may cover the column, so rows must step aside before others take their places. */
  readonly unique: boolean;
  /** The transaction keeps one snapshot, which may be older than the lock. */
  readonly stale: boolean;
  /** Every list of the table is locked. */
  readonly whole: boolean;
  /** The lock keys of the partitions, such as tenants, whose every list is locked. */
  readonly partitions: readonly string[];
  /** Gives lists that the database counts as equal the same object, or `undefined` if one of them is not locked. */
  identify(lists: readonly List[]): Promise<List[] | undefined>;
}

/** A query for lists that are known already. Each one's note is its own JSON. */
export function givenLists(listing: Listing, lists: readonly List[]): SQL {
  return listLocks(listing).given(lists);
}

/** A query for the lists of these rows. Each of `scopes` gives the values of one list for each row. */
export function listsOfRows(listing: Listing, where: SQL | undefined, scopes = [commas(listing.scope)]): SQL {
  if (listing.scope.length === 0) return sql`select null::text`;
  const lists = commas(scopes.map((scope) => sql`(${scope})`));
  return sql`select distinct null::text, "~scope".*
    from ${listing.table}, lateral (values ${lists}) as "~scope"(${commas(cells(listing.scope))}) where ${where ?? sql`true`}`;
}

// The catalogue is asked, since an adopted table may have an index that its definition does not declare.
function hasUniqueIndex({ model, column }: Listing): SQL<boolean> {
  const quoted = [model.schema ?? [], model.name].flat().map((name) => `"${name.replaceAll('"', '""')}"`);
  return sql`exists (select from pg_index join pg_attribute on attrelid = indrelid and attname = ${column.name}
    where indrelid = to_regclass(${quoted.join('.')}) and (indisunique or indisexclusion) and (attnum = any(indkey) or 0 = any(indkey)))`;
}

/**
 * Locks the lists that a query names, or all lists of their tenants or of the table where they are too many.
 * It is a statement of its own: what the same statement reads is older than the lock.
 * A call that expects no `shifts` spares the look at the catalogue, and takes the safe way if it has to repair a list.
 */
export async function lockLists(tx: Transaction, listing: Listing, source: SQL, shifts = true): Promise<Held> {
  const { whole, partitions, values, ...locked } = await listLocks(listing).lock(tx, source, {
    unique: shifts ? hasUniqueIndex(listing) : sql<boolean>`true`,
    stale: sql<boolean>`current_setting('transaction_isolation') in ('repeatable read', 'serializable')`,
  });
  const { unique, stale } = values;
  const found = locked.found.map(({ key, part, note }) => ({ key, note, list: JSON.parse(part) as List }));
  const byKey = new Map(found.map(({ key, list }) => [key, list]));
  const known = new Map(found.map(({ key, list }) => [JSON.stringify(list), byKey.get(key)]));

  async function identify(lists: readonly List[]): Promise<List[] | undefined> {
    const names = lists.map((list) => JSON.stringify(list));
    const unknown = lists.filter((_, index) => !known.has(names[index]!));
    // One value can have several texts, as a uuid or a citext has.
    for (const { name, key, partition } of unknown.length > 0 ? await keysOfLists(tx, listing, unknown) : []) {
      if ((whole || partitions.includes(partition)) && !byKey.has(key)) byKey.set(key, JSON.parse(name));
      known.set(name, byKey.get(key));
    }
    const same = names.map((name) => known.get(name));
    return same.includes(undefined) ? undefined : (same as List[]);
  }

  return {
    found: found.map(({ key, note }) => ({ note, list: byKey.get(key)! })),
    unique,
    stale,
    whole,
    partitions,
    identify,
  };
}

function keysOfLists(
  tx: Transaction,
  listing: Listing,
  lists: readonly List[],
): PromiseLike<{ name: string; key: string; partition: string }[]> {
  const fields = { name: sql<string>`note`, key: sql<string>`key::text`, partition: sql<string>`partition::text` };
  return uncached(tx.select(fields).from(listLocks(listing).keyed(givenLists(listing, lists))));
}

/** Whether all the lists that a query names by now are locked. */
export async function stillHeld(tx: Transaction, listing: Listing, held: Held, source: SQL): Promise<boolean> {
  if (held.whole) return true;
  const { keyed, budget } = listLocks(listing);
  const query = tx
    .select({ list: sql<string>`part` })
    .from(keyed(source))
    .where(held.partitions.length > 0 ? sql`partition <> all(${`{${held.partitions}}`}::text::bigint[])` : undefined);
  const rows = await uncached(query.limit(budget.perCall + 1));
  if (rows.length > budget.perCall) return false;
  return (await held.identify(rows.map(({ list }) => JSON.parse(list)))) !== undefined;
}
