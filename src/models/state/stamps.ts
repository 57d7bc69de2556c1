import { isSQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type {
  AppliedToTable,
  Builder,
  ColumnOptions,
  CreateSteps,
  Tag,
  Tagged,
  TimestampBuilder,
  UpdateSteps,
  UpdateWrite,
  Values,
} from '../../toolkit/index.js';
import { allOf, stamp } from '../../toolkit/index.js';
import { initialState } from './machine.js';
import type { RuleOptions } from './rules.js';

/** The states that get a time column: a list, or column options by state. */
export type Stamps<TState extends string> = readonly TState[] | { readonly [S in TState]?: ColumnOptions };

export type Options = RuleOptions & { stamps: Stamps<string> };
export type Roles = { state: Builder } & Record<string, Builder>;
type Machine = AppliedToTable<Roles, Options>;

type CamelCase<TName extends string> = TName extends `${infer THead}${'_' | '-' | ' '}${infer TTail}`
  ? `${THead}${Capitalize<CamelCase<TTail>>}`
  : TName;

export type ByState<TStamps> = TStamps extends readonly string[] ? Record<TStamps[number], object> : TStamps;

export type StampColumns<TStamps> = {
  -readonly [S in keyof TStamps as TStamps[S] extends { key: infer TKey extends string }
    ? TKey
    : `${CamelCase<S & string>}At`]: Tagged<
    TStamps[S] extends { column: infer TColumn } ? TColumn : TimestampBuilder,
    Tag<'stateStamp'>
  >;
};

/** The column options of each stamp, by state. */
export function stampsOf(stamps: Stamps<string> | undefined): [string, ColumnOptions | undefined][] {
  return Array.isArray(stamps) ? stamps.map((state) => [state, {}]) : Object.entries(stamps ?? {});
}

export function stampRole(state: string): string {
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

export function stampNewRows(self: Machine): CreateSteps | undefined {
  if (stampsOf(self.options.stamps).length === 0) return undefined;
  return {
    assign(values) {
      const { [self.keys.state]: state = initialState(self.options) } = values;
      return stampsFor(self, state, values);
    },
  };
}

export function stampChangedRows(self: Machine, { set, varies }: UpdateWrite): UpdateSteps | undefined {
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
}
