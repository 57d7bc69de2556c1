import { or, type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { defineConcern } from '../core/concern/define.js';
import type { Applied } from '../core/concern/definition.js';
import type { UpdateSteps } from '../core/concern/steps.js';
import { type Issue, invalid, ValidationError } from '../core/errors.js';
import type { ColumnOptions, ColumnSet, ConcernRow, Having, Tag, Values } from '../core/types.js';
import { allOf, type Condition, defineCondition } from '../core/values/condition.js';
import { checkDate, timeColumn, timeOf } from '../core/values/time.js';
import type { ChangeValues } from '../core/values/values.js';
import { type Change, changeRows, changeValues } from '../core/write/change.js';
import type { Changed, VerbOptions } from '../core/write/pipeline.js';
import type { Target } from '../core/write/target.js';
import type { Builder, TimestampBuilder } from '../drizzle/builders.js';
import type { Database } from '../drizzle/database.js';
import { hasCome, hasNotCome, isToCome, setMoment } from '../toolkit/moments.js';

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
  update: (self, { event, set }) => (event === 'update' ? keepOrder(self, set) : undefined),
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

/** Where the caller gives one date, only the locked rows can tell whether it is on the right side of the other. */
function keepOrder(self: Schedule, given: Readonly<Values>): UpdateSteps {
  const { start, end } = self.keys;
  const check = (values: Readonly<Values>): void => {
    const issues = orderIssues(self, values);
    if (issues.length > 0) throw new ValidationError(issues);
  };
  check(given);
  if (!start || !end || start in given === end in given || Number.isNaN(timeOf(given[start] ?? given[end]))) return {};
  return {
    check(_, changes) {
      for (const { before } of changes) check({ ...before, ...given });
    },
  };
}

type Test = (column: PgColumn, key: string, at: Date | undefined) => Condition<Values>;

/** The tests of the sides that the table has. Without the side that is `needed`, no row meets it. */
function when<TRow>(
  source: object,
  at: Date | undefined,
  tests: Partial<Record<Side, Test>>,
  needed?: Side,
): Condition<TRow> {
  const { columns, keys } = scheduling.on(source);
  if (needed && !columns[needed]) return defineCondition(sql`false`, () => false);
  const parts = SIDES.flatMap((side) => (columns[side] && tests[side]?.(columns[side], keys[side]!, at)) ?? []);
  return defineCondition(allOf(...parts)!, (row) => parts.every((part) => part.matches(row)));
}

/**
 * Has started, and has not ended, at `at`, which defaults to now. The start counts and the end does not.
 * A NULL start has not begun, and a NULL end never comes.
 *
 * @example db.select().from(offers).where(isActiveAt(offers));
 */
export function isActiveAt<T extends object>(t: Having<T, 'schedule'>, at?: Date): ScheduleCondition<T> {
  return when(t, at, { start: hasCome, end: hasNotCome });
}

/** Starts after `at`, and has not ended. A NULL start is not upcoming. */
export function isUpcoming<T extends object>(t: Having<T, 'schedule'>, at?: Date): ScheduleCondition<T> {
  return when(t, at, { start: isToCome, end: hasNotCome }, 'start');
}

/** Ends at or before `at`. A NULL end never does. */
export function hasEnded<T extends object>(t: Having<T, 'schedule'>, at?: Date): ScheduleCondition<T> {
  return when(t, at, { end: hasCome }, 'end');
}

/** `dates` holds the sides that change. `undefined` there means now. */
function rescheduling(table: PgTable, event: string, dates: ScheduleWindow): Change {
  const self = scheduling.onTable(table);
  const set: Values = {};
  const given: Values = {};
  const differs: SQL[] = [];
  for (const side of SIDES.filter((name) => name in dates)) {
    const column = self.columns[side] ?? self.refuse(`has no ${side} column, which ${event} needs.`);
    const [key, date] = [self.keys[side]!, dates[side]];
    const change =
      date === null ? { set: { [key]: null }, where: sql`${column} is not null` } : setMoment(column, key, date);
    Object.assign(set, change.set);
    differs.push(change.where);
    given[key] = date;
  }
  const steps = keepOrder(self, given);
  return { event, set, where: or(...differs), steps: () => steps };
}

function sideAt(table: PgTable, side: Side, at: Date | undefined): Change {
  const event = side === 'start' ? 'startSchedule' : 'finishSchedule';
  return rescheduling(table, event, { [side]: at === undefined ? at : checkDate(at) });
}

function newWindow(table: PgTable, window: ScheduleWindow): Change {
  const given = SIDES.filter((side) => window?.[side] !== undefined);
  if (given.length === 0) throw invalid('start', 'or end must be given');
  const dates = given.map((side) => [side, window[side] === null ? null : checkDate(window[side]!, side)]);
  return rescheduling(table, 'reschedule', Object.fromEntries(dates));
}

/** Sets the start to `at`. With none it is now, and a start that has passed stays. */
export const startSchedule = /* @__PURE__ */ Object.assign(
  async function startSchedule<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'schedule'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning> & { at?: Date },
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, sideAt(table, 'start', options?.at), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'schedule'>, options?: { at?: Date }): ChangeValues<T> =>
      changeValues<T>(table, sideAt(table, 'start', options?.at)),
  },
);

/** Sets the end to `at`. With none it is now, even before the start, and an end that has passed stays. */
export const finishSchedule = /* @__PURE__ */ Object.assign(
  async function finishSchedule<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'schedule'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning> & { at?: Date },
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, sideAt(table, 'end', options?.at), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'schedule'>, options?: { at?: Date }): ChangeValues<T> =>
      changeValues<T>(table, sideAt(table, 'end', options?.at)),
  },
);

/** Sets the start, the end or both. An end before the start is a `ValidationError`. Options may stand beside the dates. */
export const reschedule = /* @__PURE__ */ Object.assign(
  async function reschedule<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'schedule'>,
    target: Target<NoInfer<T>>,
    window: ScheduleWindow & VerbOptions<TReturning>,
    options: VerbOptions<TReturning> = window,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, newWindow(table, window), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'schedule'>, window: ScheduleWindow): ChangeValues<T> =>
      changeValues<T>(table, newWindow(table, window)),
  },
);
