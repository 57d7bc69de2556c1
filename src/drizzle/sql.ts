import { is, SQL, StringChunk } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { isColumn, isEntity } from './tables.js';

const TAG = Symbol.for('drizzle-concerns.tag');

export function isSql(value: unknown): value is SQL {
  return isEntity(value) && is(value, SQL);
}

/** Labels an expression. The label is an empty chunk, since relational queries rebuild SQL objects but keep those. */
export function withTag<T>(expression: SQL<T>, tag: string): SQL<T> {
  return new SQL([Object.assign(new StringChunk(''), { [TAG]: tag }), ...expression.queryChunks]);
}

/** Each label in an expression, with the first column that it covers. Subqueries keep theirs to themselves. */
export function tagsIn(expression: SQL | undefined): { tag: string; column: PgColumn }[] {
  const chunks = expression?.queryChunks ?? [];
  const tag = (chunks[0] as { [TAG]?: string } | undefined)?.[TAG];
  const column = tag === undefined ? undefined : chunks.find(isColumn);
  if (tag !== undefined && column) return [{ tag, column }];
  // `$count` is a subquery too, though an SQL object: the only one that can be awaited.
  return chunks.flatMap((chunk) => (isSql(chunk) && !('then' in chunk) ? tagsIn(chunk) : []));
}
