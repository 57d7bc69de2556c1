import type { SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Mutation } from './database.js';
import { flat } from './sql.js';

interface Dialect {
  buildSelection(...args: unknown[]): SQL;
}

const dialects = /* @__PURE__ */ new WeakMap<Dialect, WeakMap<PgTable, Dialect>>();

/** A dialect that builds one list of columns, and gives that from then on. */
function remembering(base: Dialect): Dialect {
  let list: SQL | undefined;
  const buildSelection: Dialect['buildSelection'] = (...args) => (list ??= flat`${base.buildSelection(...args)}`);
  return Object.assign(Object.create(base), { buildSelection });
}

/**
 * `.returning()` for a mutation that names no other table. The list of columns is built once for each table, since it is
 * a fifth of 0.45's work on a statement.
 */
export function returningRows(mutation: Mutation): ReturnType<Mutation['returning']> {
  const query = mutation as Mutation & { dialect: Dialect; config: { table: PgTable } };
  const { dialect, config } = query;
  const byTable = dialects.get(dialect) ?? new WeakMap<PgTable, Dialect>();
  if (!byTable.has(config.table)) dialects.set(dialect, byTable.set(config.table, remembering(dialect)));
  query.dialect = byTable.get(config.table)!;
  return query.returning();
}
