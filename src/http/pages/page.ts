import type { SQL } from 'drizzle-orm';
import { ConfigError, type Issue } from '../../core/errors.js';
import type { Select } from '../../drizzle/select.js';
import type { OpenApiParameter } from '../openapi.js';
import { type Query, sameName } from '../params.js';

/** Some rows of a list, with what a client needs to get the others. */
export interface Page<TRow, TMeta> {
  rows: TRow[];
  meta: TMeta;
  /** The same as `meta`, for the response, as far as it fits in 3 KB. `Link` is there where the parameters came with a URL. */
  headers: Record<string, string>;
}

export interface PageSizeOptions {
  /** The size of a page where the request gives none. The default is 25. */
  perPage?: number;
  /** The most rows that a request may ask for. The default is 200, or `perPage` if that is more. */
  maxPerPage?: number;
}

/** Where a page's rows come from. */
export interface Source<TRow> {
  /** Says which rows there are, and in which order. Without `load`, its rows are the page's. */
  select: Select;
  /** Gives the rows with their relations, for a statement that has the select's columns and then those of `more`. */
  load?: (page: SQL, more?: Readonly<Record<string, SQL>>) => Promise<TRow[]>;
}

/** One kind of pagination, with its options checked. */
export interface Pager<TMeta> {
  names: string[];
  /** `issues` are the request's faults so far. They are thrown together with its own, before any statement. */
  read<TRow>(source: Source<TRow>, query: Query, issues: readonly Issue[]): Promise<Page<TRow, TMeta>>;
  openapi(): OpenApiParameter[];
}

export interface PageSize {
  read(query: Query): number;
  openapi(): OpenApiParameter;
}

// nginx answers 502 where a response's headers pass 4 KB, and the application needs room for its own.
const MAX_HEADER_BYTES = 3000;

export function checkCount(option: string, value: number): number {
  if (Number.isSafeInteger(value) && value > 0) return value;
  throw new ConfigError(`The pagination's ${option} must be a whole number above 0.`);
}

/** A parameter as a whole number above 0, or `undefined` where it is none. */
export function readCount(query: Query, name: string): number | undefined {
  const text = query.get(name)?.trim() ?? '';
  return (/^\+?\d+$/.test(text) && Math.min(Number(text), Number.MAX_SAFE_INTEGER)) || undefined;
}

export function pageSize({ perPage = 25, maxPerPage }: PageSizeOptions): PageSize {
  const maximum = checkCount('maxPerPage', maxPerPage ?? Math.max(200, checkCount('perPage', perPage)));
  const usual = Math.min(checkCount('perPage', perPage), maximum);
  return {
    read: (query) => Math.min(readCount(query, 'per_page') ?? usual, maximum),
    openapi: () => ({
      name: 'per_page',
      in: 'query',
      description: 'The number of rows on a page.',
      schema: { type: 'integer', minimum: 1, maximum, default: usual },
    }),
  };
}

/** The `Link` header: the request's URL with one parameter set anew for each relation that has a value. */
export function linkHeader(
  { url }: Query,
  name: string,
  values: Readonly<Record<string, string | number | null>>,
): { Link?: string } {
  if (!url) return {};
  // The client wrote the host, the path and the query. None of it may close the brackets or split the header.
  const base = `${url.protocol}//${url.host}${url.pathname}`.replace(/[^\w%:/.~!$&()*+=@[\]-]/g, percentEncoded);
  const kept = [...url.searchParams].filter(([key]) => !sameName(key.split('[', 1)[0]!, name));
  const links = Object.entries(values).flatMap(([relation, value]) => {
    if (value === null) return [];
    const search = new URLSearchParams([...kept, [name, String(value)]]);
    return `<${base}?${search}>; rel="${relation}"`;
  });
  const header = links.join(', ');
  return header ? { Link: header } : {};
}

/** The headers that fit together, the earlier ones first. A cursor may be long, and `Link` repeats the request's URL. */
export function fittingHeaders(headers: Readonly<Record<string, string>>): Record<string, string> {
  let room = MAX_HEADER_BYTES;
  const fitting = Object.entries(headers).filter(([name, value]) => {
    const size = `${name}: ${value}\r\n`.length;
    if (size > room) return false;
    room -= size;
    return true;
  });
  return Object.fromEntries(fitting);
}

function percentEncoded(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
}
