import { getTableName, type SQL, sql } from 'drizzle-orm';
import { type PgTable, QueryBuilder } from 'drizzle-orm/pg-core';
import { modelOf } from '../concern/model.js';
import { ConfigError } from '../errors.js';

/**
 * A table or an alias for the FROM of an sql template. It has the rows that the database which runs the query shows,
 * so all of them on a plain one. `where` narrows them, and may lift a scope as `isDeleted` does.
 *
 * @example app.execute(sql`select count(*) from ${visible(files)}`);
 */
export function visible(table: PgTable, where?: SQL): SQL {
  const { name, schema } = modelOf(table);
  const own = getTableName(table);
  if (schema && own === name)
    throw new ConfigError(`${name}: visible() cannot stand for a table in a schema. Give it alias(${name}, 'name').`);
  // A scoped database finishes the builder, like any other.
  return sql`${new QueryBuilder().select({ all: sql`*` }).from(table).where(where)} ${sql.identifier(own)}`;
}
