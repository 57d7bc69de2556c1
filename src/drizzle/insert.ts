import { entityKind, type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { asMutation, type Database, type Mutation, queriesOf, uncached } from './database.js';
import { type Columns, nameOf, schemaOf, tableOf } from './tables.js';

/** The column's name in the database. In 0.45 that depends on the database's `casing` option. */
export function sqlName(db: Database, column: PgColumn): string {
  const { dialect } = db as unknown as { dialect: { casing?: { getColumnCasing(column: PgColumn): string } } };
  return dialect.casing?.getColumnCasing(column) ?? column.name;
}

/** The table's oid, or NULL where the database has no such table. */
export function regclass(table: PgTable): SQL {
  const quoted = [schemaOf(table), nameOf(table)].flatMap((name) => (name ? `"${name.replaceAll('"', '""')}"` : []));
  return sql`to_regclass(${quoted.join('.')})`;
}

/** The SQL of each default that the database has, a column's own or its domain's, by the column's name. */
export async function defaultsIn(db: Database, table: PgTable): Promise<Map<string, string>> {
  const expression = sql<string>`coalesce(pg_get_expr(adbin, adrelid), pg_get_expr(typdefaultbin, 0))`;
  const query = queriesOf(db)
    .select({ name: sql<string>`attname::text`, expression })
    .from(
      sql`pg_attribute join pg_type on pg_type.oid = atttypid left join pg_attrdef on adrelid = attrelid and adnum = attnum`,
    )
    .where(sql`attrelid = ${regclass(table)} and ${expression} is not null`);
  return new Map((await uncached(query)).map(({ name, expression }) => [name, expression]));
}

/** 0.45's dialect for the AWS Data API loses the select of an insert, and then fails on it as a list of rows. */
export function canInsertSelect(db: Database): boolean {
  const { dialect } = db as unknown as { dialect: { casing?: unknown; constructor: { [entityKind]?: string } } };
  return !(dialect.casing && dialect.constructor[entityKind] === 'AwsPgDialect');
}

/** What Drizzle calls for a value that an insert lacks. It takes `$onUpdate` even over a default of 0 or `false`. */
export function runtimeDefaultOf(column: PgColumn): (() => unknown) | undefined {
  return (column.defaultFn ?? (column.default ? undefined : column.onUpdateFn))?.bind(column);
}

/** What Drizzle's `$onUpdate` sets in an update that leaves the column out, if it has one. */
export function onUpdateValueOf(column: PgColumn): unknown {
  return column.onUpdateFn?.();
}

/** `insert into table (columns) select`. Drizzle would name every column, which leaves no room for defaults. */
export function insertSelect(db: Database, table: PgTable, columns: Columns, select: SQL): Mutation {
  // 1.0 would leave out an identity that is `always`, which the select may override.
  const named = Object.entries(columns).map(([key, column]) => [
    key,
    column.generatedIdentity ? Object.create(column, { shouldDisableInsert: { value: () => false } }) : column,
  ]);
  const narrowed: PgTable = Object.create(table, {
    [Symbol.for('drizzle:Columns')]: { value: Object.fromEntries(named) },
  });
  return asMutation(queriesOf(db).insert(narrowed).select(select));
}

function sequenceOf(db: Database, column: PgColumn): SQL | undefined {
  if (!column.generatedIdentity && !column.columnType.includes('Serial')) return undefined;
  return sql`pg_get_serial_sequence(${regclass(tableOf(column))}::text, ${sqlName(db, column)})`;
}

/**
 * What an insert would give a row that leaves the column out: a value, SQL, or `undefined` where it declares nothing.
 * The SQL for an identity gives NULL to a role that may insert rows and may not use their sequence.
 */
export function defaultOf(db: Database, column: PgColumn): unknown {
  const sequence = sequenceOf(db, column);
  const next =
    sequence && sql`case when has_sequence_privilege(${sequence}, 'usage, update') then nextval(${sequence}) end`;
  return runtimeDefaultOf(column)?.() ?? column.default ?? next;
}

/** The next value of a serial or identity column, or `undefined` for any other. */
export function nextSerial(db: Database, column: PgColumn): SQL | undefined {
  const sequence = sequenceOf(db, column);
  return sequence && sql`nextval(${sequence})`;
}
