import { getTableName } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { type Model, modelOf } from '../../core/concern/model.js';
import { ConfigError } from '../../core/errors.js';
import type { Values } from '../../core/types.js';
import type { Database } from '../../drizzle/database.js';
import { memo } from '../../drizzle/memo.js';
import { type Node, nodeOf } from '../../drizzle/relations/graph.js';
import type { QueryConfig, QueryInternals } from '../../drizzle/relations/internals.js';
import { asField, type Loader, loaderFor, loadPage, nestLike, type PageColumns } from '../../drizzle/relations/load.js';
import {
  configOf,
  connectQuery,
  isRelationalQuery,
  type RelationalQuery,
  rootOf,
  selectRoot,
} from '../../drizzle/relations/query.js';
import { checkUses } from '../../drizzle/scoping/uses.js';
import {
  type Clauses,
  clausesOf,
  connectSelect,
  type Expression,
  flatFields,
  isSelect,
  type Select,
} from '../../drizzle/select.js';
import { tagsIn } from '../../drizzle/sql.js';
import { type Columns, columnsOf, isTable } from '../../drizzle/tables.js';
import { rowKeyOf } from '../sort/order.js';
import { isHidden } from './keyset.js';
import type { Source } from './page.js';
import { sourceOf } from './total-order.js';

/** What can be paged: a select, or a relational query such as `db.query.posts.findMany()`. */
export type Pageable<TRow> = Select<TRow> | RelationalQuery<TRow>;

const VALUE = 'drizzle-concerns.value';

const keysByModel = /* @__PURE__ */ memo(
  (model: Model): Columns => Object.fromEntries(rowKeyOf(model.table).map((column) => [model.keyOf(column), column])),
);

/** The columns by which a page's rows are found again for their relations, under their keys. */
export function keyColumns(table: PgTable): Columns {
  return keysByModel(modelOf(table));
}

/** A relational query gives values side by side. This puts them where the selection has them, which may be nested. */
function withSelection(row: Values, selection: Clauses['fields']): Values {
  const entries = Object.entries(row);
  const values = entries.filter(([name]) => name.startsWith(VALUE)).map(([, value]) => value);
  const rest = entries.filter(([name]) => !name.startsWith(VALUE));
  return { ...Object.fromEntries(rest), ...nestLike(selection, values) };
}

/**
 * The fields of the select that picks a page's rows, and the way to load those with `query` and the selection's values.
 * `loader` builds the relational part of the statement, or has it from an earlier call.
 */
export function relationalParts<TRow>(
  query: QueryInternals,
  key: Columns,
  selection: Clauses['fields'],
  loader: (columns: PageColumns) => Loader,
): { fields: Record<string, Expression>; load: NonNullable<Source<TRow>['load']> } {
  const selected = flatFields(selection);
  const values = selected.map((field, at) => [`${VALUE}${at}`, field] as const);
  return {
    fields: Object.fromEntries([...Object.values(key), ...selected].map((field, at) => [`c${at}`, field])),
    async load(page, more = {}) {
      const columns = { keys: Object.keys(key), values: [...values, ...Object.entries(more)] };
      const rows = (await loadPage(query, page, loader(columns))) as Values[];
      return (values.length > 0 ? rows.map((row) => withSelection(row, selection)) : rows) as TRow[];
    },
  };
}

/** A row's type cannot lose a column that its query selects, so a hidden one is refused unless it is asked for by name. */
function refuseUnnamed(node: Node, { columns, with: related = {} }: QueryConfig, path = ''): void {
  const all = Object.entries(columnsOf(node.source));
  const [key] = all.find(([own, column]) => columns?.[own] !== false && isHidden(column)) ?? [];
  const choices = key ? all.map(([own]) => columns?.[own]).filter((choice) => choice !== undefined) : [];
  const takesRest = !columns || (choices.length > 0 && !choices.includes(true));
  if (takesRest && key) {
    throw new ConfigError(
      `This query would show the hidden column "${path}${key}". Give that level columns: { ${key}: false }.`,
    );
  }
  for (const [name, config] of Object.entries(related)) {
    const target = config && node.relation(name)?.target;
    if (target) refuseUnnamed(target, typeof config === 'object' ? config : {}, `${path}${name}.`);
  }
}

function relationalSource<TRow>(db: Database, query: QueryInternals): Source<TRow> {
  if (!isTable(query.table) || Object.keys(keyColumns(query.table)).length === 0) {
    throw new ConfigError('To page a relational query, its table needs a primary key, or a unique key without NULLs.');
  }
  refuseUnnamed(nodeOf(query), configOf(query));
  const root = rootOf(query);
  const extras = Object.fromEntries(Object.entries(root.extras).map(([name, extra]) => [name, asField(extra)]));
  const own = tagsIn(root.where).filter(({ column }) => sourceOf(column) === getTableName(root.table));
  const lifts = own.map(({ tag }) => tag);
  const { fields, load } = relationalParts<TRow>(query, keyColumns(root.table), extras, (columns) =>
    loaderFor(query, columns, lifts),
  );
  return { select: selectRoot(db, query, root, fields), load };
}

function connected<TRow>(db: Database, query: Pageable<TRow>): Source<TRow> {
  if (isRelationalQuery(query)) return relationalSource(db, connectQuery(query, db));
  if (isSelect(query)) return { select: connectSelect(query, db) };
  throw new ConfigError('Expected a select that has not been awaited: db.select().from(table), or a findMany().');
}

/** A caller's query, ready to run. It keeps its own scope, and one from a plain database takes `db`'s. */
export function callerSource<TRow>(db: Database, query: Pageable<TRow>): Source<TRow> {
  const source = connected(db, query);
  checkUses(clausesOf(source.select).where);
  return source;
}
