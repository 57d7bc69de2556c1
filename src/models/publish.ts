import { type SQL, sql } from 'drizzle-orm';
import {
  type Applied,
  allOf,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  type ConcernRow,
  type Condition,
  complement,
  defineConcern,
  defineCondition,
  defineVerb,
  describeColumn,
  momentOf,
  type Subject,
  type Tag,
  type TimestampBuilder,
  timeColumn,
} from '../toolkit/index.js';

export interface PublishOptions {
  /** A scoped database shows only published rows. The default is false. */
  defaultScope?: boolean;
}

type Publishing = Applied<{ publishedAt: Builder }>;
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

function isFlag({ columns }: Publishing): boolean {
  return describeColumn(columns.publishedAt).kind === 'boolean';
}

function published<TRow>(self: Publishing, at?: Date): Condition<TRow> {
  if (!isFlag(self) || at !== undefined) return momentOf(self, 'publishedAt', 'at').hasCome(at);
  return defineCondition(sql`${self.columns.publishedAt} is true`, (row) => row[self.keys.publishedAt] === true);
}

function draft<TRow>(self: Publishing): Condition<TRow> {
  if (isFlag(self)) return complement(published(self));
  const { columns, keys } = self;
  return defineCondition(sql`${columns.publishedAt} is null`, (row) => (row[keys.publishedAt] ?? null) === null);
}

/**
 * Published at or before `at`, which defaults to now. A draft is not.
 *
 * @example db.select().from(posts).where(isPublished(posts));
 */
export function isPublished<T extends object>(t: Publishable<T>, at?: Date): PublishCondition<T> {
  return published(publishing.on(t), at);
}

/** A draft, or scheduled for after `at`. */
export function notPublished<T extends object>(t: Publishable<T>, at?: Date): PublishCondition<T> {
  return complement(published(publishing.on(t), at));
}

/** Neither published nor scheduled: NULL. */
export function isDraft<T extends object>(t: Publishable<T>): PublishCondition<T> {
  return draft(publishing.on(t));
}

/** To be published after `at`, which defaults to now. A draft is not. */
export function isScheduled<T extends object>(t: Publishable<T>, at?: Date): PublishCondition<T> {
  return momentOf(publishing.on(t), 'publishedAt', 'isScheduled').isToCome(at);
}

/** Publishes at `at`. With none it publishes now: a scheduled row comes forward, and a published one keeps its date. */
export const publish = /* @__PURE__ */ defineVerb(publishing, {
  event: 'publish',
  change: (self, { at }: { at?: Date }) => ({
    lifts: ['publish'],
    ...(isFlag(self) && at === undefined
      ? { set: { [self.keys.publishedAt]: true }, where: draft(self) }
      : momentOf(self, 'publishedAt', 'at').set(at)),
  }),
});

/** Makes published and scheduled rows drafts. */
export const unpublish = /* @__PURE__ */ defineVerb(publishing, {
  event: 'unpublish',
  change: (self) => ({
    lifts: ['publish'],
    set: { [self.keys.publishedAt]: isFlag(self) ? false : null },
    where: complement(draft(self)),
  }),
});
