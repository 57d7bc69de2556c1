import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { appliedIn, appliedToColumn, type Bound, marksOn } from '../core/concern/instances.js';
import { type Model, modelOf as modelOfTable } from '../core/concern/model.js';
import { isColumn, tableOf } from '../drizzle/tables.js';

/**
 * The model of a table, or of the table that a column belongs to. A concern's steps have theirs in `self.model`.
 *
 * @example modelOf(posts).hiddenKeys; // ['passwordHash']
 */
export function modelOf(source: PgTable | PgColumn): Model {
  return modelOfTable(isColumn(source) ? tableOf(source) : source);
}

/** Every concern that has columns in a table, a subquery, an object of fields or one column, with its definition. */
export function concernsOn(source: object): Bound[] {
  if (!isColumn(source)) return appliedIn(source ?? {});
  // One column of a set needs the others, from its table. Any other may be asked about while the table is being built.
  const marks = marksOn(source);
  return marks.some(({ instance }) => instance.roles.length > 1)
    ? marks.map(({ instance }) => appliedToColumn(instance.definition, source))
    : appliedIn({ source });
}
