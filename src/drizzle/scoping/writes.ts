import { is, type Name, type Param, SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { castType } from '../columns.js';
import { columnsOf, nameOf } from '../tables.js';
import { adopt } from './check.js';
import { type Chunk, indexAfter, kindOfChunk, nextFilled, textOf } from './chunks.js';
import { AS_WRITTEN, flatten } from './flatten.js';
import type { DeleteConfig, InsertConfig, ScopedDialect, SelectBuilder, UpdateConfig } from './internals.js';
import type { Filler, Values } from './rules.js';
import { scopeFrom, scopeOfTarget, sealAfter, tagsOf, UNKNOWN_VERSION, within } from './sources.js';

const SET = Symbol.for('drizzle-concerns.set');

export function buildDelete(config: DeleteConfig, dialect: ScopedDialect): SQL {
  const { base, rules } = dialect;
  const where = within(config.where, [scopeOfTarget(config.table, tagsOf([config.where]), rules)], rules);
  return sealAfter(base.buildDeleteQuery.call(dialect, { ...config, where }), 'delete from ', rules);
}

export function buildUpdate(config: UpdateConfig, dialect: ScopedDialect): SQL {
  const { base, rules } = dialect;
  const { table, from, joins, where } = config;
  // Nothing to add, and subqueries are left to the check of the whole statement, as always.
  if (!from && !joins?.length && kindOfChunk(table) === 'table' && rules.ignores(table))
    return sealAfter(base.buildUpdateQuery.call(dialect, config), 'update ', rules);
  const tags = tagsOf([where], joins);
  const clause = from && scopeFrom(from, joins, tags, dialect);
  const scoped = Object.assign({}, config, clause && { from: clause.from, joins: clause.joins });
  scoped.set = filled(table, rules.filler(table), config.set, 'update');
  scoped.where = within(where, [scopeOfTarget(table, tags, rules), ...(clause?.scopes ?? [])], rules);
  const statement = sealAfter(base.buildUpdateQuery.call(dialect, scoped), 'update ', rules);
  return clause?.finish(statement) ?? statement;
}

/** An upsert turns its values into SQL at once. They are kept, so that it is checked when it runs, like any query. */
export function buildSet(table: PgTable, set: Values, { base }: ScopedDialect): SQL {
  return Object.assign(base.buildUpdateSet(table, set), { [SET]: set });
}

export function buildInsert(config: InsertConfig, dialect: ScopedDialect): SQL {
  const { base, rules } = dialect;
  const { table, values, onConflict, columnList } = config;
  const filler = rules.filler(table);
  const scoped = Object.assign({}, config);
  if (onConflict) scoped.onConflict = scopeUpsert(table, onConflict, dialect);
  if (!Array.isArray(values) && !is(values, SQL)) {
    scoped.values = filledSelect(table, filler, values, dialect);
  } else if (filler && Array.isArray(values)) {
    const rows = values.map((row) => filled(table, filler, row, 'create'));
    const added = filler.keys.filter((key) => rows.some((row) => row[key] !== undefined));
    scoped.values = rows;
    if (columnList) scoped.columnList = [...new Set([...columnList, ...added])];
  } else if (filler) {
    // Raw SQL stands for every value, and nothing can be put in its place.
    filler.fill(Object.fromEntries(filler.keys.map((key) => [key, values])), 'create');
  }
  return sealAfter(base.buildInsertQuery.call(dialect, scoped), 'insert into ', rules);
}

function bound(column: PgColumn, value: unknown): SQL {
  return is(value, SQL) ? value : sql`${sql.param(value, column)}`;
}

/** A row, or an update's values, with what the filler puts in. */
function filled(
  table: PgTable,
  filler: Filler | undefined,
  row: Values,
  event: 'create' | 'update',
  bind = bound,
): Values {
  if (!filler) return row;
  const columns = columnsOf(table);
  const given = Object.fromEntries(filler.keys.map((key) => [key, unwrap(row[key])]));
  const result = { ...row };
  for (const [key, value] of Object.entries(filler.fill(given, event))) result[key] = bind(columns[key]!, value) as SQL;
  return result;
}

/** The value or column inside a parameter, or inside SQL that holds nothing else. */
function unwrap(value: unknown): unknown {
  const kind = kindOfChunk(value);
  if (kind === 'param') return unwrap((value as Param).value);
  if (is(value, SQL.Aliased)) return unwrap(value.sql);
  const chunks = kind === 'sql' ? flatten(value as SQL, AS_WRITTEN) : [];
  return chunks.length === 1 && kindOfChunk(chunks[0]) !== 'text' ? unwrap(chunks[0]) : value;
}

/** The select of an `insert ... select`, scoped, with the filler's values among its fields on every side. */
function filledSelect(
  table: PgTable,
  filler: Filler | undefined,
  select: SelectBuilder,
  dialect: ScopedDialect,
): SelectBuilder {
  const { config } = select;
  if (!config?.setOperators) dialect.rules.refuse(`${nameOf(table)}: a scoped insert takes its rows from a select.`);
  const typed = (column: PgColumn, value: unknown): SQL =>
    sql`${bound(column, value)}::${castType(column)}`.as(column.name) as unknown as SQL;
  const value = {
    ...config,
    fields: filled(table, filler, config.fields, 'create', typed),
    // 1.0 keeps what it has worked out from the fields.
    fieldsFlat: undefined,
    setFieldsFlat: undefined,
    setOperators: config.setOperators.map((side) => ({
      ...side,
      rightSelect: filledSelect(table, filler, side.rightSelect, dialect),
    })),
  };
  return Object.create(adopt(select, dialect), { config: { value } });
}

/** `on conflict ... do update` is an update: it reaches visible rows alone, and its values are checked. */
function scopeUpsert(table: PgTable, onConflict: SQL, { base, rules }: ScopedDialect): SQL {
  const chunks = onConflict.queryChunks;
  const at = indexAfter(onConflict, ' do update set ');
  if (at < 0) return textOf(chunks.at(-1))?.endsWith('do nothing') ? onConflict : rules.refuse(UNKNOWN_VERSION);
  const whereClause = chunks[nextFilled(chunks, at + 1)] as SQL | undefined;
  const where = whereClause && new SQL(whereClause.queryChunks.slice(1));
  const scope = scopeOfTarget(table, tagsOf([where]), rules);
  const filler = rules.filler(table);
  if (!scope && !filler) return onConflict;

  const set =
    (chunks[at] as { [SET]?: Values })[SET] ??
    rules.refuse(`${nameOf(table)}: this upsert was built by another database. Build it with this one.`);
  const columns = columnsOf(table);
  // The proposed row has been through the filler already.
  const proposed = filler?.keys.filter((key) => isProposed(set[key], columns[key]!)) ?? [];
  const values = filled(
    table,
    filler && { ...filler, fill: (given, event) => filler.fill(given, event, proposed) },
    { ...set, ...Object.fromEntries(proposed.map((key) => [key, undefined])) },
    'update',
  );
  for (const key of proposed) values[key] = set[key];
  const assignments = base.buildUpdateSet(table, values);
  const condition = within(where, [scope], rules);
  return new SQL([...chunks.slice(0, at), assignments, condition && sql` where ${condition}`]);
}

/** Whether a value is `excluded.<the column>`. */
function isProposed(value: unknown, { name }: PgColumn): boolean {
  if (!is(value, SQL)) return false;
  const spell = (chunk: Chunk): string =>
    textOf(chunk) ?? (kindOfChunk(chunk) === 'name' ? (chunk as Name).value : '?');
  const text = flatten(value, AS_WRITTEN).map(spell).join('');
  return /^\s*"?excluded"?\."?([^"]+?)"?\s*$/i.exec(text)?.[1] === name;
}
