import type { SQL } from 'drizzle-orm';
import { sql } from 'drizzle-orm';
import type { PgDialect, PgTable, PgTableExtraConfigValue } from 'drizzle-orm/pg-core';
import type { Database } from './database.js';
import type { Columns } from './tables.js';

/** A statement as text for a migration: values are written out, and columns stand without their table. */
export function ddlText(db: Database, statement: SQL): string {
  const { dialect } = db as unknown as { dialect: PgDialect };
  return dialect.sqlToQuery(sql`${statement}`.inlineParams(), 'indexes').sql;
}

/** The table as it would be with another third argument of `pgTable`. */
export function withExtraConfig(table: PgTable, build: (columns: Columns) => PgTableExtraConfigValue[]): PgTable {
  return Object.create(table, { [Symbol.for('drizzle:ExtraConfigBuilder')]: { value: build } });
}
