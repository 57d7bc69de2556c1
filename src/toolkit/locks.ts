import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { Model } from '../core/concern/model.js';
import { commas } from '../core/values/fragments.js';
import { schemaOf } from '../drizzle/tables.js';

/**
 * The key of an advisory lock on a part of a table, such as one list. `parts` are its columns, or values from
 * `typedValue`. They are hashed by type, so equal values give one key whatever their text or the session's settings.
 */
export function lockKey(model: Model, purpose: string, parts: readonly SQLWrapper[] = []): SQL<string> {
  const seed = sql<string>`hashtextextended(${`${schemaOf(model.table) ?? 'public'}.${model.name}:${purpose}`}, 0)`;
  return parts.length > 0 ? sql`hash_record_extended(row(${commas(parts)}), ${seed})` : seed;
}
