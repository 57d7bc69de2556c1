import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Transaction } from '../../drizzle/database.js';
import { type Model, modelOf } from '../concern/model.js';
import type { DeleteSteps, RowChange, TargetedWrite } from '../concern/steps.js';
import { invalid } from '../errors.js';
import type { Values } from '../types.js';
import { deleteRows, planDelete } from '../write/delete.js';
import { type Changed, describeTargeted, type VerbOptions } from '../write/describe.js';
import { divide } from '../write/divide.js';
import { runWrite, type Stages } from '../write/runner.js';
import type { Target } from '../write/target.js';
import { eraseCascades } from './cascade.js';
import { type Cascades, cascadesFrom } from './catalog.js';
import { forget } from './forget.js';

/** What `hardDelete` takes. */
export interface HardDeleteOptions<TReturning extends boolean = boolean> extends VerbOptions<TReturning> {
  /** Also removes the rows' values from the audit log and the like, and those of rows that foreign keys delete with them. */
  erase?: boolean | undefined;
}

/** The option `erase`. A slip in it would leave values behind in silence, so only a boolean passes. */
export function wantsErasure(options: Pick<HardDeleteOptions, 'erase'> | undefined): boolean {
  const { erase = false } = options ?? {};
  if (typeof erase !== 'boolean') throw invalid('erase', 'must be true or false');
  return erase;
}

function erasingSteps(model: Model, write: TargetedWrite): DeleteSteps {
  let cascades: Cascades | undefined;
  let verify: (() => Promise<void>) | undefined;
  async function fill(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
    cascades ??= await cascadesFrom(tx, model);
    verify = await eraseCascades(tx, model, cascades, write, changes);
    await forget(tx, model, { write, keys: Object.keys(model.columns), deletes: true, changes });
  }
  // `divide` tells the planner that these steps can take the rows in batches.
  return { fill, followUp: Object.assign(async () => verify?.(), { divide }) };
}

/** For targets that are keys of which some reach no row. A caller's `where` cannot be tested on a row that is gone. */
function lateSteps({ concerns }: Model, write: TargetedWrite, options: HardDeleteOptions | undefined): DeleteSteps {
  let pending = options?.where === undefined;
  return {
    async check(tx, changes) {
      if (!pending || changes.length >= (write.targets?.length ?? 0)) return;
      pending = false;
      for (const concern of concerns) await concern.definition.erasure?.forgetDeleted?.(concern, tx, write);
    },
  };
}

/** `hardDelete`, free of the default scopes of the concerns in `lifts`. */
export function destroyRows(
  db: Database,
  model: Model,
  target: unknown,
  lifts: readonly string[] | undefined,
  options: HardDeleteOptions | undefined,
): Promise<Values[] | number> {
  if (!wantsErasure(options)) return deleteRows(db, model, target, lifts, options);
  const described = describeTargeted(db, model, target, { event: 'hardDelete', withDeleted: true, lifts }, options);
  const write = { ...described, erases: true };
  const plan = (): Stages<RowChange> => ({
    ...planDelete(model, write, { ...erasingSteps(model, write), ...lateSteps(model, write, options) }),
    details: { erase: true },
  });
  return runWrite(db, plan, options?.returning !== false, options?.required);
}

/**
 * Deletes the targeted rows for good, soft-deleted ones too, on any table.
 *
 * @example await hardDelete(db, users, { id }, { erase: true });
 */
export async function hardDelete<TTable extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: TTable,
  target: Target<NoInfer<TTable>>,
  options?: HardDeleteOptions<TReturning>,
): Promise<Changed<TTable, TReturning>> {
  return (await destroyRows(db, modelOf(table), target, undefined, options)) as Changed<TTable, TReturning>;
}
