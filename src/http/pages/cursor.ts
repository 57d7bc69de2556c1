import { ConfigError, type Issue, ParamError } from '../../core/errors.js';
import type { Database } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import type { OpenApiParameter } from '../openapi.js';
import { type Params, type Query, readParams } from '../params.js';
import { type Cursor, cursorCodec, MAX_CURSOR_LENGTH } from './cursor-format.js';
import { fitsKey } from './key-text.js';
import { type Keyset, keysetOf, refuseHidden, type Stretch } from './keyset.js';
import {
  fittingHeaders,
  linkHeader,
  type Page,
  type Pager,
  type PageSizeOptions,
  pageSize,
  type Source,
} from './page.js';
import { callerSource, type Pageable } from './source.js';

export interface CursorOptions extends PageSizeOptions {
  /** Signs each cursor, so that a client cannot make one of its own. It does not encrypt it. */
  secret?: string | undefined;
}

/** A cursor page's place in its list. */
export interface CursorMeta {
  perPage: number;
  /** There is a next page. */
  hasMore: boolean;
  /** It is `null` on the last page. */
  nextCursor: string | null;
  /** It is `null` on the first page. */
  prevCursor: string | null;
}

const START: Cursor = { toward: 'next', position: [] };
const BAD_CURSOR: Issue = { field: 'cursor', message: 'must be one that this list gave for the same sort, unchanged' };
const STALE_CURSOR: Issue = { field: 'cursor', message: 'is out of date. Start again from the first page' };
// What PostgreSQL says of text that is no value of a type: a bad form, a number or a time out of range.
const BAD_INPUT = /^22(P02|003|007|008|009|015|023)$/;

function fits({ keys }: Keyset<unknown>, { position }: Cursor): boolean {
  const fitsAt = ({ expression, nullable }: (typeof keys)[number], at: number): boolean => {
    const text = position[at];
    return text === null ? nullable : typeof text !== 'string' || fitsKey(expression, text);
  };
  return position.length === 0 || (position.length === keys.length && keys.every(fitsAt));
}

async function readFrom<TRow>(keyset: Keyset<TRow>, cursor: Cursor, size: number): Promise<Stretch<TRow>> {
  try {
    const position = await keyset.complete(cursor.position);
    if (!position) throw new ParamError([STALE_CURSOR]);
    return await keyset.read(position, size, cursor.toward === 'prev');
  } catch (error) {
    const failure = cursor.position.length > 0 ? failureOf(error) : undefined;
    throw failure && BAD_INPUT.test(failure.code) ? new ParamError([BAD_CURSOR], { cause: failure.cause }) : error;
  }
}

function headersOf(query: Query, meta: CursorMeta, count: number): Record<string, string> {
  const { perPage, hasMore, nextCursor, prevCursor } = meta;
  return fittingHeaders({
    'X-Per-Page': String(perPage),
    'X-Count': String(count),
    'X-Has-More': String(hasMore),
    'X-Has-Prev': String(prevCursor !== null),
    ...(nextCursor && { 'X-Next-Cursor': nextCursor }),
    ...(prevCursor && { 'X-Prev-Cursor': prevCursor }),
    ...linkHeader(query, 'cursor', { prev: prevCursor, next: nextCursor }),
  });
}

export function cursorPager(options: CursorOptions): Pager<CursorMeta> {
  const { secret } = options;
  if (secret !== undefined && (typeof secret !== 'string' || secret === '')) {
    throw new ConfigError("The pagination's secret must be a string that is not empty.");
  }
  const size = pageSize(options);

  async function read<TRow>(
    source: Source<TRow>,
    query: Query,
    issues: readonly Issue[],
  ): Promise<Page<TRow, CursorMeta>> {
    const keyset = keysetOf(source);
    refuseHidden(keyset.keys.map((key) => key.expression));
    const codec = cursorCodec(keyset.description, secret);
    const text = query.get('cursor')?.trim();
    const cursor = text === undefined ? START : codec.decode(text);
    if (!cursor || !fits(keyset, cursor)) throw new ParamError([...issues, BAD_CURSOR]);
    if (issues.length > 0) throw new ParamError(issues);

    const perPage = size.read(query);
    const { rows, first, last, hasMore } = await readFrom(keyset, cursor, perPage);
    const forwards = cursor.toward === 'next';
    const onward = hasMore ? codec.encode({ toward: cursor.toward, position: last! }) : null;
    // Nothing lies beyond an empty page, so the way back from it starts at that end of the list.
    const back =
      cursor.position.length > 0 ? codec.encode({ toward: forwards ? 'prev' : 'next', position: first ?? [] }) : null;
    const [nextCursor, prevCursor] = forwards ? [onward, back] : [back, onward];
    const meta = { perPage, hasMore: nextCursor !== null, nextCursor, prevCursor };
    return { rows: forwards ? rows : rows.reverse(), meta, headers: headersOf(query, meta, rows.length) };
  }

  return {
    names: ['cursor', 'per_page'],
    read,
    openapi: (): OpenApiParameter[] => [
      {
        name: 'cursor',
        in: 'query',
        description: 'The nextCursor or prevCursor of another page. Without it, the first page.',
        schema: { type: 'string', maxLength: MAX_CURSOR_LENGTH },
      },
      size.openapi(),
    ],
  };
}

/**
 * The page of a select that `cursor` and `per_page` ask for, in the select's own order. The select may have joins or be a
 * relational query, need not select what it is ordered by, and is left unchanged. Its key breaks ties,
 * so each row comes exactly once.
 *
 * @example
 * const query = db.select().from(posts).orderBy(desc(posts.createdAt));
 * const { rows, meta, headers } = await paginateByCursor(db, query, request);
 */
export async function paginateByCursor<TRow>(
  db: Database,
  query: Pageable<TRow>,
  params: Params,
  options: CursorOptions = {},
): Promise<Page<TRow, CursorMeta>> {
  return cursorPager(options).read(callerSource(db, query), readParams(params), []);
}
