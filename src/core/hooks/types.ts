import type { PgTable } from 'drizzle-orm/pg-core';
import type { Transaction } from '../../drizzle/database.js';
import type { ScopeContext } from '../scope/scope.js';
import type { DetailsOf, EventsOf, RowOf } from '../types.js';
import type { Changes, ChangeValues, NewRow } from '../values/values.js';
import type { Validator } from '../write/hooks.js';

/** What every hook gets. */
export interface HookCall<TEvent extends string = string> {
  /** Use it for every query, so that they are undone with the call. It has the caller's scope. */
  tx: Transaction;
  event: TEvent;
  /** The call's own `actor`, or else the scoped database's. */
  actor: ScopeContext['actor'];
  /** The scoped database's context, with `actor` on top. */
  context: ScopeContext;
  /**
   * Runs the callback once, after the outermost commit, and never if this write is rolled back. It throws `ConfigError`
   * in a transaction that a plain database has opened.
   */
  afterCommit(callback: () => unknown): void;
}

interface RowsCall<TTable extends PgTable, TEvent extends string> extends HookCall<TEvent> {
  /** The rows that change. */
  rows: RowOf<TTable>[];
}

interface TargetedCall<TTable extends PgTable, TEvent extends string> extends RowsCall<TTable, TEvent> {
  /** The same rows, in the same order, as they were before the write. */
  previous: RowOf<TTable>[];
}

interface Erasing {
  /** Set for `eraseRows` and for a delete with `erase`. The hook should then keep no copy of the old values. */
  erase?: true;
}

type AfterCall<TTable extends PgTable, TEvent extends string> = TEvent extends 'create'
  ? RowsCall<TTable, TEvent> & { previous?: undefined }
  : TargetedCall<TTable, TEvent> & (TEvent extends 'update' | 'hardDelete' ? Erasing : DetailsOf<TTable, TEvent>);

type BeforeCall<TTable extends PgTable, TEvent extends string> = AfterCall<TTable, TEvent> &
  (TEvent extends 'hardDelete'
    ? unknown
    : {
        /** What the call sets in each row, in the order of `rows`: values or SQL. Concerns add theirs later. */
        changes: Readonly<ChangeValues<TTable>>[];
      });

/** A hook that suits any event but `beforeCreate`. It runs once per call, inside its transaction. */
export type Hook<TTable extends PgTable> = (call: { rows: RowOf<TTable>[]; tx: Transaction }) => unknown;

type TargetedEvent<TTable> = 'update' | 'hardDelete' | EventsOf<TTable>;

/** What `withHooks` takes. */
export type Hooks<TTable extends PgTable> = {
  validateCreate?: Validator<NewRow<TTable>>;
  validateUpdate?: Validator<Changes<TTable>>;
  beforeCreate?: (call: HookCall<'create'> & { values: NewRow<TTable>[] }) => unknown;
} & {
  [E in TargetedEvent<TTable> as `before${Capitalize<E>}`]?: (call: BeforeCall<TTable, E>) => unknown;
} & {
  [E in 'create' | TargetedEvent<TTable> as `after${Capitalize<E>}`]?: (call: AfterCall<TTable, E>) => unknown;
} & ('change' extends EventsOf<TTable>
    ? unknown
    : {
        /** Runs for a write of any event, after that event's own hooks. */
        afterChange?: (call: AfterCall<TTable, 'create' | TargetedEvent<TTable>>) => unknown;
      });

/** The last argument of `withHooks`. */
export interface HookOptions {
  /** A later call with this name replaces these hooks, so a module that a dev server reloads does not add them twice. */
  name?: string | undefined;
  /** Gets what an `afterCommit` callback of these hooks throws. Without it the error goes to `console.error`. */
  onAfterCommitError?: ((error: unknown) => unknown) | undefined;
}
