import type { PgTable } from 'drizzle-orm/pg-core';
import { asMutation, type Database } from '../../drizzle/database.js';
import { type Model, modelOf } from '../concern/model.js';
import type { Values } from '../types.js';
import { amongChanges } from './locked-rows.js';
import {
  type Changed,
  describeTargeted,
  type Operation,
  runMutation,
  runPipeline,
  type VerbOptions,
} from './pipeline.js';
import type { Target } from './target.js';

/** `hardDelete`, free of the default scopes of the concerns in `lifts`. */
export function deleteRows(
  db: Database,
  model: Model,
  target: unknown,
  lifts: readonly string[] | undefined,
  options: VerbOptions | undefined,
): Promise<Values[] | number> {
  const write = describeTargeted(db, model, target, { event: 'hardDelete', withDeleted: true, lifts }, options);
  const operation: Operation = {
    steps: model.concerns.flatMap((concern) => concern.definition.delete?.(concern, write) ?? []),
    direct: (tx, where, returning) => runMutation(tx, asMutation(tx.delete(model.table).where(where)), returning),
    async locked(tx, changes) {
      await tx.delete(model.table).where(amongChanges(model, changes));
      return changes;
    },
  };
  return runPipeline(db, model, write, operation, options?.returning !== false);
}

/** Deletes the targeted rows for good, soft-deleted ones too, on any table. */
export async function hardDelete<TTable extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: TTable,
  target: Target<NoInfer<TTable>>,
  options?: VerbOptions<TReturning>,
): Promise<Changed<TTable, TReturning>> {
  return (await deleteRows(db, modelOf(table), target, undefined, options)) as Changed<TTable, TReturning>;
}
