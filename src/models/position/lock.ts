import { type SQL, sql } from 'drizzle-orm';
import { commas } from '../../core/values/fragments.js';
import { type Transaction, uncached } from '../../drizzle/database.js';
import { regclass } from '../../drizzle/insert.js';
import { lockKey } from '../../toolkit/locks.js';
import { cells, fromText, type List, type Listing, textsOf } from './list.js';

/** Past this many lists a call locks them all at once. It is PostgreSQL's default share of lock memory. */
export const MAX_LIST_LOCKS = 64;

/** The lists that a call has locked, and what it learned on the way. */
export interface Held {
  /** The rows of the query that named the lists, as they were before any wait. */
  readonly found: readonly { list: List; note: string | null }[];
  /** A unique index covers the column, so rows must step aside before others take their places. */
  readonly unique: boolean;
  /** The transaction keeps one snapshot, which may be older than the lock. */
  readonly stale: boolean;
  /** Every list of the table is locked. */
  readonly whole: boolean;
  /** Gives lists that the database counts as equal the same object, or `undefined` if one of them is not locked. */
  identify(lists: readonly List[]): Promise<List[] | undefined>;
}

function keyOf(listing: Listing): SQL<string> {
  return lockKey(listing.model, 'list', cells(listing.scope));
}

/** Names a query's columns: a note, and then the scope. */
function named(listing: Listing, source: SQL): SQL {
  return sql`(${source}) as source(${commas([sql`note`, ...cells(listing.scope)])})`;
}

/** A query for lists that are known already. Each one's note is its own JSON. */
export function givenLists({ scope }: Listing, lists: readonly List[]): SQL {
  const notes = JSON.stringify([...new Set(lists.map((list) => JSON.stringify(list)))]);
  const values = scope.map((column, index) => fromText(column, sql.raw(`(note::json ->> ${index})`)));
  return sql`select ${commas([sql`note`, ...values])} from json_array_elements_text(${notes}::text::json) as note`;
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
  return sql`exists (select from pg_index join pg_attribute on attrelid = indrelid and attname = ${column.name}
    where indrelid = ${regclass(model.table)} and (indisunique or indisexclusion) and (attnum = any(indkey) or 0 = any(indkey)))`;
}

/**
 * Locks the lists that a query names, in the order of their keys, under a shared lock on all of the table's lists.
 * It is a statement of its own: what the same statement reads is older than the lock.
 */
export async function lockLists(tx: Transaction, listing: Listing, source: SQL): Promise<Held> {
  const all = lockKey(listing.model, 'lists');
  const limit = sql.raw(String(MAX_LIST_LOCKS));
  const fields = {
    key: sql<string | null>`key::text`,
    list: sql<string>`list`,
    note: sql<string | null>`note`,
    whole: sql<boolean>`whole`,
    unique: hasUniqueIndex(listing),
    stale: sql<boolean>`current_setting('transaction_isolation') in ('repeatable read', 'serializable')`,
  };
  const rows = await uncached(
    tx.select(fields).from(sql`(
      with lists as materialized (
        select ${keyOf(listing)} as key, ${textsOf(cells(listing.scope))} as list, note
        from ${named(listing, source)} limit ${limit} + 1
      ), gate as materialized (
        select count(*) > ${limit} as whole,
          case when count(*) > ${limit} then pg_advisory_xact_lock(${all}) else pg_advisory_xact_lock_shared(${all}) end
        from lists
      )
      select key, list, note, whole, case when not whole then pg_advisory_xact_lock(key) end
      from gate left join lists on true order by key
    ) as locked`),
  );
  const { whole, unique, stale } = rows[0]!;
  const found = rows.flatMap(({ key, list, note }) => (key ? { key, note, list: JSON.parse(list) as List } : []));
  const byKey = new Map(found.map(({ key, list }) => [key, list]));
  const known = new Map(found.map(({ key, list }) => [JSON.stringify(list), byKey.get(key)]));

  async function identify(lists: readonly List[]): Promise<List[] | undefined> {
    const names = lists.map((list) => JSON.stringify(list));
    const unknown = lists.filter((_, index) => !known.has(names[index]!));
    // One value can have several texts, as a uuid or a citext has.
    for (const { name, key } of unknown.length > 0 ? await keysOfLists(tx, listing, unknown) : []) {
      if (whole && !byKey.has(key)) byKey.set(key, JSON.parse(name));
      known.set(name, byKey.get(key));
    }
    const same = names.map((name) => known.get(name));
    return same.includes(undefined) ? undefined : (same as List[]);
  }

  return { found: found.map(({ key, note }) => ({ note, list: byKey.get(key)! })), unique, stale, whole, identify };
}

function keysOfLists(
  tx: Transaction,
  listing: Listing,
  lists: readonly List[],
): PromiseLike<{ name: string; key: string }[]> {
  const fields = { name: sql<string>`note`, key: sql<string>`${keyOf(listing)}::text` };
  return uncached(tx.select(fields).from(named(listing, givenLists(listing, lists))));
}

/** Whether all the lists that a query names by now are locked. */
export async function stillHeld(tx: Transaction, listing: Listing, held: Held, source: SQL): Promise<boolean> {
  if (held.whole) return true;
  const query = tx.select({ list: textsOf(cells(listing.scope)) }).from(named(listing, source));
  const rows = await uncached(query.limit(MAX_LIST_LOCKS + 1));
  return (await held.identify(rows.map(({ list }) => JSON.parse(list)))) !== undefined;
}
