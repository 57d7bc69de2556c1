import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import type {
  AppliedToTable,
  Builder,
  CreateSteps,
  CreateWrite,
  Model,
  UpdateSteps,
  UpdateWrite,
  Values,
} from '../../toolkit/index.js';
import {
  allOf,
  codecOf,
  defineConcern,
  describeColumn,
  invalid,
  ScopeError,
  ValidationError,
} from '../../toolkit/index.js';
import { initialState, type StateOptions } from './machine.js';

/** The keys of the columns that cannot change, by the state that freezes them. */
export type Frozen<TState extends string = string> = { readonly [S in TState]?: readonly string[] };

export type RuleOptions = StateOptions & { frozen: Frozen };

interface Settings {
  strict: boolean;
  initial: string;
  /** By state. */
  frozen: Readonly<Record<string, readonly string[]>>;
}

type Rules = AppliedToTable<{ column: Builder }, Settings>;

/** These write other rows than the targeted ones, with statements of their own, which no rule here would see. */
const UNFREEZABLE = ['position', 'rank', 'counter'];

export function checkRules({ states, frozen }: RuleOptions, refuse: (problem: string) => never): void {
  if (typeof frozen !== 'object' || frozen === null || Array.isArray(frozen))
    refuse('frozen must list columns by state, such as { issued: ["total"] }.');
  for (const [state, keys = []] of Object.entries(frozen)) {
    if (!states.includes(state)) refuse(`frozen.${state} must name a state. Use one of: ${states.join(', ')}.`);
    if (!Array.isArray(keys) || keys.some((key) => typeof key !== 'string'))
      refuse(`frozen.${state} must be a list of column keys.`);
  }
}

function frozenKeysOf({ frozen }: Settings): string[] {
  return [...new Set(Object.values(frozen).flat())];
}

function ownersOf({ concerns }: Model, key: string): Model['concerns'] {
  return concerns.filter(({ keys }) => Object.values(keys).includes(key));
}

function checkColumns({ model, keys, options, refuse }: Rules): void {
  for (const key of frozenKeysOf(options)) {
    if (!Object.hasOwn(model.columns, key))
      refuse(`({ frozen: "${key}" }) names no column. Use one of: ${Object.keys(model.columns).join(', ')}.`);
    if (key === keys.column) refuse(`cannot freeze ${key}, the state itself. Use strict: true.`);
    const isKept = ownersOf(model, key).some(
      (owner) => UNFREEZABLE.includes(owner.name) || (owner.name === 'actor' && owner.keys.updatedBy === key),
    );
    const { generated, setsOnUpdate } = describeColumn(model.columns[key]!);
    if (isKept || generated || setsOnUpdate) refuse(`cannot freeze ${key}, which changes by itself. Leave it out.`);
  }
}

/** The column holds exactly this value. It gives nothing where only the stored row can tell. */
function holdsAlready({ model }: Rules, key: string, value: unknown): SQL | undefined {
  const column = model.columns[key]!;
  const { kind, mode, customType } = describeColumn(column);
  const isOpaque = customType || ownersOf(model, key).some(({ definition }) => definition.opaque);
  // SQL may give another value each time, and an opaque column, such as an encrypted one, another stored form.
  if (isSQLWrapper(value) || isOpaque || ['json', 'array', 'other'].includes(kind)) return undefined;
  const given = codecOf(column).toSql(value);
  if (kind === 'text') return sql`${column} collate "C" is not distinct from ${given}`;
  const stored = kind === 'timestamp' && !mode ? sql`date_trunc('milliseconds', ${column})` : column;
  return sql`${stored} is not distinct from ${given}`;
}

function isSameData(a: unknown, b: unknown): boolean {
  if (a instanceof Date && b instanceof Date) return Object.is(a.getTime(), b.getTime());
  const isData = (value: unknown): value is Values => Array.isArray(value) || value?.constructor === Object;
  if (!isData(a) || !isData(b)) return Object.is(a, b);
  return (
    Array.isArray(a) === Array.isArray(b) && Object.keys({ ...a, ...b }).every((key) => isSameData(a[key], b[key]))
  );
}

/** Whether two rows agree on the key. A value of a class, such as bytes, is compared by its stored text. */
function agree({ model }: Rules, key: string, a: Readonly<Values>, b: Readonly<Values>): boolean {
  if (isSameData(a[key], b[key])) return true;
  const { toText } = codecOf(model.columns[key]!);
  const text = toText(a[key]);
  return text !== undefined && text === toText(b[key]);
}

/** Those of the keys that a row cannot change in this state. */
function fixedIn({ keys, options: { frozen } }: Rules, state: unknown, touched: readonly string[]): string[] {
  const listed = Object.hasOwn(frozen, state as string) ? frozen[state as string]! : [];
  return touched.filter((key) => key === keys.column || listed.includes(key));
}

function refusal(self: Rules, state: unknown, changed: readonly string[]): Error {
  return new ValidationError(
    changed.map((field) => ({
      field,
      message:
        field === self.keys.column
          ? 'can only change by a transition'
          : `cannot change in the state ${JSON.stringify(state)}`,
    })),
  );
}

/** The rules as a condition of the UPDATE itself, which keeps an edit of one row to one statement. */
function asGuard(self: Rules, write: UpdateWrite, touched: readonly string[]): UpdateSteps | undefined {
  const { columns, keys, options } = self;
  // A hook may change the state after a guard is tested, and a verb may pass over a row that would fail it.
  if (write.targets?.length !== 1 || write.hooked || write.where !== write.reach || write.varies(...touched))
    return undefined;
  const conditions: SQL[] = [];
  for (const key of touched) {
    const same = holdsAlready(self, key, write.set[key]);
    if (!same) return undefined;
    const states = Object.keys(options.frozen).filter((state) => options.frozen[state]!.includes(key));
    conditions.push(key === keys.column ? same : sql`(${columns.column}::text in ${states}) is not true or ${same}`);
  }
  const error = (row: Readonly<Values>): Error => {
    const fixed = fixedIn(self, row[keys.column], touched);
    const changed = fixed.filter((key) => !agree(self, key, row, write.set));
    return refusal(self, row[keys.column], changed.length > 0 ? changed : fixed);
  };
  return { guard: { where: allOf(...conditions)!, rowOnly: true, error } };
}

function update(self: Rules, write: UpdateWrite): UpdateSteps | undefined {
  const { keys, options } = self;
  checkColumns(self);
  // A number is part of issuing a document, and the duty to erase personal data does not end when one is issued.
  const passesFreeze = write.event === 'assignNumber' || write.erases;
  const watched = [
    ...(options.strict && write.event !== 'transition' ? [keys.column] : []),
    ...(passesFreeze ? [] : frozenKeysOf(options)),
  ];
  const touched = watched.filter((key) => write.touches(key));
  if (touched.length === 0) return undefined;
  return (
    asGuard(self, write, touched) ?? {
      async followUp(_, changes) {
        for (const { before, after } of changes) {
          const changed = fixedIn(self, before[keys.column], touched).filter(
            (key) => !agree(self, key, before, after!),
          );
          if (changed.length > 0) throw refusal(self, before[keys.column], changed);
        }
      },
    }
  );
}

/** The stored rows are checked, since a hook or SQL may give the state, and an upsert asks about rows that exist too. */
function create(self: Rules, { values }: CreateWrite): CreateSteps | undefined {
  const { keys, options } = self;
  checkColumns(self);
  const startsElsewhere = (row: Values): boolean =>
    row[keys.column] !== undefined && row[keys.column] !== options.initial;
  if (!options.strict || !values.some(startsElsewhere)) return undefined;
  return {
    async followUp(_, rows) {
      if (rows.some(startsElsewhere))
        throw invalid(keys.column, `must be ${JSON.stringify(options.initial)} in a new row`);
    },
  };
}

/** A concern of its own on the state's column, so that a machine without rules keeps its ordinary writes. */
const rules = /* @__PURE__ */ defineConcern({
  name: 'stateRules',
  label: 'stateColumn',
  options: { strict: false, initial: '', frozen: {} } as Settings,
  watches: frozenKeysOf,
  indexes(self: Rules) {
    checkColumns(self);
    return [];
  },
  scopedValues({ keys, options }, _, given, event, proposed) {
    const isAllowed = event === 'create' && given[keys.column] === options.initial;
    const watched = [
      ...(options.strict && !isAllowed ? [keys.column] : []),
      ...(event === 'update' ? frozenKeysOf(options) : []),
    ];
    const key = watched.find((each) => given[each] !== undefined || proposed?.includes(each));
    if (key === undefined) return undefined;
    const instead = key === keys.column ? 'transition()' : 'updateRows(), a managed database';
    throw new ScopeError(
      `An ordinary write of ${key} cannot keep the rules of stateColumn(). Use ${instead}, or unscoped(db).`,
    );
  },
  create,
  update,
});

/** Puts `strict` and `frozen` on the state's column. */
export function withRules(builder: Builder, options: RuleOptions): Builder {
  const frozen = Object.entries(options.frozen).filter(([, keys]) => keys?.length) as [string, string[]][];
  if (!options.strict && frozen.length === 0) return builder;
  return rules.wrap(builder, {
    strict: Boolean(options.strict),
    initial: initialState(options),
    frozen: Object.fromEntries(frozen),
  });
}
