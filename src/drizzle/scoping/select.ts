import { is, SQL } from 'drizzle-orm';
import { adopt } from './check.js';
import { type Chunk, kindOfChunk, nextFilled, textOf } from './chunks.js';
import type { ScopedDialect, SelectConfig } from './internals.js';
import { ruledTable, scopeFrom, tagsOf, within } from './sources.js';

const ORDERED = Symbol.for('drizzle-concerns.ordered');

export function buildSelect(config: SelectConfig, dialect: ScopedDialect): SQL {
  const { base, rules } = dialect;
  const { table, joins = [], where, having, setOperators } = config;
  const clause = scopeFrom(table, joins, tagsOf([where, having], joins), dialect);
  const order = defaultOrder(config, dialect);
  // Not a spread: one that adds keys takes V8 longer than all the rest of this function.
  const scoped = Object.assign({}, config, {
    table: clause.from,
    joins: clause.joins,
    where: within(where, clause.scopes, rules),
    orderBy: order.length > 0 ? order : config.orderBy,
    setOperators: setOperators.map((side) => ({ ...side, rightSelect: adopt(side.rightSelect, dialect) })),
  });
  const statement = base.buildSelectQuery.call(dialect, scoped);
  const picksRows = config.limit !== undefined || config.offset !== undefined;
  if (order.length === 0 || picksRows) return clause.finish(statement);
  // Only `outermost` knows whether this is a subquery, in which an order would be work for nothing.
  const unordered = new SQL(statement.queryChunks.filter((chunk) => !isOrderBy(chunk)));
  return Object.assign(clause.finish(unordered), { [ORDERED]: clause.finish(statement) });
}

/** A statement that is about to be sent, with its default order. */
export function outermost(statement: SQL): SQL {
  return (statement as { [ORDERED]?: SQL })[ORDERED] ?? statement;
}

function isOrderBy(chunk: Chunk): boolean {
  return kindOfChunk(chunk) === 'sql' && textOf((chunk as SQL).queryChunks[0]) === ' order by ';
}

function defaultOrder(config: SelectConfig, { rules }: ScopedDialect): SQL[] {
  const { orderBy, groupBy, having, distinct, setOperators, fields } = config;
  if (orderBy?.length || groupBy?.length || having || distinct || setOperators.length > 0) return [];
  const table = ruledTable(config.table, rules);
  const order = table ? rules.order(table) : [];
  // Any function may be an aggregate, but none can stand beside a bare column without GROUP BY.
  return order.length > 0 && hasColumn(fields) && !startsWithDistinct(Object.values(fields)[0]) ? order : [];
}

function hasColumn(field: unknown): boolean {
  if (kindOfChunk(field) === 'column') return true;
  return Object.getPrototypeOf(field ?? 0) === Object.prototype && Object.values(field as object).some(hasColumn);
}

function startsWithDistinct(field: unknown): boolean {
  if (is(field, SQL.Aliased)) return startsWithDistinct(field.sql);
  if (!is(field, SQL)) return /^\s*distinct\b/i.test(textOf(field) ?? '');
  return startsWithDistinct(field.queryChunks[nextFilled(field.queryChunks, 0)]);
}
