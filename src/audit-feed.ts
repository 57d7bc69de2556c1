import { isSQLWrapper, type SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { defineFilters, type FilterOptions } from './http/filters/filters.js';
import { type CursorMeta, type CursorOptions, paginateByCursor } from './http/pages/cursor.js';
import type { Page } from './http/pages/page.js';
import type { Params } from './http/params.js';
import { defineSort } from './http/sort/sort.js';
import type { AuditTable } from './models/audit/log.js';
import { type AuditSource, reachOf } from './models/audit/reach.js';
import { type AuditEntry, ofTarget, readEntry } from './models/audit/trail.js';
import type { Database, RowOf, Target, Transaction, Values } from './toolkit/index.js';
import { allOf, ConfigError, modelOf, uncached, unscoped, visibleRows } from './toolkit/index.js';

/** The one audited table that a source names, or `never` for several and for the log. */
type OneTable<TSource> = TSource extends PgTable
  ? keyof AuditTable['_']['columns'] extends keyof TSource['_']['columns']
    ? never
    : TSource
  : never;

type FeedEntry<TTable extends PgTable> = AuditEntry<[TTable] extends [never] ? Values : RowOf<TTable>>;

/** What `auditFeed` takes beside a request's parameters, which cannot widen it. */
export interface AuditFeedOptions<TTable extends PgTable = never> extends CursorOptions, FilterOptions {
  /** Only these rows' entries, as `auditTrail` picks them. It is for a feed of one table. */
  target?: [TTable] extends [never] ? never : Target<TTable>;
  /** A further condition on the log's columns. */
  where?: SQL | undefined;
}

const LISTED = ['ne', 'in', 'notIn'] as const;

const FILTERS = {
  table: { operators: LISTED },
  key: true,
  actor: { operators: ['ne', 'in', 'notIn', 'null'] },
  event: { operators: LISTED },
  createdAt: { operators: ['gt', 'gte', 'lt', 'lte', 'between'] },
} as const;

const OPTIONS = ['target', 'where', 'perPage', 'maxPerPage', 'secret', 'timeZone', 'strict', 'allow'];

/** The options hold the caller's authorisation, and a slip in them would show more than was meant. */
function checkOptions(options: AuditFeedOptions<PgTable>): void {
  const known = `Use: ${OPTIONS.join(', ')}.`;
  if (typeof options !== 'object' || options === null)
    throw new ConfigError(`auditFeed: options must be an object. ${known}`);
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown !== undefined) throw new ConfigError(`auditFeed: ${unknown} is not an option. ${known}`);
  if (options.where !== undefined && !isSQLWrapper(options.where))
    throw new ConfigError('auditFeed: where must be a condition.');
}

const PAGE_PARAMS = ['sort', 'direction', 'cursor', 'per_page'];

/**
 * A cursor page of entries, newest first, with values in their columns' types. `source` is a table, several, or the log.
 * `params` filter by `table`, `key`, `actor`, `event` and `createdAt`, and `sort=id&direction=asc` starts at the oldest.
 *
 * @example const { rows, meta, headers } = await auditFeed(db, posts, '?actor=sam&createdAt[gte]=2026-05-01');
 */
export async function auditFeed<TSource extends AuditSource>(
  db: Database,
  source: TSource,
  params: Params = {},
  options: AuditFeedOptions<NoInfer<OneTable<TSource>>> = {},
): Promise<Page<FeedEntry<OneTable<TSource>>, CursorMeta>> {
  const { log, models, entries } = reachOf(source);
  checkOptions(options as AuditFeedOptions<PgTable>);
  const { strict = false, timeZone, allow = [], where } = options;
  const filter = defineFilters(log, FILTERS, { strict, timeZone, allow: [...PAGE_PARAMS, ...allow] })(params);
  const order = defineSort(log, { fields: ['id'], direction: 'desc', strict })(params);
  if ('target' in options && (Object.is(source, log) || Array.isArray(source)))
    throw new ConfigError('auditFeed: target picks rows of one table. Give that table as the source.');
  const ofRows = 'target' in options ? await ofTarget(db, source as PgTable, options.target) : undefined;
  // `entries` has the tenant as each table stores it, so the log's own scope is lifted.
  const further = visibleRows(db, modelOf(log), { where }, { lifts: 'all' });
  const plain = unscoped(db as Transaction);
  const query = plain
    .select()
    .from(log)
    .where(allOf(entries(db, 'read'), ofRows, filter, further))
    .orderBy(...order);
  const page = await paginateByCursor(plain, uncached(query), params, options);
  const rows = page.rows.map((entry) => readEntry(models.get(entry.table), entry));
  return { ...page, rows: rows as FeedEntry<OneTable<TSource>>[] };
}
