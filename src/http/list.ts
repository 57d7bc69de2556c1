import type { PgTable, SelectedFields } from 'drizzle-orm/pg-core';
import { type Model, modelOf } from '../core/concern/model.js';
import { ConfigError } from '../core/errors.js';
import type { HiddenKeys, RowOf } from '../core/types.js';
import { allOf } from '../core/values/condition.js';
import type { Database } from '../drizzle/database.js';
import { flatFields, type SelectedRow } from '../drizzle/select.js';
import type { FindOptions } from '../toolkit/find.js';
import { compileFilters, type FilterOptions, type Filters } from './filters/filters.js';
import type { OpenApiParameter } from './openapi.js';
import { type CursorMeta, type CursorOptions, cursorPager } from './pages/cursor.js';
import { refuseHidden } from './pages/keyset.js';
import { type CountMode, type OffsetMeta, type OffsetOptions, offsetPager } from './pages/offset.js';
import type { Page, Pager } from './pages/page.js';
import { isSameColumn } from './pages/total-order.js';
import { type Params, readParams, sameName, unknownParams } from './params.js';
import { breakTies, concernOrder, rowKeyOf, termSql } from './sort/order.js';
import { compileSort, type SortOptions } from './sort/sort.js';
import { requireRowKey, selectVisible } from './table-select.js';

type PaginationType = 'offset' | 'cursor';

export interface ListOptions<
  TTable extends PgTable,
  TName extends string = string,
  TType extends PaginationType = PaginationType,
  TCount extends CountMode = CountMode,
> extends FilterOptions {
  /** As `defineFilters` takes them. */
  filters?: Filters<TTable, TName>;
  /** As `defineSort` takes it. Without it the order is by position, or else by key. */
  sort?: SortOptions<TTable>;
  /** Numbered pages, which are the default, or cursors. */
  pagination?: { type?: TType; count?: TCount } & (TType extends 'cursor'
    ? CursorOptions & { count?: never }
    : Omit<OffsetOptions, 'count'>);
}

/** What one call of a list takes. */
export interface ListCallOptions<TColumns extends SelectedFields | undefined = undefined> extends FindOptions {
  /** A selection, as `db.select` takes. The default is every column that is not hidden. */
  columns?: TColumns;
}

/** A list endpoint. It throws one `ParamError` with all of a request's faults. */
export interface List<TRow, TMeta> {
  <TColumns extends SelectedFields | undefined = undefined>(
    db: Database,
    params: Params,
    options?: ListCallOptions<TColumns>,
  ): Promise<Page<SelectedRow<TColumns, TRow>, TMeta>>;
  /** The endpoint's parameters, for an operation of OpenAPI 3.1. */
  openapi(): OpenApiParameter[];
}

type PublicRow<TTable extends PgTable> = [HiddenKeys<TTable>] extends [never]
  ? RowOf<TTable>
  : { [K in keyof RowOf<TTable> as Exclude<K, HiddenKeys<TTable>>]: RowOf<TTable>[K] };

type Meta = CursorMeta | OffsetMeta<CountMode>;

function pagerFor(
  { table, name }: Model,
  options: { type?: string } & CursorOptions & OffsetOptions = {},
): Pager<Meta> {
  const { type = 'offset' } = options;
  const foreign = (type === 'cursor' ? (['count', 'maxCount'] as const) : (['secret'] as const)).find(
    (option) => options[option] !== undefined,
  );
  if (type !== 'offset' && type !== 'cursor') throw new ConfigError(`${name}: pagination is by 'offset' or 'cursor'.`);
  if (foreign) throw new ConfigError(`${name}: pagination by ${type} takes no ${foreign}. Change its type.`);
  if (type === 'offset') return offsetPager(options);
  requireRowKey(table, 'pagination by cursor');
  refuseHidden(rowKeyOf(table));
  return cursorPager(options);
}

function selectionOf({ name, columns, hiddenKeys }: Model, given: SelectedFields | undefined): SelectedFields {
  if (!given) return Object.fromEntries(Object.entries(columns).filter(([key]) => !hiddenKeys.includes(key)));
  const hidden = hiddenKeys.find((key) => flatFields(given).some((field) => isSameColumn(field, columns[key]!)));
  if (hidden) throw new ConfigError(`${name}: a list cannot show the hidden column "${hidden}". Use publicColumns().`);
  return given;
}

/**
 * Filters, a sort and pagination as one endpoint. Every part is optional. Soft-deleted rows and hidden columns are left out.
 *
 * @example
 * const listPosts = defineList(posts, { filters: { status: true }, sort: { fields: ['createdAt', 'title'] } });
 * const { rows, meta, headers } = await listPosts(db, request, { where: eq(posts.authorId, user.id) });
 */
export function defineList<
  TTable extends PgTable,
  TName extends string = never,
  TType extends PaginationType = 'offset',
  TCount extends CountMode = 'exact',
>(
  table: TTable,
  options?: ListOptions<NoInfer<TTable>, TName, TType, TCount>,
): List<PublicRow<TTable>, TType extends 'cursor' ? CursorMeta : OffsetMeta<TCount>>;
export function defineList(table: PgTable, options: ListOptions<PgTable> = {}): List<unknown, Meta> {
  const model = modelOf(table);
  const { strict, allow = [] } = options;
  const filters = options.filters && compileFilters(table, options.filters, options);
  const sort = options.sort && compileSort(table, options.sort, strict);
  const pager = pagerFor(model, options.pagination);
  const own = [...(sort?.names ?? []), ...pager.names];
  const taken = filters?.names.find((name) => own.some((other) => sameName(name, other)));
  if (taken) throw new ConfigError(`${model.name}: the list reads "${taken}" itself. Give the filter another name.`);
  const allowed = [...(filters?.names ?? []), ...own, ...allow];
  const rowKey = rowKeyOf(table);

  async function list<TRow>(
    db: Database,
    params: Params,
    { where, columns, withDeleted }: ListCallOptions<SelectedFields | undefined> = {},
  ): Promise<Page<TRow, Meta>> {
    const query = readParams(params);
    const issues = strict ? unknownParams(query, allowed) : [];
    const visible = { where: allOf(where, filters?.read(query, issues)), withDeleted: withDeleted === true };
    const orderBy = breakTies(sort?.read(query, issues) ?? concernOrder(table), rowKey).map(termSql);
    return pager.read(selectVisible<TRow>(db, table, selectionOf(model, columns), orderBy, visible), query, issues);
  }

  return Object.assign(list, { openapi: () => [filters, sort, pager].flatMap((part) => part?.openapi() ?? []) });
}
