import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Model } from '../../core/concern/model.js';
import { ConfigError } from '../../core/errors.js';
import { kindOf } from '../../drizzle/columns.js';
import type { Term } from '../../drizzle/terms.js';

/** A field that ascends, or with `-` before it one that descends. */
export type SortKey<TField extends string> = TField | `-${TField}`;

/** Where NULLs go in both directions, for all fields or by field. By default they count as the largest value. */
export type SortNulls<TField extends string> = 'first' | 'last' | { readonly [K in TField]?: 'first' | 'last' };

export function splitKey(key: string): [field: string, descending: boolean] {
  return [key.replace(/^[+-]/, ''), key.startsWith('-')];
}

export function refuseSort(model: Model, problem: string): never {
  throw new ConfigError(`${model.name}: the sort ${problem}`);
}

export function sortColumn(model: Model, field: string): PgColumn {
  const keys = Object.keys(model.columns).filter((key) => !model.hiddenKeys.includes(key));
  if (model.hiddenKeys.includes(field))
    refuseSort(model, `field "${field}" is hidden, and its order would give it away.`);
  if (!keys.includes(field)) refuseSort(model, `field "${field}" names no column. Use one of: ${keys.join(', ')}.`);
  const column = model.columns[field]!;
  return kindOf(column) === 'json' ? refuseSort(model, `field "${field}" holds JSON, which has no order.`) : column;
}

/** Checks `nulls`, and gives the function that makes a field's term with it. */
export function termMaker(model: Model, nulls: SortNulls<string> = {}): (field: string, descending: boolean) => Term {
  const byField = new Map(typeof nulls === 'object' ? Object.entries(nulls ?? {}) : []);
  const everywhere = typeof nulls === 'object' ? undefined : nulls;
  for (const field of byField.keys()) sortColumn(model, field);
  if ([everywhere, ...byField.values()].some((place) => ![undefined, 'first', 'last'].includes(place))) {
    refuseSort(model, `option nulls must be 'first' or 'last'.`);
  }
  return (field, descending) => {
    const expression = sortColumn(model, field);
    // On a column without NULLs the option would do nothing but keep its ordinary index from matching.
    const place = expression.notNull ? undefined : (byField.get(field) ?? everywhere);
    return { expression, descending, nullsFirst: place ? place === 'first' : descending };
  };
}
