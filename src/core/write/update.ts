import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database } from '../../drizzle/database.js';
import { modelOf } from '../concern/model.js';
import type { ChangeValues } from '../values/values.js';
import { applyChange } from './change.js';
import type { Changed, VerbOptions } from './pipeline.js';
import { resolveTarget, type Target } from './target.js';
import { acceptValues, validate } from './validate.js';

/**
 * Updates each targeted row, and keeps every concern true. Changes that set nothing give `[]`.
 *
 * @example const [post] = await updateRows(db, posts, { id }, { title: 'A new title' });
 */
export async function updateRows<TTable extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: TTable,
  target: Target<NoInfer<TTable>>,
  changes: NoInfer<ChangeValues<TTable>>,
  options?: VerbOptions<TReturning>,
): Promise<Changed<TTable, TReturning>> {
  const model = modelOf(table);
  const set = acceptValues(db, model, changes);
  if (Object.keys(set).length === 0) {
    resolveTarget(model, target);
    return (options?.returning === false ? 0 : []) as Changed<TTable, TReturning>;
  }
  await validate(model, 'update', [set]);
  return (await applyChange(db, model, target, { event: 'update', set }, options)) as Changed<TTable, TReturning>;
}
