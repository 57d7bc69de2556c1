import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database } from './database.js';
import { isTable } from './tables.js';

interface WithSchema {
  _?: { fullSchema?: Record<string, unknown>; relations?: Record<string, { table?: unknown }> };
}

/** The tables that the database was given: in its `schema`, or in 1.0's `relations`. */
export function tablesGivenTo(db: Database): PgTable[] {
  const { fullSchema = {}, relations = {} } = (db as WithSchema)._ ?? {};
  return [...Object.values(fullSchema), ...Object.values(relations).map((entry) => entry?.table)].filter(isTable);
}
