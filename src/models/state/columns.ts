import { type Column, isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import { check, type PgColumn, text } from 'drizzle-orm/pg-core';
import {
  adjustColumn,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  type ConcernKeys,
  ConfigError,
  type DefaultedBuilder,
  defineConcern,
  describeColumn,
  type NotNullBuilder,
  type Tag,
  type TextEnumBuilder,
  type TypedBuilder,
  timeColumn,
} from '../../toolkit/index.js';
import { checkMachine, initialState, type StateOptions } from './machine.js';
import { checkRules, type Frozen, withRules } from './rules.js';
import type { ByState, Options, Roles, StampColumns, Stamps } from './stamps.js';
import { stampChangedRows, stampNewRows, stampRole, stampsOf } from './stamps.js';

type StateTag<TEvent> = Tag<'state', 'transition'> & {
  readonly transitions: TEvent;
  readonly '~state': { details: { move: TEvent } };
};

type FrozenReferences<TFrozen> = {
  readonly references: { [S in keyof TFrozen & string as `frozen.${S}`]: TFrozen[S] };
};

type OnlyStates<TFrozen, TState> = { [S in Exclude<keyof TFrozen, TState>]: never };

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

export const stateMachine = /* @__PURE__ */ defineConcern({
  name: 'state',
  label: 'stateColumn',
  flat: true,
  options: { states: [], default: undefined, transitions: {}, stamps: [], strict: false, frozen: {} } as Options,
  check(options, refuse) {
    if (typeof options.stamps !== 'object' || !options.stamps) refuse('stamps must be a list of states.');
    const stamped = stampsOf(options.stamps).map(([state]) => state);
    checkMachine(options, stamped, refuse);
    checkRules(options, refuse);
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
    return withRules(stored === initial ? builder : adjustColumn(builder, { onInsert: () => initial }), options);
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
  create: stampNewRows,
  update: stampChangedRows,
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
  const TFrozen extends Frozen<TState> = Record<never, never>,
>(
  options: StateOptions<TState, TEvent> &
    ColumnOptions<TKey, TColumn> & { stamps?: TStamps; frozen?: TFrozen & NoInfer<OnlyStates<TFrozen, TState>> },
): ColumnSet<
  TKey,
  DefaultedBuilder<TypedBuilder<TColumn, TState>>,
  StateTag<TEvent> & NoInfer<FrozenReferences<TFrozen>>
> &
  NoInfer<StampColumns<ByState<TStamps>>> {
  const stamps = stampsOf(options?.stamps).map(([state, own]) => [stampRole(state), own]);
  return stateMachine.columnsAs({ ...options, ...Object.fromEntries(stamps) });
}
