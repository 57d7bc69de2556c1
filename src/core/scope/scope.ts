import type { SQL } from 'drizzle-orm';
import { type Database, queriesOf, type Transaction } from '../../drizzle/database.js';
import { rulesOf, SCOPE } from '../../drizzle/scoping/rules.js';
import type { Model } from '../concern/model.js';
import { ScopeError } from '../errors.js';
import { allOf } from '../values/condition.js';
import { contextFor } from './context.js';

/** What a scoped database knows about its request. A concern of your own can read further keys. */
export interface ScopeContext {
  readonly tenant?: string | number | bigint | null | undefined;
  readonly actor?: string | number | bigint | null | undefined;
  readonly [key: string]: unknown;
}

/** What a scoped database carries under `SCOPE`. */
export interface Scope {
  readonly context: ScopeContext;
  /** The database or transaction underneath. It is the same object each time, since helpers queue on it. */
  readonly plain: Database;
  /** Puts the same scope on a transaction of `plain`. */
  apply(tx: Transaction): Transaction;
  /** Set for a managed database. It makes a new scoped one send its ordinary writes through the pipeline. */
  readonly manage: ((db: Database) => void) | undefined;
  /** Scopes the subqueries of a condition or a selection. */
  confine<T>(part: T): T;
}

export { SCOPE };

export function scopeOf(db: Database): Scope | undefined {
  const scope = (db as { [SCOPE]?: Scope })[SCOPE];
  if (scope || !rulesOf(db)) return scope;
  throw new ScopeError('This object wraps a scoped database and hides its scope. Pass the inner database.');
}

/** The database without its scope. Helpers query this one, with `visibleRows` as their condition. */
export function plainOf(db: Database): Transaction {
  return queriesOf(scopeOf(db)?.plain ?? db);
}

/** A caller's condition or selection, for a query of `plainOf(db)`. Its subqueries keep to the scope, or it throws. */
export function withinScope<T extends object | undefined>(db: Database, part: T): T {
  return part && (scopeOf(db)?.confine(part) ?? part);
}

export interface Visibility {
  /** Rows that are not live count too. */
  withDeleted?: boolean | undefined;
  /** The concerns whose default scopes do not apply. One that partitions the table always does. */
  lifts?: readonly string[] | undefined;
  /** Rows that the database may read and not write count too, such as those that all tenants share. For reads alone. */
  shared?: boolean | undefined;
}

/** The rows that a helper may reach: the live ones, within the default scopes where the database is scoped. */
export function visibleRows(db: Database, model: Model, visibility: Visibility = {}): SQL | undefined {
  const { withDeleted, lifts } = visibility;
  const context = scopeOf(db)?.context;
  const scopes = model.concerns.map((concern) => {
    const { definition, name } = concern;
    const lifted = !definition.partitions && (definition.live || lifts?.includes(name));
    return context && !lifted
      ? definition.defaultScope?.(concern, contextFor(concern, context), visibility)
      : undefined;
  });
  return allOf(...(withDeleted ? [] : model.live), ...scopes);
}
