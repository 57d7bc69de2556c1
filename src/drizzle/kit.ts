import type { PGlite } from '@electric-sql/pglite';
import { is, Table, type TablesRelationalConfig, View } from 'drizzle-orm';
import type { PgliteDatabase } from 'drizzle-orm/pglite';
import { isEntity } from './tables.js';
import { isDrizzle1 } from './version.js';

export { isDrizzle1 };

/** What a schema file exports: tables, enums, views, relations and anything else. */
export type SchemaExports = Record<string, unknown>;

/** How Drizzle 0.45 names a column that was given no name. */
export type ColumnCasing = 'snake_case' | 'camelCase';

interface Kit {
  generateDrizzleJson(schema: SchemaExports, previous?: string, filter?: string[], casing?: ColumnCasing): unknown;
  generateMigration(from: unknown, to: unknown): Promise<string[]>;
}

type ByVersion<V0, V1> = PgliteDatabase extends { _: { relations: unknown } } ? V1 : V0;

type Merged<Union> = (Union extends unknown ? (member: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;

type DeclaredRelations<Schema> = Merged<Extract<Schema[keyof Schema], TablesRelationalConfig>>;

type AllRelations<Schema, Declared = DeclaredRelations<Schema>> = {
  [Key in keyof Schema as Schema[Key] extends Table | View ? Key : never]: Key extends keyof Declared
    ? Declared[Key]
    : { table: Schema[Key]; name: Key & string; relations: Record<never, never> };
};

type Queryable<Config> =
  Config extends ByVersion<SchemaExports, TablesRelationalConfig> ? PgliteDatabase<Config> : PgliteDatabase;

/** Drizzle's PGlite database, with `db.query` typed for the schema on either version. */
export type PgliteDatabaseFor<Schema> = Queryable<ByVersion<Schema, AllRelations<Schema>>> & { $client: PGlite };

/** The part of `drizzle()`'s config that makes `db.query` work. */
export function queryConfig(schema: SchemaExports, casing?: ColumnCasing): object {
  if (!isDrizzle1()) return { schema, casing };
  const unrelated = Object.entries(schema)
    .filter(([, value]) => isTableOrView(value))
    .map(([name, table]) => [name, { table, name, relations: {} }]);
  return { relations: Object.assign(Object.fromEntries(unrelated), ...Object.values(schema).filter(isRelations)) };
}

export function isTableOrView(value: unknown): boolean {
  return isEntity(value) && (is(value, Table) || is(value, View));
}

// `defineRelations` returns a plain object, so only its shape gives it away.
function isRelations(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || value.constructor !== Object) return false;
  return Object.values(value).every((entry) => isTableOrView(entry?.table) && 'relations' in entry);
}

declare const process: {
  cwd(): string;
  getBuiltinModule(name: 'module'): { createRequire(from: string): (name: string) => unknown };
};

/** Loads the API of the drizzle-kit that goes with the installed drizzle-orm. */
export async function loadKit(): Promise<Kit> {
  // Not a literal: compilers and bundlers would look for the entry that this version lacks.
  const entry = isDrizzle1() ? 'drizzle-kit/api-postgres' : 'drizzle-kit/api';
  const kit: Kit = await import(/* @vite-ignore */ entry).catch((error: Error) => {
    // Until late in 0.31 only the kit's CommonJS build could be loaded.
    if (!error.message.startsWith('Dynamic require')) throw error;
    return process.getBuiltinModule('module').createRequire(`${process.cwd()}/`)(entry);
  });
  // drizzle-kit 0.31 adds this method, which would show up in every `for...in` over an array.
  if ('random' in Array.prototype) Object.defineProperty(Array.prototype, 'random', { enumerable: false });
  return kit;
}

/** Whether the kit is from before row-level security. It would leave policies and checks out without a word. */
export async function isOutdated(kit: Kit): Promise<boolean> {
  return !isDrizzle1() && !('policies' in ((await kit.generateDrizzleJson({})) as object));
}

/** The statements that `drizzle-kit generate` writes to get from one schema to another. */
export async function migrationBetween(
  kit: Kit,
  from: SchemaExports,
  to: SchemaExports,
  casing?: ColumnCasing,
): Promise<string[]> {
  const snapshot = (schema: SchemaExports): unknown => kit.generateDrizzleJson(schema, undefined, undefined, casing);
  return kit.generateMigration(await snapshot(from), await snapshot(to));
}
