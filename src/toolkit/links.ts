import { type SQL, sql } from 'drizzle-orm';
import { isSameOption } from '../core/concern/instances.js';
import type { Model } from '../core/concern/model.js';
import { commas } from '../core/values/fragments.js';
import { keysOf } from '../drizzle/tables.js';

/** How the rows of a table refer to their parents: a child's `from` equals its parent's `to`, key by key. */
export interface Link {
  readonly child: Model;
  readonly parent: Model;
  readonly from: readonly string[];
  readonly to: readonly string[];
  /** The `from` and `where` of a subquery over the children of the parent that the outer query is at. */
  children(where?: SQL): SQL;
}

function linking(child: Model, from: readonly string[], parent: Model, to: readonly string[]): Link {
  function children(where: SQL = sql`true`): SQL {
    const names = sql.raw(from.map((_, index) => `"~${index}"`).join());
    // A select of its own, so that in a tree the table's name means the child inside it and the parent outside.
    const rows = sql`select ${commas(child.columnsAt(from))} from ${child.table} where ${where}`;
    return sql`from (${rows}) as "~children"(${names}) where (${names}) = (${commas(parent.columnsAt(to))})`;
  }
  return { child, parent, from, to, children };
}

/** The foreign keys that the child's definition declares on the parent. */
export function declaredLinks(child: Model, parent: Model): Link[] {
  return keysOf(child.table).foreign.flatMap((foreignKey) => {
    const { columns, foreignTable, foreignColumns } = foreignKey.reference();
    // By name, since a dev server may have reloaded the parent's module alone.
    if (!isSameOption(foreignTable, parent.table)) return [];
    return linking(child, columns.map(child.keyOf) as string[], parent, foreignColumns.map(parent.keyOf) as string[]);
  });
}

/**
 * What the child's `key` refers to: the columns of its foreign key, or else the parent's primary key. Where both
 * tables are split by tenant, so is the link. It is `undefined` where the primary key is not one column.
 *
 * @example linkOf(modelOf(comments), 'postId', modelOf(posts));
 */
export function linkOf(child: Model, key: string, parent: Model): Link | undefined {
  const { from, to } = declaredLinks(child, parent).find((link) => link.from.includes(key)) ?? {
    from: [key],
    to: keysOf(parent.table).primary.filter((own, _, all) => all.length === 1 || !parent.partitionKeys.includes(own)),
  };
  const [own, other] = [child, parent].map((model) => model.partitionKeys.filter((k) => model.columns[k]!.notNull));
  if (from.length !== to.length) return undefined;
  return own!.length === other!.length
    ? linking(child, [...from, ...own!], parent, [...to, ...other!])
    : linking(child, from, parent, to);
}
