import { entityKind, getTableName, SQL, sql, type View } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { aliasOf } from '../relations/internals.js';
import { tagsIn } from '../sql.js';
import { nameOf, schemaOf, tableOf } from '../tables.js';
import { type Chunk, kindOfChunk, type Spelled, seal, spelledAt, textOf } from './chunks.js';
import { qualifierOf, type RelationalConfig, type ScopedDialect, type Source, viewConfigOf } from './internals.js';
import type { Rules } from './rules.js';
import { ruledTable, type Tags, UNKNOWN_VERSION, visiblePart } from './sources.js';

/** One level of a relational query, with the table's order where it has none of its own. */
export function withDefaultOrder(config: RelationalConfig, rules: Rules): RelationalConfig {
  const table = ruledTable(config.tableConfig.table ?? config.table, rules);
  const order = table && !isToOne(config) ? rules.order(table) : [];
  if (!table || order.length === 0) return config;
  const query = config.queryConfig === true ? {} : config.queryConfig;
  const { orderBy: own } = query;
  if (typeof own !== 'function' && isOrder(own)) return config;
  const orderBy = (fields: object, operators: object): unknown => {
    const terms = typeof own === 'function' ? own(fields, operators) : undefined;
    if (isOrder(terms)) return terms;
    // 0.45 aliases the terms afterwards; 1.0 passes the alias.
    const qualifier = qualifierOf(fields as PgTable);
    return qualifier ? rules.order(aliasOf(table, qualifier.value)) : order;
  };
  return { ...config, queryConfig: { ...query, orderBy } };
}

function isToOne({ nestedQueryRelation, nested, mode }: RelationalConfig): boolean {
  const kind = (nestedQueryRelation?.constructor as { [entityKind]?: string } | undefined)?.[entityKind];
  return kind === 'One' || (nested === true && mode === 'first');
}

/** Whether `orderBy` says anything: it may be a term, a list of terms, or in 1.0 an object of directions. */
function isOrder(orderBy: unknown): boolean {
  return Boolean(orderBy) && Object.values(orderBy as object).some(Boolean);
}

/**
 * 1.0 writes a relational query as one flat list, with no method to step into for filters, orders and junction tables.
 * So each `from "table" as "alias"` in it becomes a subquery of the visible rows, which the planner folds back in.
 */
export function scopeRelational(statement: SQL, { schema }: RelationalConfig, { rules }: ScopedDialect): SQL {
  const chunks = statement.queryChunks;
  const tags = tagsInFilters(chunks);
  const scoped: Chunk[] = [];
  let sources = 0;
  for (let index = 0; index < chunks.length; index++) {
    const spelled = /(from|join) $/.test(textOf(chunks[index - 1]) ?? '') ? spelledAt(chunks, index) : undefined;
    if (!spelled?.alias) {
      scoped.push(chunks[index]);
      continue;
    }
    const { alias: name, end } = spelled;
    const table = ruledTable(sourceNamed(spelled, schema) ?? rules.refuse(UNKNOWN_VERSION), rules);
    const lifts = tags.filter(({ column }) => qualifierOf(tableOf(column)) === name).map(({ tag }) => tag);
    const scope = table && rules.condition(aliasOf(table, name.value), lifts);
    const declaration = new SQL(chunks.slice(index, end));
    scoped.push(scope ? sql`(${visiblePart(declaration, scope, rules)}) as ${name}` : seal(declaration, rules));
    index = end - 1;
    sources++;
  }
  return sources > 0 ? new SQL(scoped) : rules.refuse(UNKNOWN_VERSION);
}

/** Extras and orders may hold conditions too, and those lift nothing. */
function tagsInFilters(chunks: readonly Chunk[]): Tags {
  let filtering = false;
  return chunks.flatMap((chunk) => {
    const text = textOf(chunk);
    if (text === ' where ') filtering = true;
    else if (text === 'select ' || text === ' order by ') filtering = false;
    return filtering && kindOfChunk(chunk) === 'sql' ? tagsIn(chunk as SQL) : [];
  });
}

const indexes = /* @__PURE__ */ new WeakMap<object, Map<string, Source>>();

function sourceNamed({ schema, name }: Spelled, relations: RelationalConfig['schema']): Source | undefined {
  let index = indexes.get(relations);
  if (!index) {
    const sources = Object.values(relations).flatMap(({ table, relations: own }) => [
      table,
      ...Object.values(own).flatMap(({ targetTable, throughTable }) => [targetTable, throughTable ?? targetTable]),
    ]);
    index = new Map(sources.map((source) => [pathOf(source).join('\0'), source]));
    indexes.set(relations, index);
  }
  return index.get([schema, name].join('\0'));
}

function pathOf(source: Source): [string | undefined, string] {
  const kind = kindOfChunk(source);
  if (kind === 'table') return [schemaOf(source as PgTable), nameOf(source as PgTable)];
  if (kind !== 'view') return [undefined, getTableName(source as PgTable)];
  const { schema, originalName } = viewConfigOf(source as View);
  return [schema, originalName];
}
