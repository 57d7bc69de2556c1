import { asMutation, type Database } from '../../drizzle/database.js';
import type { Model } from '../concern/model.js';
import type { DeleteSteps, RowChange, TargetedWrite } from '../concern/steps.js';
import type { Values } from '../types.js';
import { describeTargeted, type VerbOptions } from './describe.js';
import { amongChanges } from './locked-rows.js';
import { runWrite, type Stages } from './runner.js';
import { runMutation, targetedStages } from './targeted.js';

export function planDelete(model: Model, write: TargetedWrite, own: DeleteSteps | undefined): Stages<RowChange> {
  return targetedStages(model, write, {
    parts: [undefined, ...model.concerns].flatMap((concern) => {
      const steps = concern ? concern.definition.delete?.(concern, write) : own;
      return steps ? { concern, steps, reads: new Set<string>(), writes: new Set<string>() } : [];
    }),
    divisible: true,
    statement: async (tx, where, returning) =>
      runMutation(tx, asMutation(tx.delete(model.table).where(where)), returning),
    async store(tx, changes) {
      await tx.delete(model.table).where(amongChanges(model, changes));
      return [...changes];
    },
  });
}

/** A delete that erases nothing, free of the default scopes of the concerns in `lifts`, and with steps of the caller's. */
export function deleteRows(
  db: Database,
  model: Model,
  target: unknown,
  lifts: readonly string[] | undefined,
  options: VerbOptions | undefined,
  steps?: DeleteSteps,
): Promise<Values[] | number> {
  const write = describeTargeted(db, model, target, { event: 'hardDelete', withDeleted: true, lifts }, options);
  return runWrite(db, () => planDelete(model, write, steps), options?.returning !== false, options?.required);
}
