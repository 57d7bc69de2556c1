import { sql } from 'drizzle-orm';
import { ConfigError, type Issue, ParamError } from '../../core/errors.js';
import type { Database } from '../../drizzle/database.js';
import { checkUses } from '../../drizzle/scoping/uses.js';
import { clausesOf } from '../../drizzle/select.js';
import type { OpenApiParameter } from '../openapi.js';
import { type Params, type Query, readParams } from '../params.js';
import {
  checkCount,
  fittingHeaders,
  linkHeader,
  type Page,
  type Pager,
  type PageSizeOptions,
  pageSize,
  readCount,
  type Source,
} from './page.js';
import { callerSource, type Pageable } from './source.js';
import { countRows, DEEP_OFFSET, readWindow } from './windows.js';

/** How far a page counts the list's rows: all of them, up to `maxCount`, or not at all. */
export type CountMode = 'exact' | 'capped' | 'none';

export interface OffsetOptions<TCount extends CountMode = CountMode> extends PageSizeOptions {
  /** The default is `'exact'`. */
  count?: TCount;
  /** Where `count: 'capped'` stops counting. The default is 10,000. */
  maxCount?: number;
}

interface MetaByCount {
  exact: { total: number; page: number; perPage: number; totalPages: number };
  capped: {
    count: 'capped';
    total: number;
    /** The list has more rows than `total`. Otherwise `total` is exact. */
    totalCapped: boolean;
    page: number;
    perPage: number;
    totalPages: number;
    hasMore: boolean;
  };
  none: { count: 'none'; page: number; perPage: number; hasMore: boolean };
}

/** A numbered page's place in its list. */
export type OffsetMeta<TCount extends CountMode = 'exact'> = MetaByCount[TCount];

interface Slice<TRow> {
  rows: TRow[];
  hasMore: boolean;
  /** It is `undefined` where nothing was counted. */
  total?: number;
  totalCapped?: boolean;
}

const HEADERS: Readonly<Record<string, string>> = {
  count: 'X-Count-Mode',
  total: 'X-Total-Count',
  totalCapped: 'X-Total-Capped',
  page: 'X-Page',
  perPage: 'X-Per-Page',
  totalPages: 'X-Total-Pages',
  hasMore: 'X-Has-More',
};

async function readSlice<TRow>(
  source: Source<TRow>,
  offset: number,
  size: number,
  count: CountMode,
  maxCount: number,
): Promise<Slice<TRow>> {
  if (count === 'exact' && offset >= DEEP_OFFSET) {
    const total = await countRows(source.select);
    const rows = offset < total ? await readWindow(source, offset, size, total) : [];
    return { rows, total, hasMore: offset + size < total };
  }
  const found = await readWindow(source, offset, size + 1);
  const slice = { rows: found.slice(0, size), hasMore: found.length > size };
  if (count === 'none') return slice;
  const seen = found.length > 0 ? offset + slice.rows.length : 0;
  // The last page shows the total by itself.
  if (!slice.hasMore && seen >= offset) return { ...slice, total: seen };
  if (count === 'exact') return { ...slice, total: await countRows(source.select) };
  const counted = seen >= maxCount ? seen + 1 : await countRows(source.select, maxCount + 1);
  return { ...slice, total: counted > maxCount ? counted - 1 : counted, totalCapped: counted > maxCount };
}

function metaOf(slice: Slice<unknown>, count: CountMode, page: number, perPage: number): OffsetMeta<CountMode> {
  const { total = 0, totalCapped = false, hasMore } = slice;
  if (count === 'none') return { count, page, perPage, hasMore };
  const exact = { total, page, perPage, totalPages: Math.ceil(total / perPage) };
  return count === 'exact' ? exact : { count, ...exact, totalCapped, hasMore };
}

export function offsetPager(options: OffsetOptions): Pager<OffsetMeta<CountMode>> {
  const { count = 'exact', maxCount = 10_000 } = options;
  if (!['exact', 'capped', 'none'].includes(count)) {
    throw new ConfigError(`The pagination's count must be 'exact', 'capped' or 'none'.`);
  }
  checkCount('maxCount', maxCount);
  const size = pageSize(options);

  async function read<TRow>(
    source: Source<TRow>,
    query: Query,
    issues: readonly Issue[],
  ): Promise<Page<TRow, OffsetMeta<CountMode>>> {
    if (issues.length > 0) throw new ParamError(issues);
    const page = readCount(query, 'page') ?? 1;
    const perPage = size.read(query);
    const offset = Math.min((page - 1) * perPage, Number.MAX_SAFE_INTEGER);
    const slice = await readSlice(source, offset, perPage, count, maxCount);
    const meta = metaOf(slice, count, page, perPage);
    const last = 'totalPages' in meta && !slice.totalCapped ? Math.max(meta.totalPages, 1) : null;
    const prev = page > 1 ? Math.min(page - 1, last ?? page) : null;
    const links = linkHeader(query, 'page', { first: 1, prev, next: slice.hasMore ? page + 1 : null, last });
    const headers = Object.fromEntries(Object.entries(meta).map(([key, value]) => [HEADERS[key], String(value)]));
    return { rows: slice.rows, meta, headers: fittingHeaders({ ...headers, ...links }) };
  }

  return {
    names: ['page', 'per_page'],
    read,
    openapi: (): OpenApiParameter[] => [
      {
        name: 'page',
        in: 'query',
        description: 'The number of the page.',
        schema: { type: 'integer', minimum: 1, default: 1 },
      },
      size.openapi(),
    ],
  };
}

/**
 * The page of a select that `page` and `per_page` ask for. The select may have joins, groups or `distinct`, or be a
 * relational query, and is left unchanged. Its key breaks ties, so each row is on one page.
 *
 * @example const { rows, meta, headers } = await paginate(db, db.select().from(posts).orderBy(posts.title), request);
 */
export async function paginate<TRow, TCount extends CountMode = 'exact'>(
  db: Database,
  query: Pageable<TRow>,
  params: Params,
  options: OffsetOptions<TCount> = {},
): Promise<Page<TRow, OffsetMeta<TCount>>> {
  const pager = offsetPager(options);
  const source = callerSource(db, query);
  for (const term of clausesOf(source.select).orderBy ?? []) checkUses(sql`order by ${term}`);
  const page = await pager.read(source, readParams(params), []);
  return page as Page<TRow, OffsetMeta<TCount>>;
}
