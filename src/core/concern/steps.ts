import type { SQL, SQLWrapper } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Transaction } from '../../drizzle/database.js';
import type { ScopeContext } from '../scope/scope.js';
import type { Values } from '../types.js';

/** One call of a helper, as a concern sees it. */
export interface Write {
  /** Set where default scopes do not hide the rows' parents, as a copy's children go under a draft. */
  readonly lifts?: 'all';
  /** `'create'`, `'update'`, `'hardDelete'`, or the name of a verb. */
  readonly event: string;
  /** Whether the caller's database is scoped. */
  readonly scoped: boolean;
  /** The scoped database's context, with the call's own `actor` on top. */
  readonly context: ScopeContext;
  /** Steps get an unscoped transaction. This puts the caller's scope back on it, for calls of other helpers. */
  asCaller(tx: Transaction): Transaction;
}

/** A call that inserts rows. */
export interface CreateWrite extends Write {
  /** The rows to insert. Steps fill them in place. */
  readonly values: readonly Values[];
  /** The same rows as the caller gave them. */
  readonly given: readonly Readonly<Values>[];
  /** A before-hook runs first, after which the call cannot start again. */
  readonly hooked: boolean;
  /** Undoes the call and starts it again. For a step that runs in a transaction. */
  retry(): never;
}

/** A write to rows that exist: an update or a delete. */
export interface TargetedWrite extends Write {
  /** The caller's target, where it is rows rather than a condition. */
  readonly targets: readonly Readonly<Values>[] | undefined;
  /** The rows that the call can reach: its target, within the default scopes. */
  readonly reach: SQL | undefined;
  /** Those of them that the verb would change. */
  readonly where: SQL | undefined;
  /** The call erases old values, so a concern must keep none of them. Its `erasure` has the rows. */
  readonly erases?: boolean;
  /** A before-hook runs between the locks and the write, so what was read before it may have changed. */
  readonly hooked: boolean;
  /** Releases the call's locks and starts it again. For `check`, which runs before any hook. */
  retry(): never;
}

/** A call that deletes rows for good. */
export interface DeleteWrite extends TargetedWrite {}

/** A call that updates rows. */
export interface UpdateWrite extends TargetedWrite {
  /** What the statement sets, by key: values or SQL. Where the caller gave each row its own value, SQL looks it up. */
  readonly set: Readonly<Values>;
  /** The part of it that the verb itself gave. */
  readonly given: Readonly<Values>;
  /**
   * Whether the call may write any of these keys, be it for the caller or for another concern. A concern that asks has
   * its turn after those that write them.
   */
  touches(...keys: readonly string[]): boolean;
  /** Whether rows may get values of their own for any of these keys. Only `RowChange.next` then knows the value. */
  varies(...keys: readonly string[]): boolean;
}

/** One locked row on its way through an update or a delete. */
export interface RowChange {
  /** The primary key in the database's own text, which loses no precision. */
  readonly key: readonly string[];
  readonly before: Values;
  /** The row as it is about to be. SQL values are worked out for the columns that concerns own or refer to. */
  readonly next: Values;
  /** The values for this row alone: the caller's, and what `set` has been given. */
  readonly own: Readonly<Values>;
  /** Whether this row gets a value for the key, as far as the steps have come. */
  touches(key: string): boolean;
  /** Adds values for this row alone. For `fill`. A column of another concern must be declared in `writes`. */
  set(values: Values): void;
  /** The row as written. A follow-up that changes it in the database also changes it here. A delete leaves it unset. */
  after?: Values;
}

/** How a concern gets past a unique violation on values that it made itself. */
export interface Collision<TRow> {
  /** The keys of the unique constraint, as `requireUnique` gives them. */
  keys: readonly string[];
  /** The index has a WHERE clause, so an insert cannot name it by its keys in ON CONFLICT. */
  partial?: boolean;
  /** Asked after every `fill`. `false` says that these rows cannot collide, which spares the write its savepoint. */
  applies?(): boolean;
  /** Gives the rows new values and returns true, or returns false to let the `ConflictError` stand. */
  resolve(db: Transaction, rows: readonly TRow[], attempt: number): boolean | Promise<boolean>;
}

/** What the INSERT of one row does for a concern, which spares a statement while the call holds its locks. */
export interface Shortcut {
  /** SQL to put into the row. */
  values?: Values;
  /** Queries for the INSERT's WITH clause, by name. One that writes names its table, for Drizzle's cache. */
  with?: Readonly<Record<string, { query: SQLWrapper; table?: PgTable }>>;
  /** What the stored row must meet. Where it does not, or none is stored, the call starts again without a shortcut. */
  expects?: SQL;
}

/** A concern's part in an insert. `assign` and `collision` keep it one statement; the others need a transaction. */
export interface CreateSteps {
  /** Keys beyond its `references` that its `fill` reads as plain values. Its own columns get no default. */
  reads?: readonly string[];
  /** Gives values, or SQL, to put into one row. */
  assign?(values: Readonly<Values>, index: number): Values | undefined;
  /** Runs after every `assign`, and before any `fill`. */
  lock?(tx: Transaction): Promise<unknown>;
  /** Locks other rows that the write will touch, such as parents: after every `lock`, and before any `fill`. */
  lockRelated?(tx: Transaction): Promise<unknown>;
  fill?(tx: Transaction): unknown;
  /**
   * Tried in the place of `fill`, or else of `lockRelated`, where that is the last step before the INSERT of one row
   * and no hook has run. If it gives nothing, that step runs after all.
   */
  shortcut?(tx: Transaction): Shortcut | undefined | Promise<Shortcut | undefined>;
  collision?: Collision<Values>;
  /** Gets the inserted rows in input order. One that changes them in the database also changes them here. */
  followUp?(tx: Transaction, rows: readonly Values[]): Promise<unknown>;
}

/** What every row within a call's reach must meet. Where one does not, the call throws and writes nothing. */
export interface Guard {
  /** A condition that is never NULL. */
  where: SQL;
  /** `where` reads no other row, so the statement that waits for a row's lock may test it. That spares two statements. */
  rowOnly?: boolean;
  /** The error for a row that fails it. */
  error(row: Readonly<Values>): Error;
}

/** A concern's part in a delete. Each function needs a transaction, and all but `lock` make the call read its rows first. */
export interface DeleteSteps {
  /** A call of one statement on one row has it in that statement. Any other call tests it once the rows are locked. */
  guard?: Guard;
  /** Other writes that the call is going to make. Their locks are taken together with its own, in the one order. */
  alongside?(tx: Transaction): Promise<readonly Plan[]>;
  /** Runs before any row is locked. */
  lock?(tx: Transaction): Promise<unknown>;
  /**
   * In the place of `lock`, for locks that only keep calls from deadlocking, and so need no transaction. A write that is
   * one statement takes them by `condition`, which is always true. Any other runs `lock`, and `.values` takes none.
   */
  queue?: { condition(): SQL; lock(tx: Transaction): Promise<unknown> };
  /** Locks other rows that the write will touch, such as parents: after every `lock`, and before the targeted rows. */
  lockRelated?(tx: Transaction): Promise<unknown>;
  /** Sees the locked rows, even if there are none, before any hook does and again after. It may throw or call `retry`. */
  check?(tx: Transaction, changes: readonly RowChange[]): unknown;
  /** Runs between the before-hook and the write. */
  fill?(tx: Transaction, changes: readonly RowChange[]): unknown;
  followUp?(tx: Transaction, changes: readonly RowChange[]): Promise<unknown>;
}

/** A concern's part in an update. `set` alone keeps it one statement. */
export interface UpdateSteps extends DeleteSteps {
  /** More to set in every row. */
  set?: Values;
  collision?: Collision<RowChange>;
  /** Runs after every concern's follow-up, and before the after-hook. */
  finish?(tx: Transaction, changes: readonly RowChange[]): Promise<unknown>;
}

/** A write that has been planned and has not run, for a call of several writes. It runs once, in one transaction. */
export interface Plan<TWrite extends Write = Write> {
  readonly write: TWrite;
  /** Takes the locks of this write and of the others, rows included, in the one order. It writes nothing. */
  lock(tx: Transaction, ...others: readonly Plan[]): Promise<void>;
  /** Runs it, with its hooks, and gives the rows. */
  run(tx: Transaction): Promise<Values[]>;
  /** Runs it, and gives the number of rows. */
  count(tx: Transaction): Promise<number>;
  /** For a verb that finds nothing to change: it still throws where a guard fails, as for a stale version. */
  checkGuards(tx: Transaction): Promise<void>;
}
