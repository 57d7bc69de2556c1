import { type Column, isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import { check, type PgColumn, text } from 'drizzle-orm/pg-core';
import {
  type AppliedToTable,
  adjustColumn,
  allOf,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  type ConcernKeys,
  ConfigError,
  type DefaultedBuilder,
  defineConcern,
  describeColumn,
  type NotNullBuilder,
  stamp,
  type Tag,
  type Tagged,
  type TextEnumBuilder,
  type TimestampBuilder,
  type TypedBuilder,
  timeColumn,
  type Values,
} from '../../toolkit/index.js';
import { checkMachine, initialState, type StateOptions } from './machine.js';

/** The states that get a time column: a list, or column options by state. */
type Stamps<TState extends string> = readonly TState[] | { readonly [S in TState]?: ColumnOptions };

type Options = StateOptions & { stamps: Stamps<string> };
type Roles = { state: Builder } & Record<string, Builder>;
type Machine = AppliedToTable<Roles, Options>;

type CamelCase<TName extends string> = TName extends `${infer THead}${'_' | '-' | ' '}${infer TTail}`
  ? `${THead}${Capitalize<CamelCase<TTail>>}`
  : TName;

type ByState<TStamps> = TStamps extends readonly string[] ? Record<TStamps[number], object> : TStamps;

type StampColumns<TStamps> = {
  -readonly [S in keyof TStamps as TStamps[S] extends { key: infer TKey extends string }
    ? TKey
    : `${CamelCase<S & string>}At`]: Tagged<
    TStamps[S] extends { column: infer TColumn } ? TColumn : TimestampBuilder,
    Tag<'stateStamp'>
  >;
};

type StateTag<TEvent> = Tag<'state', 'transition'> & {
  readonly transitions: TEvent;
  readonly '~state': { details: { move: TEvent } };
};

type StateColumnOf<T> = T extends Column ? T : T[ConcernKeys<T, 'state'> & keyof T];

// The columns of `pgTable`'s third argument carry no types, so there any text compiles.
type OrAnyText<T, TKnown> = [StateColumnOf<T>] extends [never] ? string : TKnown;

/** The states of a table, or the values of an enum column. */
export type StateOf<T> = OrAnyText<T, StateColumnOf<T> extends { _: { data: infer TData } } ? TData & string : never>;

/** The events of a table's state machine. */
export type StateEventOf<T> = OrAnyText<
  T,
  StateColumnOf<T> extends { _: { driverParam: { transitions: infer TEvent extends string } } } ? TEvent : never
>;

/** A state as an SQL literal. A semicolon is escaped too, since drizzle-kit 0.31 cuts a CHECK short at one. */
function literal(state: string): string {
  const quoted = `'${state.replaceAll("'", "''")}'`;
  return /[\\;]/.test(state) ? `E${quoted.replaceAll('\\', '\\\\').replaceAll(';', '\\073')}` : quoted;
}

/** The column is one of the states. They are written out, since DDL takes no parameters. */
export function amongStates(column: PgColumn, states: readonly string[]): SQL {
  return sql`${column} in (${sql.raw(states.map(literal).join(', '))})`;
}

function ownColumn(options: StateOptions): Builder {
  const initial = initialState(options);
  const column = text({ enum: options.states as [string] }).notNull();
  // drizzle-kit 1.0 doubles a backslash in a default that it quotes itself.
  return column.default(initial?.includes('\\') ? sql.raw(literal(initial)) : initial);
}

/** The column options of each stamp, by state. */
function stampsOf(stamps: Stamps<string> | undefined): [string, ColumnOptions | undefined][] {
  return Array.isArray(stamps) ? stamps.map((state) => [state, {}]) : Object.entries(stamps ?? {});
}

function stampRole(state: string): string {
  return `${String(state).replace(/[-_ ]+(.?)/g, (_, letter: string) => letter.toUpperCase())}At`;
}

/**
 * The stamps that a write of `state` sets, other than those among the caller's `values`.
 * `stored` is given for an update in which a row may be in that state already.
 */
function stampsFor(self: Machine, state: unknown, values: Readonly<Values>, stored?: PgColumn): Values {
  const stamps: Values = {};
  for (const [name] of stampsOf(self.options.stamps)) {
    const key = self.keys[stampRole(name)]!;
    const column = self.model.columns[key]!;
    if (values[key] !== undefined || !(state === name || isSQLWrapper(state))) continue;
    const enters = allOf(
      isSQLWrapper(state) ? sql`(${state}) = ${name}` : undefined,
      stored && sql`${stored} is distinct from ${name}`,
    );
    stamps[key] = enters
      ? sql`case when ${enters} then ${stamp(column)} else ${stored ? column : null} end`
      : stamp(column);
  }
  return stamps;
}

/** What a transition to `state` sets. */
export function entering(self: Machine, state: string): Values {
  return { [self.keys.state]: state, ...stampsFor(self, state, {}) };
}

export const stateMachine = /* @__PURE__ */ defineConcern({
  name: 'state',
  label: 'stateColumn',
  flat: true,
  options: { states: [], default: undefined, transitions: {}, stamps: [] } as Options,
  check(options, refuse) {
    if (typeof options.stamps !== 'object' || !options.stamps) refuse('stamps must be a list of states.');
    const stamped = stampsOf(options.stamps).map(([state]) => state);
    checkMachine(options, stamped, refuse);
    if (new Set(stamped.map(stampRole)).size < stamped.length) refuse('two stamps have the same name.');
  },
  events: ['transition'],
  columns: (options): Roles => ({
    state: ownColumn(options),
    ...Object.fromEntries(stampsOf(options.stamps).map(([state]) => [stampRole(state), timeColumn()])),
  }),
  accepts: { state: ['text', 'enum'], '*': ['timestamp'] },
  prepare(builder, options, role) {
    if (role !== 'state') return builder;
    const { enumValues, default: stored } = describeColumn(builder);
    const missing = enumValues && options.states.find((state) => !enumValues.includes(state));
    if (missing) throw new ConfigError(`stateColumn: the column's enum lacks the state "${missing}". Add it there.`);
    const initial = initialState(options);
    // An adopted column gets its default without a migration.
    return stored === initial ? builder : adjustColumn(builder, { onInsert: () => initial });
  },
  indexes({ columns: { state }, keys, options: { states } }, kit) {
    const index = kit.index(state.name, [keys.state], kit.live);
    if (describeColumn(state).enumValues?.length === states.length) return [index];
    return [index, check(kit.name(`${state.name}_check`), amongStates(state, states))];
  },
  lengths: ({ options }) => ({ state: Math.max(...options.states.map((state) => [...state].length)) }),
  validate({ keys, options: { states } }, values) {
    const state = values[keys.state] ?? null;
    const fits = state === null || isSQLWrapper(state) || states.includes(state as string);
    return fits ? [] : [{ field: keys.state, message: `must be one of: ${states.join(', ')}` }];
  },
  create(self) {
    const assign = (values: Readonly<Values>): Values => {
      const { [self.keys.state]: state = initialState(self.options) } = values;
      return stampsFor(self, state, values);
    };
    return stampsOf(self.options.stamps).length > 0 ? { assign } : undefined;
  },
  update(self, { set, varies }) {
    const { keys, columns, options } = self;
    if (stampsOf(options.stamps).length === 0) return undefined;
    if (!varies(keys.state)) return { set: stampsFor(self, set[keys.state], set, columns.state) };
    // The same SQL for all rows that enter a state, so that they share a statement.
    const byState = new Map<unknown, Values>(options.states.map((state) => [state, stampsFor(self, state, {})]));
    return {
      fill(_, changes) {
        for (const change of changes.filter(({ before, next }) => before[keys.state] !== next[keys.state])) {
          const stamps = Object.entries(byState.get(change.next[keys.state]) ?? {});
          change.set(Object.fromEntries(stamps.filter(([key]) => !change.touches(key))));
        }
      },
    };
  },
});

/**
 * `state`: one of `states`, kept so by a CHECK. Each of `stamps` adds a column, such as `paidAt`, with the time at which
 * the row last entered that state, or NULL where it never has.
 *
 * @example stateColumn({ states: ['pending', 'paid'], transitions: { pay: { from: 'pending', to: 'paid' } } });
 */
export function stateColumn<
  const TState extends string,
  TEvent extends string = never,
  const TStamps extends Stamps<TState> = Record<never, never>,
  TKey extends string = 'state',
  TColumn extends Builder = NotNullBuilder<TextEnumBuilder<TState>>,
>(
  options: StateOptions<TState, TEvent> & ColumnOptions<TKey, TColumn> & { stamps?: TStamps },
): ColumnSet<TKey, DefaultedBuilder<TypedBuilder<TColumn, TState>>, StateTag<TEvent>> &
  NoInfer<StampColumns<ByState<TStamps>>> {
  const stamps = stampsOf(options?.stamps).map(([state, own]) => [stampRole(state), own]);
  return stateMachine.columnsAs({ ...options, ...Object.fromEntries(stamps) });
}
