import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database } from '../../drizzle/database.js';
import { modelOf } from '../concern/model.js';
import type { RowChange, TargetedWrite } from '../concern/steps.js';
import { runHelper } from '../transaction/transaction.js';
import type { Checked, WithColumns } from '../values/checked.js';
import type { ChangeValues } from '../values/values.js';
import type { Changed, VerbOptions } from './describe.js';
import { planUpdate } from './plan-update.js';
import { requireRow } from './required.js';
import { runWrite, type Stages } from './runner.js';
import type { Target } from './target.js';
import { acceptValues, validate } from './validate.js';

/**
 * Updates each targeted row, and keeps every concern true. Changes that set nothing give `[]`, unless a guard fails.
 *
 * @example const [post] = await updateRows(db, posts, { id }, { title: 'A new title' });
 */
export async function updateRows<TTable extends PgTable, TReturning extends boolean = true, TColumns = unknown>(
  db: Database,
  table: WithColumns<TTable, TColumns>,
  target: Target<NoInfer<TTable>>,
  changes: NoInfer<Checked<ChangeValues<TTable>, TColumns>>,
  options?: VerbOptions<TReturning>,
): Promise<Changed<TTable, TReturning>> {
  const model = modelOf(table);
  const set = acceptValues(db, model, changes);
  const returning = options?.returning !== false;
  const plan = (): Stages<RowChange, TargetedWrite> => planUpdate(db, model, target, { event: 'update', set }, options);
  if (Object.keys(set).length === 0) {
    const { checkGuards, write } = plan();
    await runHelper(db, model, async (tx) => {
      await checkGuards!(tx);
      if (options?.required) await requireRow(tx, model, write);
    });
    return (returning ? [] : 0) as Changed<TTable, TReturning>;
  }
  await validate(model, 'update', [set], [changes]);
  return (await runWrite(db, plan, returning, options?.required)) as Changed<TTable, TReturning>;
}
