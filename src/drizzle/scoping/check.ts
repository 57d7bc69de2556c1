import type { SQL, SQLWrapper, View } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { tagsIn } from '../sql.js';
import { nameOf, schemaOf, tableOf } from '../tables.js';
import { type Chunk, kindOfChunk, rulesOfSeal, type Seal, type Spelled, seal, spelledAt, textOf } from './chunks.js';
import { AS_WRITTEN, flatten, type Opener, withChunks } from './flatten.js';
import { baseNameOf, type ScopedDialect, viewConfigOf, viewTableOf } from './internals.js';
import type { Rules } from './rules.js';
import { scopeInTemplate } from './templates.js';
import { checkUsesIn } from './uses.js';

/** A query builder as if the scoped database had made it, whichever did. Anything else is left alone. */
export function adopt<T extends SQLWrapper>(query: T, dialect: ScopedDialect): T {
  const own = (query as { dialect?: object }).dialect;
  return own && own !== dialect ? Object.create(query, { dialect: { value: dialect } }) : query;
}

/**
 * The last step before a statement becomes text. It scopes the builders and templates inside, and refuses the statement
 * if a scoped table is still named outside a seal: so whatever the other steps did not understand never runs.
 */
export function checked(statement: SQL, dialect: ScopedDialect): SQL {
  const { rules } = dialect;
  const templated: string[] = [];
  const tagged: SQL[] = [];
  const opener: Opener = {
    table(table, before, after) {
      const rows = scopeInTemplate(table, before, after, rules);
      if (rows) templated.push(nameOf(table));
      return rows;
    },
    tagged: (chunk) => tagged.push(chunk),
    wrapper: (chunk) => adopt(chunk, dialect).getSQL(),
    nested: (chunk) => checked(chunk, dialect),
    seal(chunk) {
      const author = rulesOfSeal(chunk);
      if (!author) return seal(chunk.getSQL(rules.context), rules);
      if (author !== rules && !rules.admits(author))
        rules.refuse('This query holds a subquery from a database with another scope. Build it with this one.');
      return chunk;
    },
  };
  const chunks = flatten(statement, opener);
  const stray = strayIn(chunks, rules);
  if (stray !== undefined) {
    const cause = 'is named in an sql template, or in a subquery that this database did not build';
    const fix = `Write \${visible(${stray})} after from or join, build that part with this database, or use unscoped(db).`;
    rules.refuse(`${stray} ${cause}, so it cannot be scoped. ${fix}`);
  }
  // Text does not show which of a table's mentions a condition such as `isDeleted` is about.
  const lifted = templated.find((name) =>
    [statement, ...tagged].flatMap(tagsIn).some(({ column }) => nameOf(tableOf(column)) === name),
  );
  if (lifted !== undefined) {
    const fix = `Write \${visible(${lifted})}, or \${visible(${lifted}, condition)} to lift the scope there.`;
    rules.refuse(`${lifted} is named in an sql template, and the query lifts one of its scopes. ${fix}`);
  }
  const opened = unsealed(chunks);
  checkUsesIn(opened);
  return withChunks(statement, opened);
}

/** Whether another scope may get other rows from the statement. */
export function dependsOnScope(statement: SQL, dialect: ScopedDialect): boolean {
  const { rules } = dialect;
  let depends = false;
  const opener: Opener = {
    wrapper: (chunk) => adopt(chunk, dialect).getSQL(),
    nested: (chunk) => withChunks(chunk, flatten(chunk, opener)),
    seal(chunk) {
      depends ||= chunk.isScope === true || !rulesOfSeal(chunk);
      return chunk.getSQL(rules.context);
    },
    table(table) {
      depends ||= rules.condition(table, []) !== undefined;
      return table;
    },
  };
  flatten(statement, opener);
  return depends;
}

/** 0.45 writes a flat list much faster than nested SQL, which pays for most of the check. */
function unsealed(chunks: readonly Chunk[]): Chunk[] {
  const flat: Chunk[] = [];
  for (const chunk of chunks) {
    if (kindOfChunk(chunk) === 'seal') flatten((chunk as Seal).getSQL(), AS_WRITTEN, flat);
    else flat.push(chunk);
  }
  return flat;
}

/** Refuses a view that shows rows which the scope would hide. */
export function checkView(view: View, rules: Rules): void {
  const stray = strayInView(view, rules);
  if (stray === undefined) return;
  const fix = 'Query the table, or use unscoped(db).';
  rules.refuse(`${viewConfigOf(view).originalName}: this view reads ${stray} past its scope. ${fix}`);
}

function strayInView(view: View, rules: Rules): string | undefined {
  const { query } = viewConfigOf(view);
  return query && strayIn(flatten(query, AS_WRITTEN), rules);
}

/** The name of the first table that is read or written without the scope that it has, or may have. */
function strayIn(chunks: readonly Chunk[], rules: Rules): string | undefined {
  const isScoped = (table: PgTable | undefined): boolean => Boolean(table && rules.condition(table, []));
  for (let index = 0; index < chunks.length; index++) {
    const chunk = chunks[index];
    const kind = kindOfChunk(chunk);
    let stray: string | undefined;
    if (kind === 'table' && !isReference(chunks, index) && isScoped(chunk as PgTable)) {
      stray = nameOf(chunk as PgTable);
    } else if (kind === 'view' && !isReference(chunks, index)) {
      const view = chunk as View;
      stray = isScoped(viewTableOf(view)) ? viewConfigOf(view).originalName : strayInView(view, rules);
    } else if (kind === 'name') {
      const source = spelledSource(chunks, index);
      const table = source && tableBehind(source, chunks);
      if (source && (!table || isScoped(table))) stray = source.name;
    }
    if (stray !== undefined) return stray;
  }
  return undefined;
}

/** Whether a table only points at rows that the query has already: `t.*`, `to_json(t)`, `count(distinct t)`, `for update of t`. */
function isReference(chunks: readonly Chunk[], index: number): boolean {
  if (textOf(chunks[index + 1])?.startsWith('.')) return true;
  let start = index;
  while (textOf(chunks[start - 1]) === ', ' && kindOfChunk(chunks[start - 2]) === 'table') start -= 2;
  return /(\bof |\(distinct |\b(?!(from|join|only|using|table|update)\()\w+\()$/i.test(textOf(chunks[start - 1]) ?? '');
}

/** Drizzle spells out a table that it joins, updates or gives an alias. */
function spelledSource(chunks: readonly Chunk[], index: number): Spelled | undefined {
  const before = textOf(chunks[index - 1]) ?? '';
  const keyword = before === ' ' ? (textOf(chunks[index - 2]) ?? '') + before : before;
  if (!keyword.endsWith('from ') && !keyword.endsWith('join ') && keyword !== 'update ') return undefined;
  const source = spelledAt(chunks, index);
  if (!source || keyword === ' join ' || keyword === 'update ') return source;
  // Without an alias, `from "x"` may as well be part of `substring(a from "x")`. 1.0 writes the alias as a table.
  const { alias, end } = source;
  return alias || (textOf(chunks[end]) === ' ' && kindOfChunk(chunks[end + 1]) === 'table') ? source : undefined;
}

/** The table that goes by a name, going by the tables and columns that the statement holds. */
function tableBehind({ name, schema }: Spelled, chunks: readonly Chunk[]): PgTable | undefined {
  return chunks
    .map((chunk) => (kindOfChunk(chunk) === 'column' ? tableOf(chunk as PgColumn) : chunk))
    .filter((chunk): chunk is PgTable => kindOfChunk(chunk) === 'table')
    .find((table) => baseNameOf(table) === name && schemaOf(table) === schema);
}
