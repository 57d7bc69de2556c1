import { type SQL, sql } from 'drizzle-orm';
import { pgSchema, pgTable, text } from 'drizzle-orm/pg-core';
import { type Concern, defineConcern } from '../core/concern/define.js';
import { ConfigError } from '../core/errors.js';
import type { TextBuilder } from '../drizzle/builders.js';

// A side table holds entries about the rows of any number of other tables, as a log does.

/** Marks a side table, and gives its `tenant`. A scoped database shows its tenant's entries, and those with none. */
export function defineSideTable(name: string, label: string): Concern<{ tenant: TextBuilder }> {
  return defineConcern({
    name,
    label,
    columns: () => ({ tenant: text() as unknown as TextBuilder }),
    defaultScope: ({ columns: { tenant } }, context): SQL =>
      sql`(${tenant} is null or ${tenant} = ${context.tenant?.toString() ?? null})`,
  });
}

/** The `pgTable` of the schema, once the name and the schema that `label` was given are checked. */
export function tableMaker(label: string, name: string, options: { schema?: string } | undefined): typeof pgTable {
  const schema = options?.schema ?? 'public';
  if ([name, schema].some((part) => typeof part !== 'string' || !part)) {
    throw new ConfigError(`${label}: the name and the schema must be text.`);
  }
  return (schema === 'public' ? pgTable : pgSchema(schema).table) as typeof pgTable;
}
