import type { SQL } from 'drizzle-orm';
import type { PgColumn, PgTable, PgTableExtraConfigValue } from 'drizzle-orm/pg-core';
import type { Builder } from '../../drizzle/builders.js';
import type { ColumnKind } from '../../drizzle/columns.js';
import type { Transaction } from '../../drizzle/database.js';
import type { Issue } from '../errors.js';
import type { ScopeContext, Visibility } from '../scope/scope.js';
import type { Values } from '../types.js';
import type { Condition } from '../values/condition.js';
import type { Change } from '../write/plan-update.js';
import type { ErasureDefinition } from './erasure.js';
import type { IndexKit } from './indexes.js';
import type { Model } from './model.js';
import type { CreateSteps, CreateWrite, DeleteSteps, DeleteWrite, UpdateSteps, UpdateWrite } from './steps.js';

/** A concern's builders by role. A role whose builder is `undefined` gets no column. */
export type Roles = Readonly<Record<string, Builder | undefined>>;

/** A concern as it stands on one table, alias or subquery. */
export interface Applied<TRoles extends Roles = Roles, TOptions = object> {
  readonly name: string;
  /** The concern's columns, by role. */
  readonly columns: { readonly [R in keyof TRoles]: PgColumn | Extract<TRoles[R], undefined> };
  /** Their keys on the table and its rows, by role. */
  readonly keys: { readonly [R in keyof TRoles]: string | Extract<TRoles[R], undefined> };
  readonly options: Readonly<TOptions>;
  /** Throws a `ConfigError` that names the table and the concern. */
  refuse(problem: string): never;
}

/** A concern on a whole table, which is what its steps get. */
export interface AppliedToTable<TRoles extends Roles = Roles, TOptions = object> extends Applied<TRoles, TOptions> {
  readonly table: PgTable;
  readonly model: Model;
}

/** Something wrong in a live database. Neither text holds users' data. */
export interface Finding {
  /** A stable name for the kind of problem, such as `'blank_slug'`. */
  code: string;
  problem: string;
  fix: string;
}

/** What a concern offers for a column whose values SQL cannot compare. Values are normalised, and are not NULL. */
export interface Opaque {
  /** One text for all equal values. */
  identify(value: unknown): string;
  /** Whether `prepareMatch` has work to do at present. A managed database then runs a conflict clause as an upsert. */
  hasOtherForms?(): boolean;
  /** Runs before an upsert looks for these values by equality. `run` gives a transaction, and the rows that may match. */
  prepareMatch(
    run: (work: (tx: Transaction, within: SQL | undefined) => Promise<unknown>) => Promise<unknown>,
    values: readonly unknown[],
  ): Promise<void>;
}

/** A function that compares as a method does, so that a definition of any roles passes for the general one. */
type Method<TArgs extends unknown[], TResult> = { call(...args: TArgs): TResult }['call'];

/** What a copy of a row gets from one concern. */
export interface Copying {
  /** The keys of those of its columns that keep their values. The others start as in a new row. */
  keep?: readonly string[];
  /** Values for the copy of this row. The caller's come first. */
  values?(source: Readonly<Values>): Values | undefined;
  /** The order in which the copies of several rows are created. */
  order?: readonly SQL[];
}

/** What `defineConcern` takes. Only `name` is required. */
export interface ConcernDefinition<
  TName extends string = string,
  TRoles extends Roles = Roles,
  TOptions = object,
  TEvent extends string = string,
  TFills extends boolean = boolean,
  THidden extends boolean = boolean,
> {
  /** Tells the concern from all others, at run time and in the types. */
  name: TName;
  /** The function that users call, for messages: `'slugColumn'`. */
  label?: string;
  /** Every option, with its default. An option whose default is a boolean must be one. */
  options?: TOptions;
  /** Checks the options when the column set is called. `refuse` throws a `ConfigError`. */
  check?(options: TOptions, refuse: (problem: string) => never): void;

  /** Fresh, nameless builders by role. A role is also the default key. */
  columns?(options: TOptions): TRoles;
  /** Default keys that differ from their roles. */
  keys?: Readonly<Record<string, string>>;
  /** Whether `key`, `name` and `column` stand flat, for the first role. The default is true for a single column. */
  flat?: boolean;
  /** The kinds of column that users may bring, by role. `'*'` stands for every other role. */
  accepts?: Readonly<Record<string, readonly ColumnKind[]>>;
  /** Finishes a builder, be it the concern's own or the user's. */
  prepare?(builder: Builder, options: TOptions, role: string): Builder;
  /** Normalises a value other than NULL, once: in helpers, ordinary writes and comparisons. */
  normalize?(value: unknown, options: TOptions, role: string): unknown;
  /** Helpers fill the columns, so `createRow` does not ask for them. */
  fills?: TFills;
  /** Turns `fills` off for the options under which the values are the caller's. */
  leavesBlank?(options: TOptions): boolean;
  /** The columns stay out of lists, logs and `publicColumns`. */
  hidden?: THidden;
  /** Its columns hold something else than their values, such as ciphertexts. Upserts then compare them in the program. */
  opaque?(self: AppliedToTable<TRoles, TOptions>): Opaque;
  /** No request may set the columns, so `defineInput` refuses them as fields. */
  guarded?: boolean;
  /** Its columns are not the caller's to set. A managed update passes over them, so that `set` can take a whole row. */
  readOnly?: boolean;
  /**
   * Whether `revertTo` puts its columns back. The default is true, unless it `fills`, `partitions`, or is `guarded` or
   * `readOnly`. `'own'` is for a value that other rows' writes shift: only the row's own changes to it are undone.
   */
  reverts?: boolean | 'own';

  /**
   * What its columns hold in a copy from `duplicateRow`: their values, or those of a new row. The default is `'reset'`
   * for a column set with `events`, `fills`, `guarded`, `hidden` or `readOnly`, and otherwise `'keep'`.
   */
  copy?: 'keep' | 'reset' | Method<[self: AppliedToTable<TRoles, TOptions>], Copying>;

  /** A table may have the concern more than once. */
  multiple?: boolean;
  /** The names of concerns that the table must have too. Their steps run first. */
  requires?: readonly string[];
  /** The names of concerns that cannot share a table with this one. */
  excludes?: readonly string[];
  /** The keys of other columns that it reads, by the option that names them. Their concerns' steps run first. */
  references?(options: TOptions): Readonly<Record<string, string | readonly string[] | undefined>>;
  /** The keys of other columns that its steps write row by row. The concerns that watch them have their turn later. */
  writes?(options: TOptions): readonly string[];
  /** The tables whose rows it locks before this table's, where no foreign key says so. */
  parents?(self: AppliedToTable<TRoles, TOptions>): readonly PgTable[];
  /** The events of its verbs, for which `withHooks` takes hooks. */
  events?: readonly TEvent[];
  indexes?(self: AppliedToTable<TRoles, TOptions>, kit: IndexKit): PgTableExtraConfigValue[];
  /** The other tables that it reads or writes, which `checkDatabase` checks along with this one. */
  tables?(self: AppliedToTable<TRoles, TOptions>): readonly PgTable[];
  /** The most characters that it writes, by role. `checkDatabase` reports a column that holds fewer. */
  lengths?(self: AppliedToTable<TRoles, TOptions>): Readonly<Record<string, number | undefined>>;
  /** Looks for rows that break the concern, for `checkDatabase`. Its columns, `references` and `tables` exist by then. */
  diagnose?(self: AppliedToTable<TRoles, TOptions>, db: Transaction): Promise<Finding[]>;

  /** The rows that count as present. Verbs and finders pass over the others unless given `withDeleted`. */
  live?(self: Applied<TRoles, TOptions>): Condition<Values>;
  /** The rows that a scoped database shows. `lifted` is what the query goes without, for a scope that reads other tables. */
  defaultScope?(self: AppliedToTable<TRoles, TOptions>, context: ScopeContext, lifted?: Visibility): SQL | undefined;
  /** Whether `defaultScope` has more rows for a read, which it tells by `shared`, than for a write. */
  shares?(self: Applied<TRoles, TOptions>): boolean;
  /**
   * Values for its own columns in a scoped database's ordinary insert (`'create'`, once a row) or update. `given` holds
   * what the caller wrote for those columns and its `references`: values, SQL or placeholders. It throws to refuse them.
   * `proposed` names those that an upsert sets from `excluded`, which `given` lacks since they have passed as a create.
   */
  scopedValues?(
    self: Applied<TRoles, TOptions>,
    context: ScopeContext,
    given: Readonly<Values>,
    event: 'create' | 'update',
    proposed?: readonly string[],
  ): Values | undefined;
  /** More keys for `scopedValues` to get: columns whose writes it may refuse, and whose values it does not use. */
  watches?(options: TOptions): readonly string[];
  /** Its columns split the table: they lead every index, and every other concern's scope. Its steps run first. */
  partitions?: boolean;
  /** The order of a query that has none. A table can have one concern that gives it. */
  order?(self: Applied<TRoles, TOptions>): SQL[];
  /** What it offers, by name, to functions that work with any of several concerns, as the move verbs do. */
  provides?: Readonly<Record<string, unknown>>;
  /** It only watches writes: its steps run last, and a verb's `.values` form may go around them. */
  observes?: boolean;

  /** Checks the values of a create or the changes of `updateRows`, normalised and not yet filled. */
  validate?(self: AppliedToTable<TRoles, TOptions>, values: Readonly<Values>, event: 'create' | 'update'): Issue[];
  /** Its part in a write. Each returns `undefined` where it has none, which keeps the call one statement. */
  create?(self: AppliedToTable<TRoles, TOptions>, write: CreateWrite): CreateSteps | undefined;
  update?(self: AppliedToTable<TRoles, TOptions>, write: UpdateWrite): UpdateSteps | undefined;
  delete?(self: AppliedToTable<TRoles, TOptions>, write: DeleteWrite): DeleteSteps | undefined;
  /** What it makes from other fields or keeps outside the row, and how an erasure removes that. */
  erasure?: ErasureDefinition<AppliedToTable<TRoles, TOptions>>;
  /** What a managed database runs in the place of an ordinary write. */
  replaces?: {
    /** For a delete. */
    delete?(self: AppliedToTable<TRoles, TOptions>): Change;
    /**
     * For an update that sets one of its columns: changes whose `where`s share no row, and which write all of `set`.
     * `withDeleted` says whether the update, as it stands, reaches the rows that fail its `live`.
     */
    update?(self: AppliedToTable<TRoles, TOptions>, set: Readonly<Values>, reach: { withDeleted: boolean }): Change[];
  };
}
