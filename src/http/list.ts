import type { PgTable, SelectedFields } from 'drizzle-orm/pg-core';
import { type Model, modelOf } from '../core/concern/model.js';
import { ConfigError } from '../core/errors.js';
import type { HiddenKeys, RowOf } from '../core/types.js';
import { allOf } from '../core/values/condition.js';
import type { Database } from '../drizzle/database.js';
import type { NodeOf, NodesOf } from '../drizzle/relations/types.js';
import { flatFields, type Select, type SelectedRow } from '../drizzle/select.js';
import type { FindOptions } from '../toolkit/find.js';
import type { FilterOptions, Filters } from './filters/filters.js';
import { planList } from './list-plan.js';
import type { OpenApiParameter } from './openapi.js';
import { type CursorMeta, type CursorOptions, cursorPager } from './pages/cursor.js';
import { refuseHidden } from './pages/keyset.js';
import { type CountMode, type OffsetMeta, type OffsetOptions, offsetPager } from './pages/offset.js';
import type { Page, Pager } from './pages/page.js';
import { isSameColumn } from './pages/total-order.js';
import { type Params, readParams, sameName, unknownParams } from './params.js';
import type { Includes } from './relations/include.js';
import { relationLoader } from './relations/loader.js';
import type { Flat, RelationsOf, UnknownIncludes, UnknownPaths } from './relations/rows.js';
import { breakTies, concernOrder, rowKeyOf, termSql } from './sort/order.js';
import type { SortOptions } from './sort/sort.js';
import { requireRowKey, selectVisible } from './table-select.js';

type PaginationType = 'offset' | 'cursor';
type Path = `${string}.${string}`;
type ShownKey<TTable extends PgTable> = Exclude<keyof TTable['_']['columns'], HiddenKeys<TTable>> & string;
type FieldsOption<TTable extends PgTable> = true | readonly ShownKey<TTable>[];

export interface ListOptions<
  TTable extends PgTable,
  TName extends string = string,
  TType extends PaginationType = PaginationType,
  TCount extends CountMode = CountMode,
  TIncludes extends Includes = Includes,
  TFields extends FieldsOption<TTable> = FieldsOption<TTable>,
  TSort extends string = Path,
> extends FilterOptions {
  /** As `defineFilters` takes them. A name may also be a relation's column, such as `author.name`. */
  filters?: Filters<TTable, TName, Path>;
  /** As `defineSort` takes it, and with the columns of to-one relations. Without it the order is by position, or else by key. */
  sort?: SortOptions<TTable, TSort>;
  /** The relations that `?include=` may ask for. */
  include?: TIncludes;
  /** The columns that rows show and `?fields=` picks among: these, or with `true` all that are not hidden. */
  fields?: TFields;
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
  /** The endpoint's parameters, for an operation of OpenAPI 3.1. It needs `db` where they name the columns of relations. */
  openapi(db?: Database): OpenApiParameter[];
}

/** A database, provided that its relations have all that the list names. */
type Knowing<TDatabase, TTable extends PgTable, TIncludes, TPath, TNodes = NodesOf<TDatabase>> =
  | UnknownIncludes<TNodes, NodeOf<TNodes, TTable>, TIncludes>
  | UnknownPaths<TNodes, NodeOf<TNodes, TTable>, TPath> extends infer TUnknown
  ? [TUnknown] extends [never]
    ? unknown
    : { 'the relations of this database lack': TUnknown }
  : never;

/** A list that includes relations. Only the database knows their types, so the rows get theirs at the call. */
export interface ListWithRelations<TTable extends PgTable, TRow, TMeta, TIncludes, TPicks, TPath = never> {
  <TDatabase extends Database, TColumns extends SelectedFields | undefined = undefined>(
    db: TDatabase & Knowing<NoInfer<TDatabase>, TTable, TIncludes, TPath>,
    params: Params,
    options?: ListCallOptions<TColumns>,
  ): Promise<
    Page<
      Flat<
        SelectedRow<TColumns, TRow> &
          RelationsOf<NodesOf<TDatabase>, NodeOf<NodesOf<TDatabase>, TTable>, TIncludes, TPicks>
      >,
      TMeta
    >
  >;
  openapi: List<TRow, TMeta>['openapi'];
}

type PublicRow<TTable extends PgTable> = [HiddenKeys<TTable>] extends [never]
  ? RowOf<TTable>
  : { [K in keyof RowOf<TTable> as Exclude<K, HiddenKeys<TTable>>]: RowOf<TTable>[K] };

type ShownRow<TTable extends PgTable, TFields> = [TFields] extends [never]
  ? PublicRow<TTable>
  : Partial<
      TFields extends readonly (infer TKey)[] ? Pick<RowOf<TTable>, TKey & keyof RowOf<TTable>> : PublicRow<TTable>
    >;

type ListFor<TTable extends PgTable, TMeta, TIncludes, TFields, TPath> = [TIncludes | TPath] extends [never]
  ? List<ShownRow<TTable, TFields>, TMeta>
  : ListWithRelations<
      TTable,
      ShownRow<TTable, TFields>,
      TMeta,
      [TIncludes] extends [never] ? unknown : TIncludes,
      [TFields] extends [never] ? false : true,
      TPath
    >;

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

function checkedSelection({ name, columns, hiddenKeys }: Model, given: SelectedFields): SelectedFields {
  const hidden = hiddenKeys.find((key) => flatFields(given).some((field) => isSameColumn(field, columns[key]!)));
  if (hidden) throw new ConfigError(`${name}: a list cannot show the hidden column "${hidden}". Use publicColumns().`);
  return given;
}

/**
 * Filters, a sort, relations and pagination as one endpoint. Every part is optional. Soft-deleted rows and hidden columns
 * are left out, at every depth.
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
  const TIncludes extends Includes = never,
  const TFields extends FieldsOption<TTable> = never,
  TSort extends ShownKey<TTable> | Path = never,
>(
  table: TTable,
  options?: ListOptions<NoInfer<TTable>, TName, TType, TCount, TIncludes, TFields, TSort>,
): ListFor<TTable, TType extends 'cursor' ? CursorMeta : OffsetMeta<TCount>, TIncludes, TFields, Extract<TSort, Path>>;
export function defineList(table: PgTable, options: ListOptions<PgTable> = {}): object {
  const model = modelOf(table);
  const { strict, allow = [] } = options;
  const pager = pagerFor(model, options.pagination);
  const plan = planList(model, options);
  const own = [...plan.ownNames, ...pager.names];
  const filterNames = Object.keys(options.filters ?? {});
  const taken = filterNames.find((name) => own.some((other) => sameName(name, other)));
  if (taken) throw new ConfigError(`${model.name}: the list reads "${taken}" itself. Give the filter another name.`);
  const allowed = [...filterNames, ...own, ...allow];
  const rowKey = rowKeyOf(table);
  const loadRelations = relationLoader(model);

  async function list<TRow>(
    db: Database,
    params: Params,
    { where, columns, withDeleted }: ListCallOptions<SelectedFields | undefined> = {},
  ): Promise<Page<TRow, Meta>> {
    const query = readParams(params);
    const issues = strict ? unknownParams(query, allowed) : [];
    const { filters, sort, paths } = plan.partsFor(db);
    const reach = paths?.reach(db);
    const filter = filters?.read(query, issues, reach?.filter);
    const terms = sort?.read(query, issues) ?? concernOrder(table);
    for (const { expression } of terms) reach?.sortBy(expression);
    const shape = plan.readShape(db, query, issues);

    if (columns && options.fields)
      throw new ConfigError(`${model.name}: a list with fields takes no columns. Use one of them.`);
    const select = (fields: SelectedFields): Select =>
      selectVisible(
        db,
        table,
        fields,
        breakTies(terms, rowKey).map(termSql),
        { where: allOf(where, filter), withDeleted: withDeleted === true },
        reach?.joins(),
      );
    const selection = columns
      ? checkedSelection(model, columns)
      : Object.fromEntries(shape.columns.map((own) => [own, model.columns[own]!]));
    if (Object.keys(shape.relations).length === 0)
      return pager.read<TRow>({ select: select(selection) }, query, issues);

    const { fields, load } = loadRelations<TRow>(db, shape, columns);
    return pager.read({ select: select(fields), load }, query, issues);
  }

  return Object.assign(list, { openapi: (db?: Database) => [...plan.openapi(db), ...pager.openapi()] });
}
