import { is, SQL, type SQLChunk, StringChunk, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { isColumn, isEntity } from './tables.js';

const TAG = Symbol.for('drizzle-concerns.tag');

export function isSql(value: unknown): value is SQL {
  return isEntity(value) && is(value, SQL);
}

export function isEmptySql(expression: SQL): boolean {
  return expression.queryChunks.length === 0;
}

/** 0.45 keeps the text in an array. */
export function contentOf(chunk: StringChunk): string {
  const { value } = chunk as { value: string | string[] };
  return Array.isArray(value) ? value.join('') : value;
}

export function inlinesParams(expression: SQL): boolean {
  return (expression as unknown as { shouldInlineParams: boolean }).shouldInlineParams;
}

/**
 * Like `sql`, with the SQL inside it spliced in and neighbouring texts joined. 0.45 takes microseconds for each chunk and
 * each level, which shows beside a statement on one row. A select of one table drops the table's name from the columns
 * at a field's top level, so this is not for a field that holds a subquery.
 */
export function flat<T>(strings: TemplateStringsArray, ...parts: unknown[]): SQL<T> {
  return spliced(strings, parts, (part) => part);
}

/** `flat`, where `replace` may first put another chunk in the place of each, at any depth. */
export function spliced<T>(strings: readonly string[], parts: unknown[], replace: (part: unknown) => unknown): SQL<T> {
  const chunks: SQLChunk[] = [];
  let text = '';
  const add = (given: unknown): void => {
    if (given === undefined) return;
    const part = replace(given);
    const { constructor: kind, queryChunks } = Object(part) as SQL;
    if (kind === StringChunk) text += contentOf(part as StringChunk);
    else if (kind === SQL && !inlinesParams(part as SQL) && !tagOf(queryChunks)) queryChunks.forEach(add);
    else {
      if (text) chunks.push(new StringChunk(text));
      chunks.push(part as SQLChunk);
      text = '';
    }
  };
  strings.forEach((string, index) => {
    text += string;
    add(parts[index]);
  });
  if (text) chunks.push(new StringChunk(text));
  return new SQL(chunks);
}

/** Whether a value is sql`default`, which means something only in the place of a column's whole value. */
export function isDefaultKeyword(value: unknown): boolean {
  const [only, more] = flat`${value}`.queryChunks;
  return more === undefined && is(only, StringChunk) && /^\s*default\s*$/i.test(contentOf(only));
}

/** Like `sql.join` with text around it, in one level. */
export function enclosed(open: string, parts: readonly SQL[], separator: string, close: string): SQL {
  return sql([...parts.map((_, index) => (index > 0 ? separator : open)), close] as never, ...parts);
}

/** The label of the expression that has these chunks, if `withTag` has given it one. */
export function tagOf(chunks: readonly SQLChunk[]): string | undefined {
  return (chunks[0] as { [TAG]?: string } | undefined)?.[TAG];
}

/** Labels an expression. The label is an empty chunk, since relational queries rebuild SQL objects but keep those. */
export function withTag<T>(expression: SQL<T>, tag: string): SQL<T> {
  return new SQL([Object.assign(new StringChunk(''), { [TAG]: tag }), ...expression.queryChunks]);
}

/** Each label in an expression, with the first column that it covers. Subqueries keep theirs to themselves. */
export function tagsIn(expression: SQL | undefined): { tag: string; column: PgColumn }[] {
  const chunks = expression?.queryChunks ?? [];
  const tag = tagOf(chunks);
  const column = tag === undefined ? undefined : chunks.find(isColumn);
  if (tag !== undefined && column) return [{ tag, column }];
  // `$count` is a subquery too, though an SQL object: the only one that can be awaited.
  const nested = chunks.filter((chunk) => (chunk as SQL)?.queryChunks && isSql(chunk) && !('then' in chunk));
  return (nested as SQL[]).flatMap(tagsIn);
}
