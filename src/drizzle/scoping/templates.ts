import { getTableName, SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { nameOf, schemaOf } from '../tables.js';
import { type Seal, seal } from './chunks.js';
import type { Rules } from './rules.js';

/** `delete from` needs the table itself, and `is distinct from` compares rows. */
const READS = /(?:(?<!\b(?:delete|distinct)\s+)\bfrom|\bjoin)\s+$/i;

/** A keyword that ends the table's declaration, after an alias or none. Without one, an alias may still follow. */
const ENDS = /^\s+((?:as\s+)?(?:\w+|"[^"]+")\s+)??(?:where|on|using|join|inner|left|right|full|cross|natural)\b/i;

/**
 * The visible rows of a table in an sql template, to stand in its place. It is `undefined` where the table has no scope,
 * or where the texts around it do not show that a subquery would mean the same.
 */
export function scopeInTemplate(table: PgTable, before: string, after: string, rules: Rules): Seal | undefined {
  const ending = ENDS.exec(after);
  const name = nameOf(table);
  // The columns of a table in a schema name that schema, which a subquery does not have.
  if (!ending || !READS.test(before) || schemaOf(table) || getTableName(table) !== name) return undefined;
  const scope = rules.condition(table, []);
  if (!scope) return undefined;
  const rows = sql`(select * from ${table} where ${scope})`;
  return seal(ending[1] ? rows : new SQL([rows, sql` ${sql.identifier(name)}`]), rules);
}
