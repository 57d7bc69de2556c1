import { getTableName, SQL, type SQLWrapper, Subquery, sql, type View } from 'drizzle-orm';
import { alias, type PgColumn, type PgTable } from 'drizzle-orm/pg-core';
import { tagsIn } from '../sql.js';
import { isTable, schemaOf, tableOf } from '../tables.js';
import { adopt, checkView } from './check.js';
import { type Chunk, indexAfter, kindOfChunk, seal, sealScope } from './chunks.js';
import { flatten, type Opener, withChunks } from './flatten.js';
import { type Join, type ScopedDialect, type Source, viewConfigOf, viewTableOf } from './internals.js';
import type { Rules } from './rules.js';

export type Tags = ReturnType<typeof tagsIn>;

/** The labels in a statement's conditions. */
export function tagsOf(conditions: (SQL | undefined)[], joins: readonly Join[] = []): Tags {
  const tags: Tags = [];
  for (const condition of conditions.concat(joins.map(({ on }) => on))) if (condition) tags.push(...tagsIn(condition));
  return tags;
}

export function isRelation(source: unknown): source is PgTable | View {
  const kind = kindOfChunk(source);
  return kind === 'table' || kind === 'view';
}

/** The table whose rules hold for a source. A subquery has none: it was scoped when it was built, or will be refused. */
export function ruledTable(source: Source, rules: Rules): PgTable | undefined {
  const kind = kindOfChunk(source);
  if (kind !== 'view') return kind === 'table' ? (source as PgTable) : undefined;
  checkView(source as View, rules);
  return viewTableOf(source as View);
}

function isSameTable(a: PgTable, b: PgTable): boolean {
  return a === b || (getTableName(a) === getTableName(b) && schemaOf(a) === schemaOf(b));
}

/** The source's scope, less what the query's conditions lift. */
export function scopeOfSource(source: Source, tags: Tags, rules: Rules, writing = false): SQL | undefined {
  const table = ruledTable(source, rules);
  if (!table) return undefined;
  const lifts = tags.filter(({ column }) => isSameTable(tableOf(column), table)).map(({ tag }) => tag);
  return rules.condition(table, lifts, writing);
}

/** The same for the table that a statement writes. */
export function scopeOfTarget(table: Source, tags: Tags, rules: Rules): SQL | undefined {
  return scopeOfSource(table, tags, rules, true);
}

/** The caller's condition, bracketed, and the scopes. Those are sealed, as helpers too send them as they are. */
export function within(
  condition: SQL | undefined,
  scopes: readonly (SQL | undefined)[],
  rules: Rules,
): SQL | undefined {
  let all = condition;
  for (const scope of scopes) {
    if (!scope) continue;
    const sealed = sealScope(scope, rules);
    all = !all ? new SQL([sealed]) : all === condition ? sql`(${all}) and ${sealed}` : sql`${all} and ${sealed}`;
  }
  return all;
}

/** The visible rows of a source, for a place where no condition can go. `named` declares it under the scope's name. */
export function visiblePart(named: Chunk, scope: SQL, rules: Rules): SQL {
  return new SQL([sealScope(sql`select * from ${named} where ${scope}`, rules)]);
}

/** A table or view as FROM declares it, sealed. Only a statement whose scopes are in place may use it. */
export function declared(source: Source, { base, rules }: ScopedDialect): SQLWrapper {
  if (!isRelation(source)) return source;
  if (kindOfChunk(source) === 'table') return seal(base.buildFromTable(source), rules);
  // 0.45 forgets a view's own name where it has an alias.
  const { schema, originalName, name } = viewConfigOf(source as View);
  return seal(name === originalName ? source : spelledOut(schema, originalName, name), rules);
}

function spelledOut(schema: string | undefined, name: string, as: string): SQL {
  const prefix = schema === undefined ? undefined : sql`${sql.identifier(schema)}.`;
  return sql`${prefix}${sql.identifier(name)} ${sql.identifier(as)}`;
}

/** Seals the table that follows a keyword of a statement whose scopes are in place. */
export function sealAfter(statement: SQL, keyword: string, rules: Rules): SQL {
  const index = indexAfter(statement, keyword);
  if (index < 0) rules.refuse(UNKNOWN_VERSION);
  statement.queryChunks[index] = seal(statement.queryChunks[index], rules);
  return statement;
}

export const UNKNOWN_VERSION = 'This version of drizzle-orm builds its queries in a way that scoped() does not know.';

export interface FromClause {
  from: Source;
  joins: Join[];
  /** The scopes that belong in WHERE. */
  scopes: SQL[];
  /** Finishes the statement that has been built from the rest. */
  finish(statement: SQL): SQL;
}

/**
 * Puts each source's scope where it removes that source's rows and no others: in the ON of the first join that does not
 * keep them, or else in WHERE. A full join keeps both sides, so what reaches it is filtered in a subquery.
 */
export function scopeFrom(from: Source, given: readonly Join[], tags: Tags, dialect: ScopedDialect): FromClause {
  const { rules } = dialect;
  const sources = [from, ...given.map(({ table }) => table)];
  const added = given.map((): SQL[] => []);
  const scopes: SQL[] = [];
  const wrapped: PgTable[] = [];

  const [first, ...rest] = sources.map((source, index): Source => {
    if (!isRelation(source)) return source;
    const scope = scopeOfSource(source, tags, rules);
    const at = given.findIndex(({ joinType }, position) =>
      position === index - 1
        ? joinType !== 'right' && joinType !== 'cross'
        : position >= index && (joinType === 'right' || joinType === 'full'),
    );
    if (scope && given[at]?.joinType === 'full') {
      if (isTable(source) && schemaOf(source)) wrapped.push(source);
      const name = isTable(source) ? getTableName(source) : viewConfigOf(source).name;
      return new Subquery(visiblePart(declared(source, dialect), scope, rules), {}, name);
    }
    if (scope) (added[at] ?? scopes).push(scope);
    // Drizzle needs to see the first source, and has the dialect declare it.
    return index === 0 ? source : declared(source, dialect);
  });

  return {
    from: first!,
    joins: given.map((join, index) => ({ ...join, table: rest[index]!, on: within(join.on, added[index]!, rules) })),
    scopes,
    finish: (statement) => (wrapped.length > 0 ? withoutSchemas(statement, wrapped, dialect) : statement),
  };
}

/** A subquery has no schema, so the columns of a table that has become one must not name the table's. */
function withoutSchemas(statement: SQL, tables: readonly PgTable[], dialect: ScopedDialect): SQL {
  const opener: Opener = {
    wrapper: (chunk) => adopt(chunk, dialect).getSQL(),
    seal: (chunk) => chunk,
    nested: (chunk) => withoutSchemas(chunk, tables, dialect),
  };
  const chunks = flatten(statement, opener).map((chunk) => {
    const table = kindOfChunk(chunk) === 'column' && tableOf(chunk as PgColumn);
    if (!table || !tables.includes(table)) return chunk;
    return Object.create(chunk as PgColumn, { table: { value: alias(table, getTableName(table)) } });
  });
  return withChunks(statement, chunks);
}
