import { type ExtraConfigColumn, index, type PgColumn, type PgTableExtraConfigValue } from 'drizzle-orm/pg-core';
import { constraintName, modelOfColumns } from '../../core/concern/indexes.js';
import { keyList } from '../../core/concern/model.js';
import { allOf } from '../../core/values/condition.js';
import type { Term } from '../../drizzle/terms.js';
import { refuseSort, type SortKey, type SortNulls, sortColumn, splitKey, termMaker } from './fields.js';
import { breakTies, plainTerm, tieBreakers } from './order.js';

export interface SortIndexOptions<TField extends string> {
  /** The same as the sort's. */
  nulls?: SortNulls<TField>;
  /** The fields that requests filter on by equality. They come first, after the tenant. */
  scope?: TField | readonly TField[];
  /** The primary key's fields, where `primaryKey()` declares it and the columns do not show it. */
  primaryKey?: readonly TField[];
  /** Soft-deleted rows are indexed too. */
  withDeleted?: boolean;
  name?: string;
}

function indexed({ expression, descending, nullsFirst }: Term): ExtraConfigColumn {
  const column = expression as ExtraConfigColumn;
  const directed = descending ? column.desc() : column.asc();
  return (nullsFirst ? directed.nullsFirst() : directed.nullsLast()) as ExtraConfigColumn;
}

function nameFor({ expression, descending, nullsFirst }: Term): string {
  const nulls = nullsFirst === descending ? '' : `_nulls_${nullsFirst ? 'first' : 'last'}`;
  return `${(expression as PgColumn).name}${descending ? '_desc' : ''}${nulls}`;
}

/**
 * The index that serves a sort and its exact reverse: the tenant, the fields, then the primary key, over live rows.
 *
 * @example pgTable('posts', { ... }, (t) => [sortIndex(t, ['-score', 'title'])]);
 */
export function sortIndex<TColumns extends Readonly<Record<string, PgColumn>>>(
  t: TColumns,
  sort: SortKey<keyof TColumns & string> | readonly SortKey<keyof TColumns & string>[],
  options: SortIndexOptions<keyof TColumns & string> = {},
): PgTableExtraConfigValue {
  const model = modelOfColumns(t);
  const termFor = termMaker(model, options.nulls);
  const terms = keyList(sort).map((key) => termFor(...splitKey(key)));
  if (terms.length === 0) refuseSort(model, 'index needs at least one field.');
  const primary = options.primaryKey ?? Object.keys(t).filter((key) => t[key]!.primary);
  if (primary.length === 0) refuseSort(model, 'index cannot see a primary key. Name its fields in { primaryKey }.');
  for (const key of primary) sortColumn(model, key);

  const scope = keyList(options.scope).map((key) => termFor(key, false));
  const partitions = model.partitionKeys.map((key) => plainTerm(t[key]!, false));
  const parts = [...partitions, ...scope, ...breakTies(terms, tieBreakers(model, primary))].filter(
    (term, at, all) => all.findIndex(({ expression }) => expression === term.expression) === at,
  );
  const suffix = [...[...scope, ...terms].map(nameFor), options.withDeleted ? 'all_sort_idx' : 'sort_idx'].join('_');
  const builder = index(options.name ?? constraintName(model.name, suffix)).on(
    ...(parts.map(indexed) as [ExtraConfigColumn]),
  );
  const live = options.withDeleted ? undefined : allOf(...model.live);
  return live ? builder.where(live) : builder;
}
