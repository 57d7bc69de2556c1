import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, FindRowOptions, Found, Model, RowKey, RowOf } from '../toolkit/index.js';
import { firstRow, keysOf, modelOf, resolveTarget, TargetError } from '../toolkit/index.js';

function withKey(model: Model, key: unknown): SQL | undefined {
  const { primary } = keysOf(model.table);
  if (key === undefined || key === null) return sql`false`;
  const isValue = typeof key !== 'object' || key instanceof Date;
  if (isValue ? primary.length !== 1 || typeof key === 'symbol' : Array.isArray(key) || isSQLWrapper(key)) {
    throw new TargetError(`${model.name}: findRow takes an object that holds the primary key, or its one value.`);
  }
  return resolveTarget(model, isValue ? { [primary[0]!]: key } : key).where;
}

/**
 * The row with this primary key, or `undefined`. The key is an object that holds it, or its one value, which may be
 * any text from a URL. Soft-deleted rows, and those outside a scoped database's scope, count as missing.
 *
 * @example const post = await findRow(db, posts, id, { where: eq(posts.authorId, user.id), required: true });
 */
export async function findRow<T extends PgTable, TRequired extends boolean = false>(
  db: Database,
  table: T,
  key: RowKey<NoInfer<T>> | string | number | bigint | Date | null | undefined,
  options?: FindRowOptions<TRequired>,
): Promise<Found<RowOf<T>, TRequired>> {
  const model = modelOf(table);
  // As in a verb: `user && eq(...)` without a user must not find anyone's row.
  if (options?.where !== undefined && !isSQLWrapper(options.where))
    throw new TargetError(`${model.name}: where must be a condition.`);
  return (await firstRow(db, model, withKey(model, key), options)) as Found<RowOf<T>, TRequired>;
}
