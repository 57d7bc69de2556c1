import type { SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { type Issue, ParamError } from '../../core/errors.js';
import type { HiddenKeys } from '../../core/types.js';
import type { Columns } from '../../drizzle/tables.js';
import type { Term } from '../../drizzle/terms.js';
import type { OpenApiParameter } from '../openapi.js';
import { echo, type Params, type Query, readParams } from '../params.js';
import { withColumns } from '../relations/steps.js';
import { refuseSort, type SortKey, type SortNulls, sortColumn, splitKey, termMaker } from './fields.js';
import { MAX_KEYS, readDirection, readKeys } from './keys.js';
import { breakTies, rowKeyOf, termSql } from './order.js';

type Field<TTable extends PgTable> = Exclude<keyof TTable['_']['columns'], HiddenKeys<TTable>> & string;

/** `TPath` holds the columns of relations, such as `author.name`, which only a list can sort on. */
export interface SortOptions<TTable extends PgTable, TPath extends string = never> {
  /** The keys of the columns that a client may sort on. */
  fields: readonly (Field<TTable> | TPath)[];
  /** The sort of a request that names none of them: a field, or a list such as `['-score', 'title']`. */
  default?: Field<TTable> | NoInfer<TPath> | readonly SortKey<Field<TTable> | NoInfer<TPath>>[];
  /** The direction of a single field, where the request gives none. The default is ascending. */
  direction?: 'asc' | 'desc';
  nulls?: SortNulls<Field<TTable> | NoInfer<TPath>>;
}

export interface CompiledSort {
  names: string[];
  /** Puts the request's faults into `issues`. The terms do not break ties yet. */
  read(query: Query, issues: Issue[]): Term[];
  openapi(): OpenApiParameter[];
}

function describeSort(fields: readonly string[], direction: string): OpenApiParameter[] {
  const keys = fields.flatMap((field) => [field, `-${field}`]);
  return [
    {
      name: 'sort',
      in: 'query',
      description: 'The fields to sort by. One with "-" before it descends.',
      style: 'form',
      explode: false,
      schema: { type: 'array', items: { type: 'string', enum: keys }, maxItems: MAX_KEYS },
    },
    {
      name: 'direction',
      in: 'query',
      description: 'The direction of a sort by one field.',
      schema: { type: 'string', enum: ['asc', 'desc'], default: direction },
    },
  ];
}

/** `related` holds the columns of relations that the sort names, by their paths. */
export function compileSort(
  table: PgTable,
  options: SortOptions<PgTable>,
  strict = false,
  related: Columns = {},
): CompiledSort {
  const model = withColumns(table, related);
  const { fields, direction = 'asc', nulls } = options ?? {};
  if (!Array.isArray(fields) || fields.length === 0) refuseSort(model, 'needs a list of at least one field.');
  if (direction !== 'asc' && direction !== 'desc') refuseSort(model, `direction must be 'asc' or 'desc'.`);
  const fallback = options.default ?? fields[0]!;
  const isList = Array.isArray(fallback);
  if (fallback.length === 0) refuseSort(model, 'needs a default of at least one field.');
  for (const field of isList ? fields : [...fields, fallback]) sortColumn(model, field);
  const termFor = termMaker(model, nulls);
  const fallbackList = isList ? fallback.map((key) => termFor(...splitKey(key))) : undefined;

  function read(query: Query, issues: Issue[]): Term[] {
    const faults = strict ? issues : [];
    const keys = readKeys(query, fields, issues);
    const descends = readDirection(query, faults) ?? direction === 'desc';
    const chosen = new Map<string, boolean>();
    for (const { text, field, descending } of keys) {
      if (!field) faults.push({ field: 'sort', message: `has no field "${echo(text)}". Use: ${fields.join(', ')}` });
      else if (!chosen.has(field)) chosen.set(field, descending ?? (keys.length === 1 && descends));
    }
    if (chosen.size === 0) return fallbackList ?? [termFor(fallback as string, descends)];
    return [...chosen].map(([field, descending]) => termFor(field, descending));
  }

  return { names: ['sort', 'direction'], read, openapi: () => describeSort(fields, direction) };
}

/**
 * Gives a function from a request's parameters to the terms for `orderBy`. It reads `?sort=title&direction=desc` and
 * `?sort=-createdAt,title`, and the primary key breaks ties. With `strict`, an unknown field is a `ParamError`.
 *
 * @example
 * const sort = defineSort(posts, { fields: ['createdAt', 'title'], direction: 'desc' });
 * await db.select().from(posts).orderBy(...sort(request));
 */
export function defineSort<TTable extends PgTable>(
  table: TTable,
  options: SortOptions<NoInfer<TTable>> & { strict?: boolean },
): (params: Params) => SQL[] {
  const { read } = compileSort(table, options, options?.strict);
  const rowKey = rowKeyOf(table);
  return (params) => {
    const issues: Issue[] = [];
    const terms = read(readParams(params), issues);
    if (issues.length > 0) throw new ParamError(issues);
    return breakTies(terms, rowKey).map(termSql);
  };
}
