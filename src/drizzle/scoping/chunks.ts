import {
  Column,
  is,
  isSQLWrapper,
  Name,
  Param,
  Placeholder,
  SQL,
  type SQLChunk,
  StringChunk,
  Subquery,
  Table,
  View,
} from 'drizzle-orm';
import { contentOf } from '../sql.js';
import type { Rules } from './rules.js';

export type Chunk = SQLChunk;

const SEAL = Symbol.for('drizzle-concerns.seal');

/** SQL that the check of a statement takes on trust. It is no `SQL` object, since 0.45 takes those apart. */
export interface Seal {
  /** The rules that it was written under. Without any, it follows whichever scope runs it. */
  readonly [SEAL]: Rules | undefined;
  readonly isScope?: boolean;
  getSQL(context?: unknown): SQL;
  shouldOmitSQLParens(): true;
}

export function sealBuilder(build: (context?: unknown) => SQL, rules?: Rules): Seal {
  return { [SEAL]: rules, getSQL: build, shouldOmitSQLParens: omitParens };
}

export function seal(chunk: Chunk, rules: Rules): Seal {
  return sealBuilder(() => new SQL([chunk]), rules);
}

/** A seal that holds a scope's condition. */
export function sealScope(chunk: Chunk, rules: Rules): Seal {
  return Object.assign(seal(chunk, rules), { isScope: true });
}

function omitParens(): true {
  return true;
}

export function rulesOfSeal(chunk: Seal): Rules | undefined {
  return chunk[SEAL];
}

type Kind = 'text' | 'sql' | 'name' | 'column' | 'param' | 'table' | 'view' | 'subquery' | 'list' | 'atom';

// `is` walks the prototype chain on every miss, and each chunk of each query comes this way.
const kinds = /* @__PURE__ */ new WeakMap<object, Kind | 'other'>();

/** What Drizzle takes a chunk for. An atom holds no further SQL; a wrapper is anything else that has `getSQL`. */
export function kindOfChunk(chunk: unknown): Kind | 'seal' | 'wrapper' {
  const prototype = typeof chunk === 'object' && chunk !== null && Object.getPrototypeOf(chunk);
  let kind = prototype ? kinds.get(prototype) : 'other';
  if (!kind) {
    kind = classify(chunk);
    kinds.set(prototype, kind);
  }
  if (kind !== 'other') return kind;
  return !isSQLWrapper(chunk) ? 'atom' : SEAL in chunk ? 'seal' : 'wrapper';
}

function classify(chunk: unknown): Kind | 'other' {
  if (Array.isArray(chunk)) return 'list';
  if (is(chunk, StringChunk)) return 'text';
  if (is(chunk, SQL)) return 'sql';
  if (is(chunk, Name)) return 'name';
  if (is(chunk, Column)) return 'column';
  if (is(chunk, Param)) return 'param';
  if (is(chunk, Table)) return 'table';
  if (is(chunk, View)) return 'view';
  if (is(chunk, Subquery)) return 'subquery';
  return is(chunk, Placeholder) || is(chunk, SQL.Aliased) ? 'atom' : 'other';
}

/** The text of a text chunk, and `undefined` for any other. */
export function textOf(chunk: unknown): string | undefined {
  return kindOfChunk(chunk) === 'text' ? contentOf(chunk as StringChunk) : undefined;
}

function identifierOf(chunk: unknown): string | undefined {
  return kindOfChunk(chunk) === 'name' ? (chunk as Name).value : undefined;
}

/** A table, view or CTE that Drizzle has written as identifiers, with nothing left to say which object it was. */
export interface Spelled {
  schema: string | undefined;
  name: string;
  alias: Name | undefined;
  /** The index after its last chunk. */
  end: number;
}

/** Reads `["schema".]"name" [[as] "alias"]`. */
export function spelledAt(chunks: readonly Chunk[], start: number): Spelled | undefined {
  const first = identifierOf(chunks[start]);
  if (first === undefined) return undefined;
  const second = textOf(chunks[start + 1]) === '.' ? identifierOf(chunks[start + 2]) : undefined;
  const end = start + (second === undefined ? 1 : 3);
  const aliased = /^ (as )?$/.test(textOf(chunks[end]) ?? '') && kindOfChunk(chunks[end + 1]) === 'name';
  return {
    schema: second === undefined ? undefined : first,
    name: second ?? first,
    alias: aliased ? (chunks[end + 1] as Name) : undefined,
    end: aliased ? end + 2 : end,
  };
}

/** The index of the first chunk from `start` on that is not empty text. 0.45 writes those, and 1.0 leaves them out. */
export function nextFilled(chunks: readonly Chunk[], start: number): number {
  let index = start;
  while (index < chunks.length && (chunks[index] === undefined || textOf(chunks[index]) === '')) index++;
  return index;
}

/** The index of the chunk that follows a keyword among a statement's own chunks, or -1. */
export function indexAfter({ queryChunks }: SQL, keyword: string): number {
  const index = queryChunks.findIndex((chunk) => textOf(chunk) === keyword);
  return index < 0 ? index : nextFilled(queryChunks, index + 1);
}
