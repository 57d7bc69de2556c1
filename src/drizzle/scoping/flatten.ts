import { Name, Param, SQL, type SQLWrapper, StringChunk, type Subquery } from 'drizzle-orm';
import { type Chunk, kindOfChunk, type Seal, textOf } from './chunks.js';

/** What becomes of the chunks that hide other SQL. */
export interface Opener {
  wrapper(chunk: SQLWrapper): SQL;
  seal(chunk: Seal): Chunk[];
  /** SQL that has to stay a chunk of its own, since it decides how its values are bound. */
  nested(chunk: SQL): SQL;
}

/** Looks inside everything, and changes nothing. */
export const AS_WRITTEN: Opener = {
  wrapper: (chunk) => chunk.getSQL(),
  seal: (chunk) => flatten(chunk.getSQL(), AS_WRITTEN),
  nested: (chunk) => chunk,
};

/** The same SQL as one list of chunks, subqueries included, so that each can be seen with its neighbours. */
export function flatten(root: SQL, opener: Opener): Chunk[] {
  const flat: Chunk[] = [];
  const text = (value: string): number => flat.push(new StringChunk(value));

  function add(chunk: Chunk): unknown {
    switch (kindOfChunk(chunk)) {
      case 'text':
        return textOf(chunk) && flat.push(chunk);
      case 'sql':
        return inlinesParams(chunk as SQL) ? flat.push(opener.nested(chunk as SQL)) : addAll(chunk as SQL);
      case 'param': {
        const { value, encoder } = chunk as Param;
        return flat.push(kindOfChunk(value) === 'sql' ? new Param(opener.nested(value as SQL), encoder) : chunk);
      }
      case 'subquery': {
        const { sql, alias, isWith } = (chunk as Subquery)._;
        if (isWith) return flat.push(chunk);
        addBracketed([sql]);
        text(' ');
        return flat.push(new Name(alias));
      }
      case 'list':
        return addBracketed(chunk as Chunk[]);
      case 'seal':
        return flat.push(...opener.seal(chunk as Seal));
      case 'wrapper': {
        const inner = opener.wrapper(chunk as SQLWrapper);
        return (chunk as SQLWrapper).shouldOmitSQLParens?.() ? add(inner) : addBracketed([inner]);
      }
      default:
        return chunk !== undefined && flat.push(chunk);
    }
  }

  function addAll({ queryChunks }: SQL): void {
    for (const chunk of queryChunks) add(chunk);
  }

  function addBracketed(items: readonly Chunk[]): void {
    text('(');
    for (const [index, item] of items.entries()) {
      if (index > 0) text(', ');
      add(item);
    }
    text(')');
  }

  addAll(root);
  return flat;
}

function inlinesParams(chunk: SQL): boolean {
  return (chunk as unknown as { shouldInlineParams: boolean }).shouldInlineParams;
}

/** Other chunks in the place of an expression's own. */
export function withChunks(original: SQL, chunks: Chunk[]): SQL {
  const copy = new SQL([]);
  // 0.45's constructor searches the chunks for tables, which nothing reads from here on.
  Object.assign(copy, { queryChunks: chunks });
  return inlinesParams(original) ? copy.inlineParams() : copy;
}
