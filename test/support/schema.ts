import * as orm from 'drizzle-orm';
import * as pgCore from 'drizzle-orm/pg-core';
import {
  type ColumnCasing,
  isDrizzle1,
  loadKit,
  migrationBetween,
  queryConfig,
  type SchemaExports,
} from '../../src/drizzle/kit.js';

/** 0 on drizzle-orm 0.45, 1 on the release candidate. */
export const drizzleMajor: 0 | 1 = isDrizzle1() ? 1 : 0;

/** With the option `casing: 'snake_case'`, a table whose unnamed columns are in snake_case on either version. */
export const snakeCaseTable: typeof pgCore.pgTable = Reflect.get(pgCore, 'snakeCase')?.table ?? pgCore.pgTable;

// biome-ignore lint/suspicious/noExplicitAny: each of these types exists in one version of Drizzle only
type OfOneVersion = any;

export interface SchemaOptions {
  /** For 0.45. On 1.0 it comes from {@link snakeCaseTable}. */
  casing?: ColumnCasing;
  /** Gets 0.45's `relations` function, and returns its results by name. */
  relationsV0?(relations: OfOneVersion): SchemaExports;
  /** The callback of 1.0's `defineRelations`. */
  relationsV1?(r: OfOneVersion): object;
}

/** What `drizzle()` needs to know of a schema. */
export function drizzleConfig(schema: SchemaExports, { casing, relationsV0, relationsV1 }: SchemaOptions = {}): object {
  const relations =
    drizzleMajor === 0
      ? relationsV0?.(Reflect.get(orm, 'relations'))
      : relationsV1 && { relations: Reflect.get(orm, 'defineRelations')(schema, relationsV1) };
  return queryConfig({ ...schema, ...relations }, casing);
}

/** The statements that drizzle-kit writes to get from one schema to another. `{}` is the empty database. */
export async function migration(from: SchemaExports, to: SchemaExports, casing?: ColumnCasing): Promise<string[]> {
  return migrationBetween(await loadKit(), from, to, casing);
}

/** The statements that drizzle-kit writes to get from a snapshot in a migrations folder to a schema. */
export async function migrationFromSnapshot(snapshot: unknown, to: SchemaExports): Promise<string[]> {
  const kit = await loadKit();
  return kit.generateMigration(snapshot, await kit.generateDrizzleJson(to));
}
