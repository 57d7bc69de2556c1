import { sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { type Database, selectValues } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import { regclass } from '../../drizzle/insert.js';
import { ConflictError } from '../errors.js';
import { translateError } from './constraint-errors.js';

/**
 * `translateError`, with the fields of a conflict looked up where the error does not name them. Row-level security hides
 * an error's detail, which leaves only the index's name, and the table's definition may know it by another.
 */
export async function explainError(db: Database, error: unknown, table: PgTable): Promise<unknown> {
  const translated = translateError(error, table);
  const failure = failureOf(error);
  if (!(translated instanceof ConflictError) || translated.fields.length > 0 || !failure?.constraint) return translated;
  // The same list as the detail would hold. A partition's index belongs to the partition.
  const list = sql<string>`(select string_agg(pg_get_indexdef(indexrelid, part, true), ', ' order by part)
    from pg_index join pg_class on oid = indexrelid, generate_series(1, indnkeyatts) part
    where relname = ${failure.constraint} and ${regclass(table)} in (select indrelid union select pg_partition_ancestors(indrelid)))`;
  // This fails in a transaction that the error has aborted.
  const found = await selectValues(db, { list }).catch(() => undefined);
  return found?.list ? translateError(failure.cause, table, `(${found.list})=(`) : translated;
}
