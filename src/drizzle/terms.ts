import { is, SQL, StringChunk } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Expression } from './select.js';
import { inlinesParams, isSql } from './sql.js';
import { isColumn } from './tables.js';

/** One term of an ORDER BY. */
export interface Term {
  readonly expression: Expression;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

/** Raw text, or one of the things that stand between raw texts: a column, a value, a name. */
type Piece = string | object;

function piecesOf(chunk: unknown, inline = false): Piece[] {
  if (is(chunk, StringChunk)) return [[chunk.value].flat().join('')];
  if (chunk === undefined) return [];
  if (isColumn(chunk) || is(chunk, SQL.Aliased)) return [chunk];
  if (!isSql(chunk)) return [Object.assign(new SQL([chunk as SQL]), { shouldInlineParams: inline })];
  const inlines = inline || inlinesParams(chunk);
  return chunk.queryChunks.flatMap((inner) => piecesOf(inner, inlines));
}

/** Splits at the commas that stand outside brackets and quotes, and joins neighbouring texts. */
function splitTerms(pieces: readonly Piece[]): Piece[][] {
  const terms: Piece[][] = [[]];
  let depth = 0;
  const tokens = pieces.flatMap((piece): Piece[] =>
    typeof piece === 'string' ? piece.split(/('[^']*'|"[^"]*"|[()[\],])/) : [piece],
  );
  for (const token of tokens) {
    const term = terms.at(-1)!;
    if (token === '(' || token === '[') depth++;
    if (token === ')' || token === ']') depth--;
    if (token === ',' && depth === 0) terms.push([]);
    else if (typeof token === 'string' && typeof term.at(-1) === 'string') term.push(`${term.pop()}${token}`);
    else term.push(token);
  }
  return terms;
}

function isNotBlank(piece: Piece): boolean {
  return typeof piece !== 'string' || piece.trim() !== '';
}

function termOf(pieces: readonly Piece[]): Term {
  const last = pieces.at(-1);
  const [, start = '', direction, nulls] =
    typeof last === 'string' ? /^(.*?)(?:\b(asc|desc))?\s*(?:\bnulls\s+(first|last))?\s*$/is.exec(last)! : [];
  const parts = typeof last === 'string' ? [...pieces.slice(0, -1), start.trimEnd()] : pieces;
  const [only, ...others] = parts.filter(isNotBlank);
  const chunks = parts.map((part) => (typeof part === 'string' ? new StringChunk(part) : (part as SQL)));
  const descending = direction?.toLowerCase() === 'desc';
  return {
    expression: typeof only === 'object' && others.length === 0 ? (only as Expression) : new SQL(chunks),
    descending,
    nullsFirst: nulls ? nulls.toLowerCase() === 'first' : descending,
  };
}

/** Reads what `orderBy` was given: columns, `asc()`, `desc()`, and raw SQL such as `${a} desc nulls last, ${b}`. */
export function readTerms(orderBy: readonly Expression[]): Term[] {
  return orderBy.flatMap((item) => splitTerms(piecesOf(item)).map(termOf));
}

/** The columns that an expression names. */
export function columnsIn(expression: Expression): PgColumn[] {
  return piecesOf(is(expression, SQL.Aliased) ? expression.sql : expression).filter(isColumn);
}

/** The two columns of a condition that only says that they are equal. */
export function equatedColumns(condition: SQL | undefined): PgColumn[] {
  const pieces = piecesOf(condition);
  const shape = pieces.map((piece) => (isColumn(piece) ? 'c' : typeof piece === 'string' ? piece : '?')).join('');
  return shape.replace(/[\s()]/g, '') === 'c=c' ? pieces.filter(isColumn) : [];
}

/** Whether a selected field is raw SQL such as `distinct ${title}`, which makes its whole select distinct. */
export function saysDistinct(field: Expression | undefined): boolean {
  const first = piecesOf(is(field, SQL.Aliased) ? field.sql : field).find(isNotBlank);
  return typeof first === 'string' && /^\s*distinct\b/i.test(first);
}
