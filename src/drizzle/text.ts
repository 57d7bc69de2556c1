import type { SQL } from 'drizzle-orm';
import type { PgDialect } from 'drizzle-orm/pg-core';
import type { Database } from './database.js';

/** SQL as the database would get it, apart from its parameters. */
export function queryText(db: Database, statement: SQL): string {
  return (db as unknown as { dialect: PgDialect }).dialect.sqlToQuery(statement).sql;
}
