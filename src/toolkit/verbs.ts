import type { PgTable } from 'drizzle-orm/pg-core';
import type { Concern } from '../core/concern/define.js';
import type { AppliedToTable, Roles } from '../core/concern/definition.js';
import type { ConcernKeys, Having } from '../core/types.js';
import type { ChangeValues } from '../core/values/values.js';
import { changeRows, changeValues } from '../core/write/change.js';
import type { Changed, VerbOptions } from '../core/write/describe.js';
import type { Change } from '../core/write/plan-update.js';
import type { Target } from '../core/write/target.js';
import type { Database } from '../drizzle/database.js';

/** What a verb does to its rows. `defineVerb` adds the event. */
export type VerbChange = Omit<Change, 'event'>;

/** Stands in a verb's options for `key`, whose type depends on the table. */
export interface Keyed {
  key?: PropertyKey;
}

type OptionsOn<TTable, TName extends string, TOptions> = 'key' extends keyof TOptions
  ? Omit<TOptions, 'key'> & {
      /** Picks the column where the table has several. */
      key?: ConcernKeys<TTable, TName>;
    }
  : TOptions;

/** A verb of the concern `TName`, with the arguments that follow its target, and its own options. */
export interface Verb<TName extends string, TArgs extends unknown[] = [], TOptions = unknown> {
  <T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, TName>,
    target: Target<NoInfer<T>>,
    ...rest: [...args: TArgs, options?: VerbOptions<TReturning> & OptionsOn<NoInfer<T>, TName, TOptions>]
  ): Promise<Changed<T, TReturning>>;
  /** The same change for an ordinary `db.update(table).set(...)`. No hook runs. */
  values<T extends PgTable>(
    table: Having<T, TName>,
    ...rest: unknown extends TOptions ? TArgs : [...args: TArgs, options?: OptionsOn<NoInfer<T>, TName, TOptions>]
  ): ChangeValues<T>;
}

/** What `defineVerb` takes. `TGiven` is the caller's arguments, or else the verb's own options. */
export interface VerbDefinition<TSelf, TEvent extends string, TGiven extends unknown[], TKeyed extends boolean> {
  /** One of the concern's `events`. It names the hooks, and the entries of an audit log. */
  event: TEvent;
  /** The verb takes `key`, for a concern that a table may have several times. */
  keyed?: TKeyed;
  /** With `takes`: where no options follow the last argument, that object holds them too. Annotate such a verb's type. */
  inline?: boolean;
  /** What to set, and in which of the targeted rows. */
  change: (self: TSelf, ...given: TGiven) => VerbChange;
  /** The change for `.values`, where that differs: an ordinary update has no `where` and no steps. */
  values?: NoInfer<(self: TSelf, ...given: TGiven) => VerbChange>;
}

type NameIn<TTag> = keyof TTag extends `~${infer TName}` ? TName : never;
type EventIn<TTag> = TTag[keyof TTag] extends { event: infer TEvent extends string } ? TEvent : never;
/** A parameter that is no object cannot be the options, so it is an argument. */
type Takes<TOptions> = unknown extends TOptions
  ? { takes?: 0 }
  : [TOptions] extends [object | undefined]
    ? { takes?: 0 }
    : never;
type WithKey<TOptions, TKeyed> = TKeyed extends true ? TOptions & Keyed : TOptions;

/**
 * Defines a verb: `verb(db, table, target, options?)`, and `verb.values(table)` for an ordinary update.
 * The second parameter of `change` declares the verb's own options.
 *
 * @example
 * export const pin = defineVerb(pinning, {
 *   event: 'pin',
 *   change: ({ columns, keys }) => ({ set: { [keys.pinned]: true }, where: not(columns.pinned) }),
 * });
 */
export function defineVerb<TRoles extends Roles, TSettings, TTag, TOptions = unknown, TKeyed extends boolean = false>(
  concern: Concern<TRoles, TSettings, TTag>,
  definition: NoInfer<Takes<TOptions>> &
    VerbDefinition<AppliedToTable<TRoles, TSettings>, EventIn<TTag>, [options: TOptions], TKeyed>,
): Verb<NameIn<TTag>, [], WithKey<TOptions, TKeyed>>;
/**
 * Defines a verb with arguments: `verb(db, table, target, ...args, options?)`. `takes` is their number.
 *
 * @example
 * export const rate = defineVerb(rating, {
 *   event: 'rate',
 *   takes: 1,
 *   change: ({ keys }, stars: number) => ({ set: { [keys.stars]: stars } }),
 * });
 */
export function defineVerb<
  TRoles extends Roles,
  TSettings,
  TTag,
  TArgs extends unknown[],
  TKeyed extends boolean = false,
>(
  concern: Concern<TRoles, TSettings, TTag>,
  definition: { takes: NoInfer<Required<TArgs>['length']> } & VerbDefinition<
    AppliedToTable<TRoles, TSettings>,
    EventIn<TTag>,
    TArgs,
    TKeyed
  >,
): Verb<NameIn<TTag>, TArgs, WithKey<unknown, TKeyed>>;
export function defineVerb(concern: Pick<Concern, 'onTable'>, definition: object): unknown {
  const {
    event,
    keyed,
    inline,
    takes = 0,
    change,
    values = change,
  } = definition as VerbDefinition<AppliedToTable, string, unknown[], boolean> & { takes?: number };
  const optionsIn = (rest: unknown[]): VerbOptions & Keyed => rest[takes] ?? ((inline && rest[takes - 1]) || {});
  const changeOf = (build: typeof change, table: PgTable, rest: unknown[]): Change => {
    const options = optionsIn(rest);
    const self = concern.onTable(table, keyed ? options.key : undefined);
    return { event, ...(takes ? build(self, ...rest.slice(0, takes)) : build(self, options)) };
  };
  const verb = async (db: Database, table: PgTable, target: Target<PgTable>, ...rest: unknown[]): Promise<unknown> =>
    changeRows(db, table, target, changeOf(change, table, rest), optionsIn(rest));
  verb.values = (table: PgTable, ...rest: unknown[]): unknown => changeValues(table, changeOf(values, table, rest));
  return Object.defineProperty(verb, 'name', { value: event });
}
