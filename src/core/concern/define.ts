import type { PgTable } from 'drizzle-orm/pg-core';
import type { Builder } from '../../drizzle/builders.js';
import { isColumn, isTable } from '../../drizzle/tables.js';
import { ConfigError } from '../errors.js';
import { fixKey } from '../scope/context.js';
import { shared } from '../shared.js';
import type { Attached, ColumnOptions, Tag, Tagged } from '../types.js';
import { buildColumnSet, resolveOptions, wrapBuilder } from './column-set.js';
import type { Applied, AppliedToTable, ConcernDefinition, Roles } from './definition.js';
import { appliedIn, appliedToColumn, attachedTo, type Instance, labelOf, repeats, setAttached } from './instances.js';
import { modelOf } from './model.js';

type IsSingle<TRoles, TRole = keyof TRoles> = TRole extends unknown
  ? [keyof TRoles] extends [TRole]
    ? true
    : false
  : never;

type SetOptions<TRoles, TOptions> = Partial<TOptions> &
  (IsSingle<TRoles> extends true ? ColumnOptions : { [R in keyof TRoles]?: ColumnOptions });

type GivenFor<TRoles, TRole, TGiven> = IsSingle<TRoles> extends true ? TGiven : TGiven[TRole & keyof TGiven];

type Option<TGiven, TName extends string, TKind, TDefault> = [TGiven] extends [never]
  ? TDefault
  : TGiven extends { [K in TName]: infer TValue extends TKind }
    ? TValue
    : TDefault;

type SetOf<TRoles, TGiven, TTag> = {
  [R in keyof TRoles as Option<GivenFor<TRoles, R, TGiven>, 'key', string, R>]: Tagged<
    Option<GivenFor<TRoles, R, TGiven>, 'column', Builder, NonNullable<TRoles[R]>>,
    TTag
  >;
};

/** `TTagged` where the tag says more than the concern's name, and otherwise the user's own type as it was. */
type IfTelling<TTag, TTagged, TPlain> = TTag[keyof TTag] extends { event: never; fills: false; hidden: false }
  ? TPlain
  : TTagged;

/** What `defineConcern` gives: the column set, and the way from a table back to the concern. */
export interface Concern<TRoles extends Roles = Roles, TOptions = object, TTag = unknown> {
  /** The column set, to spread into `pgTable`. It takes the concern's options and the usual column options. */
  columns<const TGiven extends SetOptions<TRoles, TOptions> = never>(
    options?: TGiven,
  ): NoInfer<SetOf<TRoles, TGiven, TTag>>;
  /** The same, for a column set whose options decide its types and which so declares them itself. */
  columnsAs<TSet>(options: object | undefined): TSet;
  /** Puts the concern on one builder of the user's, in the role `column`, as `normalized` does. */
  wrap<TBuilder extends Builder>(
    builder: TBuilder,
    options?: Partial<TOptions>,
  ): IfTelling<TTag, Tagged<TBuilder, TTag>, TBuilder>;
  /** Puts a concern that has no columns on a table. The same declaration twice is one. The result's type has its events. */
  attach<TTable extends PgTable>(
    table: TTable,
    options?: Partial<TOptions>,
  ): IfTelling<TTag, Attached<TTable, TTag>, TTable>;
  /** The concern on whatever a condition was given. `key` picks one where there are several. */
  on(source: object, key?: PropertyKey): Applied<TRoles, TOptions>;
  /** The concern on a table, for verbs and finders. `key` picks one where there are several. */
  onTable(table: PgTable, key?: PropertyKey): AppliedToTable<TRoles, TOptions>;
  /** Every use of the concern on a table, which may be none. */
  allOn(table: PgTable): AppliedToTable<TRoles, TOptions>[];
  /**
   * State of the concern's that every copy of its module sees, such as one that a dev server has loaded again.
   * It is made on first use. Copies may be of different releases, so a new shape needs a new `name`.
   */
  shared<T>(name: string, create: () => T): T;
}

/**
 * Defines a concern: its columns, indexes, checks and steps in the write pipeline.
 *
 * @example
 * const pinning = defineConcern({ name: 'pin', columns: () => ({ pinnedAt: timestamp() }), events: ['pin'] });
 * export const pinColumn = pinning.columns;
 */
export function defineConcern<
  TName extends string,
  TRoles extends Roles = Record<never, never>,
  TOptions = object,
  TEvent extends string = never,
  TFills extends boolean = false,
  THidden extends boolean = false,
>(
  typed: ConcernDefinition<TName, TRoles, TOptions, TEvent, TFills, THidden>,
): Concern<TRoles, TOptions, Tag<TName, TEvent, TFills, THidden>> {
  const definition = typed as unknown as ConcernDefinition;
  if (!definition?.name) throw new ConfigError('defineConcern needs a name.');
  if (definition.partitions) fixKey(definition.name);
  const allOn = (table: PgTable): AppliedToTable[] =>
    modelOf(table).concerns.filter(({ name }) => name === definition.name);
  const onTable = (table: PgTable, key?: PropertyKey): Applied =>
    pick(definition, allOn(table), key, modelOf(table).name);
  const columns = (options: object = {}): unknown => buildColumnSet(definition, options);
  return {
    columns,
    columnsAs: columns,
    allOn,
    onTable,
    shared: <T>(name: string, create: () => T): T => shared(`${definition.name}.${name}`, create),
    wrap: (builder: Builder, options: object = {}): Builder => wrapBuilder(definition, builder, options),
    attach: (table: PgTable, options: object = {}): PgTable => attach(definition, table, options),
    on(source: object, key?: PropertyKey): Applied {
      if (isTable(source)) return onTable(source, key);
      if (isColumn(source)) return appliedToColumn(definition, source);
      return pick(definition, appliedIn(source ?? {}, definition.name), key, 'This query');
    },
  } as Concern<TRoles, TOptions, Tag<TName, TEvent, TFills, THidden>>;
}

function attach(definition: ConcernDefinition, table: PgTable, given: object): PgTable {
  modelOf(table);
  const instance: Instance = { definition, options: resolveOptions(definition, given, []), roles: [] };
  const before = attachedTo(table);
  setAttached(table, [...before.filter((other) => !repeats(other, instance)), instance]);
  try {
    modelOf(table);
  } catch (refusal) {
    setAttached(table, before);
    throw refusal;
  }
  return table;
}

function pick(definition: ConcernDefinition, all: Applied[], key: PropertyKey | undefined, place: string): Applied {
  const found = key === undefined ? all : all.filter(({ keys }) => Object.values(keys).includes(key as string));
  if (found.length === 1) return found[0]!;
  const label = labelOf(definition);
  if (all.length === 0) throw new ConfigError(`${place} has no ${label}(). Add it, and select its columns.`);
  const keys = all.map((applied) => Object.values(applied.keys)[0]).join(', ');
  throw new ConfigError(`${place}: say which ${label}() is meant. Use one of these keys: ${keys}.`);
}
