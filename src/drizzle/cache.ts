import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database } from './database.js';
import { nameOf, schemaOf } from './tables.js';

interface Cached {
  session: { cache?: { onMutate(change: { tables: string[] }): Promise<void> } };
}

/** Tells 0.45's query cache of a write that it could not see, as it sees those of the builders. */
export function invalidate(db: Database, tables: readonly PgTable[]): Promise<void> | undefined {
  const names = tables.map((table) => [schemaOf(table), nameOf(table)].filter(Boolean).join('.'));
  return (db as unknown as Cached).session.cache?.onMutate({ tables: names });
}
