import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { amongTexts, type Transaction, uncached } from '../../toolkit/index.js';

const SPARE_DRAWS = 64;

async function takenAmong(
  db: Transaction,
  table: PgTable,
  column: PgColumn,
  values: Iterable<unknown>,
): Promise<Set<string>> {
  const tuples = Array.from(values, (value) => [String(value)]);
  const rows = await uncached(
    db
      .select({ value: column })
      .from(table)
      .where(amongTexts([column], tuples)),
  );
  return new Set(rows.map(({ value }) => String(value)));
}

/**
 * After a collision: values to put in the place of `drawn` that no row has, as far as one round of draws finds them.
 * It gives `undefined` where the callers' own values, `kept`, are what collides.
 */
export async function redraw(
  db: Transaction,
  table: PgTable,
  column: PgColumn,
  draw: () => unknown,
  drawn: readonly unknown[],
  kept: readonly unknown[] = [],
): Promise<unknown[] | undefined> {
  const reserved = new Set(kept.map(String));
  if (drawn.length === 0 || reserved.size < kept.length) return undefined;
  if (kept.length > 0 && (await takenAmong(db, table, column, kept)).size > 0) return undefined;
  // A lone value is the one that collided, even if row-level security hides its twin. In a batch most are fine.
  const candidates = new Set([
    ...(drawn.length > 1 ? drawn : []),
    ...Array.from({ length: drawn.length + SPARE_DRAWS }, draw),
  ]);
  const taken = await takenAmong(db, table, column, candidates);
  const free = [...candidates].filter((value) => !taken.has(String(value)) && !reserved.has(String(value)));
  return drawn.map((_, index) => free[index] ?? draw());
}
