import { type SQL, sql } from 'drizzle-orm';
import { getTableConfig, type PgColumn, type PgTable } from 'drizzle-orm/pg-core';
import type { Model } from '../core/concern/model.js';
import { commas } from '../core/values/fragments.js';
import { columnsOf, keysOf } from '../drizzle/tables.js';

/** How the rows of a table refer to their parents: a child's `from` equals its parent's `to`, key by key. */
export interface Link {
  readonly child: Model;
  readonly parent: Model;
  readonly from: readonly string[];
  readonly to: readonly string[];
}

/** The foreign keys that the child's definition declares on the parent. */
export function declaredLinks(child: Model, parent: Model): Link[] {
  return getTableConfig(child.table).foreignKeys.flatMap((foreignKey) => {
    const { columns, foreignTable, foreignColumns } = foreignKey.reference();
    if (foreignTable !== parent.table) return [];
    return { child, parent, from: keysIn(child.table, columns), to: keysIn(parent.table, foreignColumns) };
  });
}

/** The keys of some of a table's columns, which may be the copies that `pgTable`'s third argument gets. */
export function keysIn(table: PgTable, columns: readonly PgColumn[]): string[] {
  const all = columnsOf(table);
  return columns.flatMap((column) => Object.keys(all).filter((key) => all[key]!.name === column.name));
}

/**
 * What the child's `key` refers to: the columns of its foreign key, or else the parent's primary key. Where both
 * tables are split by tenant, so is the link. It is `undefined` where the primary key is not one column.
 */
export function linkOf(child: Model, key: string, parent: Model): Link | undefined {
  const { from, to } = declaredLinks(child, parent).find((link) => link.from.includes(key)) ?? {
    from: [key],
    to: keysOf(parent.table).primary.filter((own, _, all) => all.length === 1 || !parent.partitionKeys.includes(own)),
  };
  const [own, other] = [child, parent].map((model) => model.partitionKeys.filter((k) => model.columns[k]!.notNull));
  if (from.length !== to.length) return undefined;
  return own!.length === other!.length
    ? { child, parent, from: [...from, ...own!], to: [...to, ...other!] }
    : { child, parent, from, to };
}

/** The table's columns of these keys. */
export function columnsAt({ columns }: Model, keys: readonly string[]): PgColumn[] {
  return keys.map((key) => columns[key]!);
}

/** The `from` and `where` of a subquery over the children of the parent that the outer query is at. */
export function childrenOf({ child, parent, from, to }: Link, where?: SQL): SQL {
  const names = sql.raw(from.map((_, index) => `"~${index}"`).join());
  // A select of its own, so that in a tree the table's name means the child inside it and the parent outside.
  const children = sql`select ${commas(columnsAt(child, from))} from ${child.table} where ${where ?? sql`true`}`;
  return sql`from (${children}) as "~children"(${names}) where (${names}) = (${commas(columnsAt(parent, to))})`;
}
