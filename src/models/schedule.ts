import { or, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type {
  Applied,
  Builder,
  Changed,
  ChangeValues,
  ColumnOptions,
  ColumnSet,
  ConcernRow,
  Condition,
  Database,
  Having,
  Issue,
  Tag,
  Target,
  TimestampBuilder,
  UpdateSteps,
  Values,
  VerbChange,
  VerbOptions,
} from '../toolkit/index.js';
import {
  allOf,
  defineConcern,
  defineCondition,
  defineVerb,
  invalid,
  momentOf,
  timeColumn,
  timeOf,
  ValidationError,
} from '../toolkit/index.js';

/** New dates for a schedule. `null` clears one, and one that is left out stays. */
export interface ScheduleWindow {
  start?: Date | null | undefined;
  end?: Date | null | undefined;
}

type Side = keyof ScheduleWindow;
type Schedule = Applied<Record<Side, Builder | undefined>>;
type ScheduleTag = Tag<'schedule', 'startSchedule' | 'finishSchedule' | 'reschedule'>;
type ScheduleCondition<T> = Condition<ConcernRow<T, 'schedule'>>;

const SIDES = ['end', 'start'] as const;

const scheduling = /* @__PURE__ */ defineConcern({
  name: 'schedule',
  label: 'scheduleColumns',
  copy: 'keep',
  options: { start: {} as object | false, end: {} as object | false },
  check({ start, end }, refuse) {
    if (start === false && end === false) refuse('start and end cannot both be false.');
  },
  events: ['startSchedule', 'finishSchedule', 'reschedule'],
  columns: ({ start, end }) => ({
    start: start === false ? undefined : timeColumn(),
    end: end === false ? undefined : timeColumn(),
  }),
  keys: { start: 'startsAt', end: 'endsAt' },
  accepts: { start: ['timestamp'], end: ['timestamp'] },
  // The end leads: in time nearly every row has started, and few have not ended.
  indexes: ({ keys }, kit) => [
    kit.index(
      'schedule',
      SIDES.flatMap((side) => keys[side] ?? []),
    ),
  ],
  validate: orderIssues,
  update(self, { event, set, varies }) {
    if (!varies(...Object.values(self.keys).flatMap((key) => key ?? [])))
      return event === 'update' ? keepOrder(self, set) : undefined;
    return {
      async followUp(_, changes) {
        for (const { after } of changes) checkOrder(self, after!);
      },
    };
  },
});

/** `startsAt` and `endsAt`. `start` and `end` each take column options, or `false` for no such column. */
export function scheduleColumns<
  TStartKey extends string = 'startsAt',
  TEndKey extends string = 'endsAt',
  TStart extends Builder = TimestampBuilder,
  TEnd extends Builder = TimestampBuilder,
  THasStart = object,
  THasEnd = object,
>(options?: {
  start?: (ColumnOptions<TStartKey, TStart> | false) & THasStart;
  end?: (ColumnOptions<TEndKey, TEnd> | false) & THasEnd;
}): ColumnSet<THasStart extends false ? never : TStartKey, TStart, ScheduleTag> &
  ColumnSet<THasEnd extends false ? never : TEndKey, TEnd, ScheduleTag> {
  return scheduling.columnsAs(options);
}

function orderIssues({ keys: { start, end } }: Schedule, values: Readonly<Values>): Issue[] {
  const reversed = start && end && timeOf(values[end]) < timeOf(values[start]);
  return reversed ? [{ field: end, message: `must not be before ${start}` }] : [];
}

function checkOrder(self: Schedule, values: Readonly<Values>): void {
  const issues = orderIssues(self, values);
  if (issues.length > 0) throw new ValidationError(issues);
}

/** Where the caller gives one date, only the locked rows can tell whether it is on the right side of the other. */
function keepOrder(self: Schedule, given: Readonly<Values>): UpdateSteps {
  const { start, end } = self.keys;
  checkOrder(self, given);
  if (!start || !end || start in given === end in given || Number.isNaN(timeOf(given[start] ?? given[end]))) return {};
  return {
    check(_, changes) {
      for (const { before } of changes) checkOrder(self, { ...before, ...given });
    },
  };
}

type Test = 'hasCome' | 'hasNotCome' | 'isToCome';

/** The row passes the test of each date that the table has. Where the table lacks the `needed` date, no row does. */
function when<TRow>(
  source: object,
  at: Date | undefined,
  tests: Partial<Record<Side, Test>>,
  needed?: Side,
): Condition<TRow> {
  const self = scheduling.on(source);
  if (needed && !self.columns[needed]) return defineCondition(sql`false`, () => false);
  const parts = SIDES.flatMap((side) =>
    self.columns[side] && tests[side] ? momentOf(self, side)[tests[side]](at) : [],
  );
  return defineCondition(allOf(...parts)!, (row) => parts.every((part) => part.matches(row)));
}

/**
 * Has started, and has not ended, at `at`, which defaults to now. The start counts and the end does not.
 * A NULL start has not begun, and a NULL end never comes.
 *
 * @example db.select().from(offers).where(isActiveAt(offers));
 */
export function isActiveAt<T extends object>(t: Having<T, 'schedule'>, at?: Date): ScheduleCondition<T> {
  return when(t, at, { start: 'hasCome', end: 'hasNotCome' });
}

/** Starts after `at`, and has not ended. A NULL start is not upcoming. */
export function isUpcoming<T extends object>(t: Having<T, 'schedule'>, at?: Date): ScheduleCondition<T> {
  return when(t, at, { start: 'isToCome', end: 'hasNotCome' }, 'start');
}

/** Ends at or before `at`. A NULL end never does. */
export function hasEnded<T extends object>(t: Having<T, 'schedule'>, at?: Date): ScheduleCondition<T> {
  return when(t, at, { end: 'hasCome' }, 'end');
}

function sideAt(self: Schedule, side: Side, at: Date | undefined, event: string): VerbChange {
  const { key, set } = momentOf(self, side, event);
  const change = set(at);
  const steps = keepOrder(self, { [key]: at });
  return { ...change, steps: () => steps };
}

function newWindow(self: Schedule, window: ScheduleWindow): VerbChange {
  const set: Values = {};
  const given: Values = {};
  const differs = SIDES.filter((side) => window?.[side] !== undefined).map((side) => {
    const { column, key, set: setTo } = momentOf(self, side, 'reschedule');
    const date = window[side];
    const change = date === null ? { set: { [key]: null }, where: sql`${column} is not null` } : setTo(date, side);
    Object.assign(set, change.set);
    given[key] = date;
    return change.where;
  });
  if (differs.length === 0) throw invalid('start', 'or end must be given');
  const steps = keepOrder(self, given);
  return { set, where: or(...differs), steps: () => steps };
}

/** Sets the start to `at`. With none it is now, and a start that has passed stays. */
export const startSchedule = /* @__PURE__ */ defineVerb(scheduling, {
  event: 'startSchedule',
  change: (self, { at }: { at?: Date }) => sideAt(self, 'start', at, 'startSchedule'),
});

/** Sets the end to `at`. With none it is now, even before the start, and an end that has passed stays. */
export const finishSchedule = /* @__PURE__ */ defineVerb(scheduling, {
  event: 'finishSchedule',
  change: (self, { at }: { at?: Date }) => sideAt(self, 'end', at, 'finishSchedule'),
});

/** Sets the start, the end or both. An end before the start is a `ValidationError`. Options may stand beside the dates. */
export const reschedule: {
  <T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'schedule'>,
    target: Target<NoInfer<T>>,
    window: ScheduleWindow & VerbOptions<TReturning>,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>>;
  /** The same change for an ordinary `db.update(table).set(...)`. No hook runs. */
  values<T extends PgTable>(table: Having<T, 'schedule'>, window: ScheduleWindow): ChangeValues<T>;
} = /* @__PURE__ */ defineVerb(scheduling, { event: 'reschedule', takes: 1, inline: true, change: newWindow });
