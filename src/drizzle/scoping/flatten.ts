import { Name, Param, SQL, type SQLWrapper, StringChunk, type Subquery } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { contentOf, inlinesParams, tagOf } from '../sql.js';
import { type Chunk, kindOfChunk, type Seal, textOf } from './chunks.js';

/** What becomes of the chunks that hide other SQL. */
export interface Opener {
  wrapper(chunk: SQLWrapper): SQL;
  /** Gives what the seal holds, or a seal to keep. */
  seal(chunk: Seal): SQL | Seal;
  /** SQL that has to stay a chunk of its own, since it decides how its values are bound. */
  nested(chunk: SQL): SQL;
  /** May give something in a table's place. `after` is the text that follows it in its own template. */
  table?(chunk: PgTable, before: string, after: string): Chunk | undefined;
  /** Sees each labelled expression, whose label the flat list loses. */
  tagged?(chunk: SQL): void;
}

/** Looks inside everything, and changes nothing. */
export const AS_WRITTEN: Opener = {
  wrapper: (chunk) => chunk.getSQL(),
  seal: (chunk) => chunk.getSQL(),
  nested: (chunk) => chunk,
};

const OPEN = /* @__PURE__ */ new StringChunk('(');
const CLOSE = /* @__PURE__ */ new StringChunk(')');
const COMMA = /* @__PURE__ */ new StringChunk(', ');
const SPACE = /* @__PURE__ */ new StringChunk(' ');

/** The same SQL as one list of chunks, subqueries included, so that each can be seen with its neighbours. */
export function flatten({ queryChunks }: SQL, opener: Opener, flat: Chunk[] = []): Chunk[] {
  for (let index = 0; index < queryChunks.length; index++)
    add(queryChunks[index], opener, flat, queryChunks[index + 1]);
  return flat;
}

function add(chunk: Chunk, opener: Opener, flat: Chunk[], next?: Chunk): unknown {
  switch (kindOfChunk(chunk)) {
    case 'text':
      return contentOf(chunk as StringChunk) && flat.push(chunk);
    case 'table':
      return flat.push(opener.table?.(chunk as PgTable, textOf(flat.at(-1)) ?? '', textOf(next) ?? '') ?? chunk);
    case 'sql':
      if (opener.tagged && tagOf((chunk as SQL).queryChunks)) opener.tagged(chunk as SQL);
      return inlinesParams(chunk as SQL) ? flat.push(opener.nested(chunk as SQL)) : flatten(chunk as SQL, opener, flat);
    case 'param': {
      const { value, encoder } = chunk as Param;
      return flat.push(kindOfChunk(value) === 'sql' ? new Param(opener.nested(value as SQL), encoder) : chunk);
    }
    case 'subquery': {
      const { sql, alias, isWith } = (chunk as Subquery)._;
      if (isWith) return flat.push(chunk);
      addBracketed([sql], opener, flat);
      return flat.push(SPACE, new Name(alias));
    }
    case 'list':
      return addBracketed(chunk as Chunk[], opener, flat);
    case 'seal': {
      const inner = opener.seal(chunk as Seal);
      return kindOfChunk(inner) === 'seal' ? flat.push(inner) : add(inner, opener, flat);
    }
    case 'wrapper': {
      const inner = opener.wrapper(chunk as SQLWrapper);
      return (chunk as SQLWrapper).shouldOmitSQLParens?.()
        ? add(inner, opener, flat)
        : addBracketed([inner], opener, flat);
    }
    default:
      return chunk !== undefined && flat.push(chunk);
  }
}

function addBracketed(items: readonly Chunk[], opener: Opener, flat: Chunk[]): void {
  flat.push(OPEN);
  for (const [index, item] of items.entries()) {
    if (index > 0) flat.push(COMMA);
    add(item, opener, flat);
  }
  flat.push(CLOSE);
}

/** Other chunks in the place of an expression's own. */
export function withChunks(original: SQL, chunks: Chunk[]): SQL {
  const copy = new SQL([]);
  // 0.45's constructor searches the chunks for tables, which nothing reads from here on.
  (copy as { queryChunks: Chunk[] }).queryChunks = chunks;
  return inlinesParams(original) ? copy.inlineParams() : copy;
}
