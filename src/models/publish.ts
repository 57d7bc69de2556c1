import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { defineConcern } from '../core/concern/define.js';
import type { ColumnOptions, ColumnSet, ConcernRow, Having, Subject, Tag } from '../core/types.js';
import { allOf, type Condition, complement, defineCondition } from '../core/values/condition.js';
import { requireTime, timeColumn } from '../core/values/time.js';
import type { ChangeValues } from '../core/values/values.js';
import { type Change, changeRows, changeValues } from '../core/write/change.js';
import type { Changed, VerbOptions } from '../core/write/pipeline.js';
import type { Target } from '../core/write/target.js';
import type { Builder, TimestampBuilder } from '../drizzle/builders.js';
import { kindOf } from '../drizzle/columns.js';
import type { Database } from '../drizzle/database.js';
import { hasCome, isToCome, setMoment } from '../toolkit/moments.js';

export interface PublishOptions {
  /** A scoped database shows only published rows. The default is false. */
  defaultScope?: boolean;
}

type Publishable<T> = Subject<T, 'publish'>;
type PublishCondition<T> = Condition<ConcernRow<T, 'publish'>>;

const publishing = /* @__PURE__ */ defineConcern({
  name: 'publish',
  label: 'publishColumns',
  options: { defaultScope: false },
  events: ['publish', 'unpublish'],
  columns: () => ({ publishedAt: timeColumn() }),
  accepts: { publishedAt: ['timestamp', 'boolean'] },
  indexes: ({ columns: { publishedAt }, keys }, kit) => [
    kit.index(publishedAt.name, [keys.publishedAt], allOf(sql`${publishedAt} is not null`, kit.live)),
  ],
  defaultScope: ({ columns, options }): SQL | undefined =>
    options.defaultScope ? isPublished(columns.publishedAt) : undefined,
});

/** `publishedAt`: NULL for a draft, a future time for a scheduled row. A boolean `column` has no scheduled rows. */
export function publishColumns<TKey extends string = 'publishedAt', TColumn extends Builder = TimestampBuilder>(
  options?: PublishOptions & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, TColumn, Tag<'publish', 'publish' | 'unpublish'>> {
  return publishing.columnsAs(options);
}

function published<TRow>(source: object, at: Date | undefined): Condition<TRow> {
  const { columns, keys } = publishing.on(source);
  const column = columns.publishedAt;
  if (kindOf(column) === 'boolean' && at === undefined) {
    return defineCondition(sql`${column} is true`, (row) => row[keys.publishedAt] === true);
  }
  return hasCome(requireTime(column, 'at'), keys.publishedAt, at);
}

function draft<TRow>(source: object): Condition<TRow> {
  const { columns, keys } = publishing.on(source);
  if (kindOf(columns.publishedAt) === 'boolean') return complement(published(source, undefined));
  return defineCondition(sql`${columns.publishedAt} is null`, (row) => (row[keys.publishedAt] ?? null) === null);
}

/**
 * Published at or before `at`, which defaults to now. A draft is not.
 *
 * @example db.select().from(posts).where(isPublished(posts));
 */
export function isPublished<T extends object>(t: Publishable<T>, at?: Date): PublishCondition<T> {
  return published(t, at);
}

/** A draft, or scheduled for after `at`. */
export function notPublished<T extends object>(t: Publishable<T>, at?: Date): PublishCondition<T> {
  return complement(published(t, at));
}

/** Neither published nor scheduled: NULL. */
export function isDraft<T extends object>(t: Publishable<T>): PublishCondition<T> {
  return draft(t);
}

/** To be published after `at`, which defaults to now. A draft is not. */
export function isScheduled<T extends object>(t: Publishable<T>, at?: Date): PublishCondition<T> {
  const { columns, keys } = publishing.on(t);
  return isToCome(requireTime(columns.publishedAt, 'isScheduled'), keys.publishedAt, at);
}

function publication(table: PgTable, at: Date | undefined): Change {
  const { columns, keys } = publishing.onTable(table);
  const change =
    kindOf(columns.publishedAt) === 'boolean' && at === undefined
      ? { set: { [keys.publishedAt]: true }, where: draft(table) }
      : setMoment(requireTime(columns.publishedAt, 'at'), keys.publishedAt, at);
  return { event: 'publish', lifts: ['publish'], ...change };
}

function withdrawal(table: PgTable): Change {
  const { columns, keys } = publishing.onTable(table);
  const value = kindOf(columns.publishedAt) === 'boolean' ? false : null;
  return {
    event: 'unpublish',
    lifts: ['publish'],
    set: { [keys.publishedAt]: value },
    where: complement(draft(table)),
  };
}

/** Publishes at `at`. With none it publishes now: a scheduled row comes forward, and a published one keeps its date. */
export const publish = /* @__PURE__ */ Object.assign(
  async function publish<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'publish'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning> & { at?: Date },
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, publication(table, options?.at), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'publish'>, options?: { at?: Date }): ChangeValues<T> =>
      changeValues<T>(table, publication(table, options?.at)),
  },
);

/** Makes published and scheduled rows drafts. */
export const unpublish = /* @__PURE__ */ Object.assign(
  async function unpublish<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'publish'>,
    target: Target<NoInfer<T>>,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, withdrawal(table), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'publish'>): ChangeValues<T> =>
      changeValues<T>(table, withdrawal(table)),
  },
);
