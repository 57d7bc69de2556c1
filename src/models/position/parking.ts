import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { codecOf, type Transaction, type Values } from '../../toolkit/index.js';
import { type KeyedValue, keyTable, type Listing } from './list.js';
import type { ListTable } from './list-table.js';
import type { Held } from './lock.js';

// A unique index is checked row by row, so a shift would collide with itself. Rows are first parked, mirrored around a
// number far below every position, and a second statement mirrors them back.

export function mirror({ column }: Listing): SQL {
  return sql.raw(column.getSQLType() === 'smallint' ? '(-16384)' : '(-1073741824)');
}

/** Where a row waits on its way to `position`, or the other way round. With no unique index it goes straight there. */
export function parked(listing: Listing, { unique }: Held, position: SQL): SQL {
  if (!unique) return position;
  // Position 0 would land on the mirror itself, and parked rows have to be below it.
  return listing.first === 0 ? sql`${mirror(listing)} - 1 - (${position})` : sql`${mirror(listing)} - (${position})`;
}

/** Gives rows other positions or ranks and changes nothing else, not even `updatedAt`. */
export function displace(
  tx: Transaction,
  { table, model, key }: Listing,
  value: SQL,
  where: SQL,
  from?: SQL,
): PromiseLike<unknown> & SQLWrapper & { returning(fields?: Record<string, PgColumn | SQL>): PromiseLike<Values[]> } {
  const update = tx.update(table).set({ ...model.onUpdateColumns, [key]: value });
  return (from ? update.from(from) : update).where(where);
}

/** Sends the parked rows of these lists to their positions. */
export async function unpark(
  tx: Transaction,
  listing: Listing,
  held: Held,
  lists: ListTable<unknown, never>,
): Promise<void> {
  if (!held.unique) return;
  const { column } = listing;
  const waiting = sql`${lists.member} and ${column} < ${mirror(listing)}`;
  await displace(tx, listing, parked(listing, held, sql`${column}`), waiting, lists.from);
}

/** Gives each of these rows its own position or rank, in one statement. */
export async function displaceEach(tx: Transaction, listing: Listing, rows: readonly KeyedValue[]): Promise<void> {
  if (rows.length === 0) return;
  const keys = keyTable(listing, rows);
  await displace(tx, listing, codecOf(listing.column).fromText(sql`"~value"`), keys.match, keys.from);
}
