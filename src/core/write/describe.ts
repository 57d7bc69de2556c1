import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database } from '../../drizzle/database.js';
import type { Model } from '../concern/model.js';
import type { TargetedWrite, Write } from '../concern/steps.js';
import { TargetError } from '../errors.js';
import { scopeOf, type Visibility, visibleRows, withinScope } from '../scope/scope.js';
import { restart } from '../transaction/restart.js';
import type { RowOf } from '../types.js';
import { allOf } from '../values/condition.js';
import { unestimated } from '../values/fragments.js';
import { hooksOf } from './hooks.js';
import { resolveTarget } from './target.js';

/** What every helper that writes takes. */
export interface WriteOptions {
  /** Who makes the change, for the concerns that record it. It comes before a scoped database's actor. */
  actor?: string | number | bigint | null | undefined;
}

/** The `WriteOptions` among a helper's options or in a context, without any other key. */
export function writeOptionsOf(source: WriteOptions | undefined): { actor: WriteOptions['actor'] } {
  return { actor: source?.actor };
}

export function describeWrite(db: Database, event: string, options: WriteOptions | undefined): Write {
  const scope = scopeOf(db);
  const context = scope?.context ?? {};
  return {
    event,
    scoped: scope !== undefined,
    context: options?.actor === undefined ? context : { ...context, actor: options.actor },
    asCaller: (tx) => scope?.apply(tx) ?? tx,
  };
}

/** The last argument of every verb. */
export interface VerbOptions<TReturning extends boolean = boolean> extends WriteOptions {
  /** `false` gives the number of rows instead of the rows. */
  returning?: TReturning;
  /** Soft-deleted rows are reached too. */
  withDeleted?: boolean;
  /** A further condition, such as the row's owner. A targeted row that does not meet it counts as missing. */
  where?: SQL | undefined;
  /** A target that reaches no row is a `NotFoundError`. A row that needs no change is no error. */
  required?: boolean | undefined;
}

/** What a verb resolves to: the rows that it changed, or their number. */
export type Changed<TTable extends PgTable, TReturning extends boolean> = TReturning extends false
  ? number
  : RowOf<TTable>[];

export function describeTargeted(
  db: Database,
  model: Model,
  target: unknown,
  verb: Visibility & { event: string; where?: SQL | undefined },
  options: VerbOptions | undefined,
): TargetedWrite {
  const { where: wanted, rows } = resolveTarget(model, target);
  const further = options?.where;
  // Any other value would be bound as a parameter, and text such as 'true' would let every row pass.
  if (further !== undefined && !isSQLWrapper(further))
    throw new TargetError(`${model.name}: where must be a condition.`);
  const withDeleted = verb.withDeleted ?? options?.withDeleted;
  // With several keys, the planner has to look those up first, whatever its statistics say of the other conditions.
  const afterKeys = (condition: SQL | undefined): SQL | undefined =>
    condition && rows && rows.length > 1 ? unestimated(condition) : condition;
  const conditions = [
    rows ? wanted : withinScope(db, wanted),
    further && withinScope(db, sql`${further}`),
    afterKeys(visibleRows(db, model, { withDeleted, lifts: verb.lifts })),
  ];
  const reach = allOf(...conditions);
  const where = verb.where ? allOf(...conditions, afterKeys(verb.where)) : reach;
  const hooked = hooksOf(model.table, 'before', verb.event).length > 0;
  // In V8, a spread that adds keys would take longer than all the rest of this function.
  return Object.assign(describeWrite(db, verb.event, options), { targets: rows, reach, where, hooked, retry: restart });
}
