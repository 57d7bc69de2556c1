import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { castType } from '../../drizzle/columns.js';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { ddlText } from '../../drizzle/ddl.js';
import { regclass, sqlName } from '../../drizzle/insert.js';
import type { Model } from '../concern/model.js';

/** A column as the database has it. A domain counts as its base type. */
export interface StoredColumn {
  /** The type as `psql` shows it. */
  shown: string;
  /** The type's name in the catalogue, such as `int4` or `_text`. */
  type: string;
  /** The same for the declared type, or NULL where the database has no such type. */
  declared: string | null;
  /** Whether both are of one family, such as numbers or times, so that the same operators work on them. */
  akin: boolean | null;
  /** What the type's brackets hold, in the catalogue's encoding, or -1. */
  modifier: number;
  hasDefault: boolean;
}

/** An index as the database has it. */
export interface StoredIndex {
  name: string;
  /** The keys of its columns, with NULL for an expression or a column that is not declared. */
  keys: (string | null)[];
  /** Whether it belongs to a constraint. */
  constraint: boolean;
  unique: boolean;
  valid: boolean;
  partial: boolean;
  deferrable: boolean;
  nullsNotDistinct: boolean;
}

export interface StoredTable {
  /** By key. A column that the database lacks is absent. */
  columns: Readonly<Record<string, StoredColumn | undefined>>;
  indexes: readonly StoredIndex[];
}

const TRAILING_CLAUSES = /^((?:"[^"]*"|[^"])*?) (?:generated|not|null|default|check|references)\b.*/is;

/** The column's type without its length, and without any clause that a custom type puts after its name. */
export function bareType(db: Transaction, column: PgColumn): string {
  return ddlText(db, castType(column)).replace(TRAILING_CLAUSES, '$1');
}

function storedColumns(oid: SQL): SQL {
  return sql`select json_object_agg(key, json_build_object(
      'shown', format_type(atttypid, atttypmod), 'type', stored.typname, 'declared', wanted.typname,
      'akin', stored.typcategory = wanted.typcategory, 'modifier', greatest(atttypmod, own.typtypmod),
      'hasDefault', atthasdef or attidentity <> '' or own.typdefault is not null))
    from declared
    join pg_attribute on attrelid = ${oid} and attname = name
    join pg_type own on own.oid = atttypid
    join pg_type stored on stored.oid = coalesce(nullif(own.typbasetype, 0), own.oid)
    left join pg_type named on named.oid = to_regtype(type)
    left join pg_type wanted on wanted.oid = coalesce(nullif(named.typbasetype, 0), named.oid)`;
}

function storedIndexes(oid: SQL): SQL {
  return sql`select coalesce(json_agg(json_build_object(
      'name', relname, 'unique', indisunique, 'valid', indisvalid, 'partial', indpred is not null,
      'deferrable', not indimmediate, 'nullsNotDistinct', indnullsnotdistinct,
      'constraint', exists (select from pg_constraint where conindid = indexrelid and contype in ('p', 'u')),
      'keys', array(
        select key from unnest(indkey[0:indnkeyatts - 1]) as part
        left join pg_attribute on attrelid = indrelid and attnum = part
        left join declared on name = attname)
    ) order by relname), '[]')
    from pg_index join pg_class on pg_class.oid = indexrelid where indrelid = ${oid}`;
}

/** What the database has of the table, in one statement. It is `undefined` where there is no such table. */
export async function readTable(db: Transaction, { table, columns }: Model): Promise<StoredTable | undefined> {
  const oid = regclass(table);
  const declared = Object.entries(columns).map(([key, column]) => ({
    key,
    name: sqlName(db, column),
    type: bareType(db, column),
  }));
  const { json } = await selectValues(db, {
    json: sql<string | null>`(
      with declared as (
        select * from json_to_recordset(${JSON.stringify(declared)}::text::json) as given(key text, name name, type text)
      )
      select json_build_object('columns', coalesce((${storedColumns(oid)}), '{}'), 'indexes', (${storedIndexes(oid)}))::text
      where ${oid} is not null)`,
  });
  return json === null ? undefined : JSON.parse(json);
}
