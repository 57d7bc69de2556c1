import { sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { type Model, modelOf } from '../core/concern/model.js';
import { ConfigError } from '../core/errors.js';
import { scopeOf } from '../core/scope/scope.js';
import type { Values } from '../core/types.js';
import { createRows } from '../core/write/create.js';
import { type Database, selectValues } from '../drizzle/database.js';
import { regclass, sqlName } from '../drizzle/insert.js';
import type { SchemaExports } from '../drizzle/kit.js';
import { isTable } from '../drizzle/tables.js';
import { isSideTable } from '../toolkit/side-tables.js';

/** What drizzle-seed's `refine` gives its callback, as far as it is used here. */
interface Generators {
  default(options: { defaultValue: unknown }): unknown;
}

type Refinements = Record<string, { count?: number; columns?: Values } | undefined>;

/** What {@link createSeeder} gives. */
export interface Seeder<TDatabase> {
  /** The database for `seed`. Its inserts go through `createRows`. */
  db: TDatabase;
  /** The callback for `refine`. It leaves the concerns' columns to them, but for those that your own callback sets. */
  refine<TGenerators extends Generators, TRefinements extends object = Record<never, never>>(
    own?: (generators: TGenerators) => TRefinements,
  ): (generators: TGenerators) => TRefinements;
}

/**
 * Lets drizzle-seed fill tables that have concerns: it makes up your own columns, and the concerns fill theirs.
 *
 * @example
 * const seeder = createSeeder(db, schema);
 * await seed(seeder.db, schema, { count: 50 }).refine(seeder.refine());
 */
export function createSeeder<TDatabase extends Database>(db: TDatabase, schema: SchemaExports): Seeder<TDatabase> {
  const tables = isTable(schema) ? [] : Object.entries(schema ?? {}).filter(([, value]) => isTable(value));
  if (typeof db?.insert !== 'function' || tables.length === 0)
    throw new ConfigError('createSeeder takes a database and the schema, such as createSeeder(db, { articles }).');

  function refinements(generators: Generators, own: Refinements): Refinements {
    const all = { ...own };
    for (const [name, table] of tables) {
      const model = modelOf(table as PgTable);
      const columns = { ...own[name]?.columns };
      for (const key of keysLeftToConcerns(model)) columns[key] ??= generators.default({ defaultValue: undefined });
      // A log or a history gets its entries from the writes to other tables.
      const count = own[name]?.count ?? (isSideTable(model.table) ? 0 : undefined);
      if (count !== 0) requireTenant(db, model, own[name]?.columns);
      all[name] = { ...own[name], count, columns };
    }
    return all;
  }

  return {
    db: Object.create(db, { insert: { value: (table: PgTable) => insertInto(db, modelOf(table)) } }),
    refine: (own) => (generators) => refinements(generators, (own?.(generators) ?? {}) as Refinements) as never,
  };
}

/** The primary key is never among them, since drizzle-seed makes the foreign keys from the values that it chose. */
function keysLeftToConcerns({ concerns, columns }: Model): string[] {
  const filled = concerns.flatMap(({ definition, keys, options }) => {
    // `normalized` and `hidden` wrap a column that stays the user's.
    const own = definition.columns ? Object.values(keys) : [];
    const fills = (definition.fills || definition.create) && !definition.leavesBlank?.(options);
    return own.filter((key) => fills || !isRequired(columns[key]!));
  });
  return filled.filter((key) => !columns[key]!.primary);
}

function isRequired({ notNull, hasDefault, generated }: PgColumn): boolean {
  return notNull && !hasDefault && !generated;
}

/** With made-up tenants, no child would be in its parent's. */
function requireTenant(db: Database, { name, partitionKeys }: Model, refined: Values = {}): void {
  const key = partitionKeys.find((key) => !refined[key]);
  if (key && !scopeOf(db))
    throw new ConfigError(`${name}: createSeeder needs a tenant. Give it scoped(db, { tenant }), or refine ${key}.`);
}

/** The part of Drizzle's insert builder that drizzle-seed calls. */
function insertInto(db: Database, model: Model): object {
  const builder = { values: (rows: Values[]) => insertRows(db, model, rows), overridingSystemValue: () => builder };
  return builder;
}

function isCounted(column: PgColumn): boolean {
  return Boolean(column.generatedIdentity) || column.getSQLType().endsWith('serial');
}

/** Inserts the rows under the ids that drizzle-seed chose, and leaves each sequence after the last of them. */
async function insertRows(db: Database, { table, columns, name }: Model, rows: Values[]): Promise<void> {
  if (rows.length === 0) return;
  const counted = Object.keys(columns).filter((key) => isCounted(columns[key]!) && rows[0]![key] !== undefined);
  const setNext = (key: string, value: unknown, isUsed: boolean): Promise<unknown> => {
    const sequence = sql`pg_get_serial_sequence(${regclass(table)}::text, ${sqlName(db, columns[key]!)})`;
    const last = sql`greatest(${String(value)}::text::bigint, ${isUsed ? sql`pg_sequence_last_value(${sequence})` : sql`null`})`;
    return selectValues(db, { last: sql`setval(${sequence}, ${last}, ${isUsed})` });
  };

  // `createRows` cannot override such a column, so its sequence is made to give the same values.
  const always = counted.filter((key) => columns[key]!.generatedIdentity?.type === 'always');
  for (const key of always) await setNext(key, rows[0]![key], false);
  const given = rows.map((row) => Object.entries(row).filter(([key]) => !always.includes(key)));
  const created: Values[] = await createRows(db, table, given.map(Object.fromEntries) as never[]);
  const moved = always.find((key) => created.some((row, index) => String(row[key]) !== String(rows[index]![key])));
  if (moved)
    throw new ConfigError(`${name}: ${moved} did not get drizzle-seed's values. Use generatedByDefaultAsIdentity().`);
  for (const key of counted) await setNext(key, rows.at(-1)![key], true);
}
