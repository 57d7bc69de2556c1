import type { PgTable } from 'drizzle-orm/pg-core';
import { asMutation, type Database } from '../drizzle/database.js';
import { amongChanges } from './locked-rows.js';
import { modelOf } from './model.js';
import {
  type Changed,
  describeTargeted,
  type Operation,
  runMutation,
  runPipeline,
  type VerbOptions,
} from './pipeline.js';
import type { Target } from './target.js';

/** Deletes the targeted rows for good, soft-deleted ones too, on any table. */
export async function hardDelete<TTable extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: TTable,
  target: Target<NoInfer<TTable>>,
  options?: VerbOptions<TReturning>,
): Promise<Changed<TTable, TReturning>> {
  const model = modelOf(table);
  const write = describeTargeted(db, model, target, { event: 'hardDelete', withDeleted: true }, options);
  const operation: Operation = {
    steps: model.concerns.flatMap((concern) => concern.definition.delete?.(concern, write) ?? []),
    direct: (tx, returning) => runMutation(tx, asMutation(tx.delete(model.table).where(write.where)), returning),
    async locked(tx, changes) {
      await tx.delete(model.table).where(amongChanges(model, changes));
      return changes;
    },
  };
  return (await runPipeline(db, model, write, operation, options?.returning !== false)) as Changed<TTable, TReturning>;
}
