import type { SQL } from 'drizzle-orm';
import type { Database } from '../../drizzle/database.js';
import { liftsIn, type Statement } from '../../drizzle/routing/statements.js';
import type { Model, ModelConcern } from '../concern/model.js';
import { type Replacer, replacerOfUpdate } from '../concern/replacing.js';
import type { DeleteSteps } from '../concern/steps.js';
import { contextFor } from '../scope/context.js';
import { scopeOf } from '../scope/scope.js';
import type { Values } from '../types.js';
import { allOf } from '../values/condition.js';
import { deleteRows } from '../write/delete.js';
import type { VerbOptions } from '../write/describe.js';
import { amongChanges, lockRows } from '../write/locked-rows.js';
import { type Change, planUpdate } from '../write/plan-update.js';
import { asPlan, runCall, runWrite } from '../write/runner.js';
import { allRows } from '../write/target.js';
import { acceptValues, validate } from '../write/validate.js';
import { writable } from './needs.js';

/** The rows that the same statement reaches on a scoped database, in the terms of a helper. */
interface Reach {
  readonly target: SQL | typeof allRows;
  readonly lifts: readonly string[];
  /** The concerns whose rows that are not live stay hidden. */
  readonly hiding: readonly ModelConcern[];
}

function reachOf(db: Database, model: Model, where: SQL | undefined): Reach {
  const lifts = liftsIn(where, model.table);
  const { context } = scopeOf(db)!;
  const hides = (self: ModelConcern): unknown =>
    self.definition.live &&
    !lifts.includes(self.name) &&
    self.definition.defaultScope?.(self, contextFor(self, context));

  return { target: where ?? allRows, lifts, hiding: model.concerns.filter(hides) };
}

function liveFor(concerns: readonly ModelConcern[]): SQL | undefined {
  return allOf(...concerns.map((self) => self.definition.live?.(self)));
}

/** Runs changes to different rows of one target as one call. */
function applyChanges(
  db: Database,
  model: Model,
  { target, lifts }: Reach,
  changes: readonly Change[],
  options: VerbOptions,
): Promise<Values[] | number> {
  const plan = (change: Change, rows: unknown = target) =>
    planUpdate(db, model, rows, { ...change, lifts: [...lifts, ...(change.lifts ?? [])] }, options);
  if (changes.length === 1) return runWrite(db, () => plan(changes[0]!), options.returning!);
  return runCall(db, model.table, async (tx) => {
    const plans = changes.map((change) => asPlan(() => plan(change)));
    await plans[0]?.lock(tx, ...plans.slice(1));
    // The rows are divided first, or a row that one change has written could meet the condition of the next.
    const shares = [];
    for (const { write } of plans) shares.push(await lockRows(tx, model, write.where, { set: {} }));
    let rows: Values[] = [];
    for (const [index, share] of shares.entries()) {
      if (share.length === 0) continue;
      const change = { ...changes[index]!, where: undefined };
      rows = rows.concat(await asPlan(() => plan(change, amongChanges(model, share))).run(tx));
    }
    return options.returning ? rows : rows.length;
  });
}

/** An ordinary update as `updateRows`, or as the verbs that a concern puts in its place. */
export async function routeUpdate(
  db: Database,
  model: Model,
  statement: Statement,
  replacer: Replacer,
  returning: boolean,
): Promise<Values[] | number> {
  const reach = reachOf(db, model, statement.where);
  const given = writable(model, statement.set!);
  const set = acceptValues(db, model, given);
  await validate(model, 'update', [set], [given]);
  const self = replacerOfUpdate(model, set, replacer);
  if (self) {
    const changes = replacer(self)!.update!(self, set, { withDeleted: !reach.hiding.includes(self) });
    const where = liveFor(reach.hiding.filter((other) => other !== self));
    return applyChanges(db, model, reach, changes, { returning, where });
  }
  const withDeleted = reach.hiding.length < model.live.length;
  const where = withDeleted ? liveFor(reach.hiding) : undefined;
  return applyChanges(db, model, reach, [{ event: 'update', set, withDeleted }], { returning, where });
}

/** An ordinary delete as `hardDelete`, or as the verb that a concern puts in its place. */
export function routeDelete(
  db: Database,
  model: Model,
  statement: Statement,
  replacer: Replacer,
  returning: boolean,
  beforeRemoval: DeleteSteps | undefined,
): Promise<Values[] | number> {
  const reach = reachOf(db, model, statement.where);
  const self = model.concerns.find((each) => replacer(each)?.delete);
  if (self) return applyChanges(db, model, reach, [replacer(self)!.delete!(self)], { returning });
  return deleteRows(db, model, reach.target, reach.lifts, { returning, where: liveFor(reach.hiding) }, beforeRemoval);
}
