import type { SQL } from 'drizzle-orm';
import { isSQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn, PgDialect, PgTable, PgTableExtraConfigValue } from 'drizzle-orm/pg-core';
import { configOf } from './builders.js';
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

/** The `[]` that 1.0 leaves out of an array column's type. */
export function bracketsOf(column: PgColumn): string {
  return '[]'.repeat(configOf(column).dimensions ?? 0);
}

/** The clause of an identity or a generated column, as a migration writes it. */
export function generationOf({ generated, generatedIdentity }: PgColumn): SQL | undefined {
  if (generatedIdentity)
    return sql.raw(`generated ${generatedIdentity.type === 'always' ? 'always' : 'by default'} as identity`);
  const expression = typeof generated?.as === 'function' ? generated.as() : generated?.as;
  if (!expression) return undefined;
  return sql`generated always as (${isSQLWrapper(expression) ? expression : sql.raw(expression)}) stored`;
}
