import type { PgTable } from 'drizzle-orm/pg-core';
import type { Transaction } from '../../drizzle/database.js';
import type { RowChange, Write } from '../concern/steps.js';
import type { Issue } from '../errors.js';
import type { Values } from '../types.js';
import type { OffersShortcut } from './read-and-update.js';

/** The part of Standard Schema (https://standardschema.dev) that validation reads. */
export interface StandardSchema {
  readonly '~standard': { readonly validate: (value: unknown) => StandardResult | Promise<StandardResult> };
}

interface StandardResult {
  readonly value?: unknown;
  readonly issues?:
    | readonly {
        readonly message: string;
        readonly path?: readonly (PropertyKey | { key: PropertyKey })[] | undefined;
      }[]
    | undefined;
}

/** A Standard Schema, whose output is not used, or a function that returns the faults. */
export type Validator<TValues> =
  StandardSchema | ((values: TValues) => readonly Issue[] | undefined | Promise<readonly Issue[] | undefined>);

export type Moment = 'validate' | 'before' | 'after';

/** What hooks learn of a write, beside its rows. */
export interface HookedWrite {
  readonly write: Write;
  /** What the verb sets in every row. A create and a delete have none. */
  readonly given?: Readonly<Values> | undefined;
  /** More for the hooks' argument. */
  readonly details?: Readonly<Values> | undefined;
}

/** What `withHooks` leaves on a table. It brings the code that runs hooks, so a program without hooks has none of it. */
export interface HookRunner extends OffersShortcut {
  hooksAt(moment: Moment, event: string): readonly unknown[];
  beforeCreate(tx: Transaction, write: Write, values: readonly Values[]): Promise<void>;
  /** Gives the rows as the hooks have left them, where `reread` is given. */
  before(
    tx: Transaction,
    of: HookedWrite,
    changes: RowChange[],
    reread: (() => Promise<RowChange[]>) | undefined,
  ): Promise<RowChange[]>;
  /** `previous` may be left out where it is the same as `rows`, as for a delete. */
  after(tx: Transaction, of: HookedWrite, rows: readonly Values[], previous?: readonly Values[]): Promise<void>;
}

export const HOOKS: unique symbol = Symbol.for('drizzle-concerns.hookRunner');

export function hookRunnerOf(table: PgTable): HookRunner | undefined {
  return (table as { [HOOKS]?: HookRunner })[HOOKS];
}

/** The table's hooks for one moment of an event. Those of `afterChange` count for every event. */
export function hooksOf<THook = unknown>(table: PgTable, moment: Moment, event: string): readonly THook[] {
  return (hookRunnerOf(table)?.hooksAt(moment, event) ?? []) as THook[];
}
