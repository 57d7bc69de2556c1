import type { SQL } from 'drizzle-orm';
import type { Model } from '../core/concern/model.js';
import { NotFoundError } from '../core/errors.js';
import { plainOf, type ScopeContext, scopeOf, visibleRows as visibleIn, withinScope } from '../core/scope/scope.js';
import { partitionValues } from '../core/scope/scoped.js';
import { runHelper } from '../core/transaction/transaction.js';
import type { Values } from '../core/types.js';
import { allOf } from '../core/values/condition.js';
import { normalizeValues } from '../core/values/values.js';
import { type Database, type Transaction, uncached } from '../drizzle/database.js';
import { checkUses } from '../drizzle/scoping/uses.js';

/** What every finder takes. */
export interface FindOptions {
  /** A further condition that the row must meet. */
  where?: SQL | undefined;
  /** Soft-deleted rows are found too. */
  withDeleted?: boolean;
}

/** What a finder of one row takes. */
export interface FindRowOptions<TRequired extends boolean = boolean> extends FindOptions {
  /** No row is a `NotFoundError`, and the result's type loses `undefined`. */
  required?: TRequired | undefined;
}

/** What a finder of one row resolves to. */
export type Found<TRow, TRequired extends boolean> = TRequired extends true ? TRow : TRow | undefined;

/** What a finder decides for itself. Its caller's `FindOptions` are a parameter apart, so a caller cannot set these. */
export interface Reading {
  /** The concerns whose default scopes do not apply, or `'all'`. A tenant's always does. */
  lifts?: readonly string[] | 'all' | undefined;
  /**
   * Takes in the rows that the database may read and not write, such as those that all tenants share. The default is
   * true in `findRow` and `readRows`, and false in `visibleRows`, whose condition may go into a write.
   */
  shared?: boolean | undefined;
  /** Reads the primary database, past any cache. Otherwise a replica may answer. */
  fresh?: boolean | undefined;
}

/**
 * The rows that a caller may reach: live, within the database's scope, and meeting the caller's `where`, whose
 * subqueries are scoped too. It is for a query of the unscoped database.
 */
export function visibleRows(
  db: Database,
  model: Model,
  options?: FindOptions,
  { lifts, shared }: Reading = {},
): SQL | undefined {
  const names = lifts === 'all' ? model.concerns.map(({ name }) => name) : lifts;
  const visible = visibleIn(db, model, { withDeleted: options?.withDeleted, lifts: names, shared });
  return options?.where ? allOf(withinScope(db, options.where), visible) : visible;
}

/**
 * Runs a finder's own select. `select` gets the unscoped database and `visibleRows`, which it must put in its `where`.
 *
 * @example readRows(db, model, options, (plain, visible) => plain.select({ n: count() }).from(table).where(visible));
 */
export async function readRows<TRows>(
  db: Database,
  model: Model,
  options: FindOptions | undefined,
  select: (plain: Transaction, visible: SQL | undefined) => PromiseLike<TRows>,
  reading?: Reading,
): Promise<TRows> {
  checkUses(options?.where);
  const visible = visibleRows(db, model, options, { ...reading, shared: reading?.shared ?? true });
  if (!reading?.fresh) return select(plainOf(db), visible);
  return runHelper(db, model, async (primary) => uncached(select(primary, visible)));
}

/**
 * The first visible row that meets the finder's own condition. With none it is `undefined`, or with `required` it throws.
 *
 * @example firstRow(db, model, eq(columns.code, code), options);
 */
export async function firstRow(
  db: Database,
  model: Model,
  where: SQL | undefined,
  options?: FindRowOptions,
  reading?: Reading & { orderBy?: readonly SQL[] | undefined },
): Promise<Values | undefined> {
  const first = (plain: Transaction, visible: SQL | undefined): PromiseLike<Values[]> =>
    plain
      .select()
      .from(model.table)
      .where(allOf(where, visible))
      .orderBy(...(reading?.orderBy ?? []))
      .limit(1);
  const [row] = await readRows(db, model, options, first, reading);
  if (!row && options?.required) throw new NotFoundError();
  return row;
}

/** What `scoped` was given, or `undefined` for a plain database. */
export function contextOf(db: Database): ScopeContext | undefined {
  return scopeOf(db)?.context;
}

/** A caller's values that pick a part of a table, such as a list, normalised. A context's tenant overrules the caller's. */
export function scopeValues(model: Model, given: object | undefined, context: ScopeContext | undefined): Values {
  return { ...normalizeValues(model, { ...given }), ...(context && partitionValues(model, context)) };
}
