import { sql } from 'drizzle-orm';
import { boolean } from 'drizzle-orm/pg-core';
import type {
  BooleanBuilder,
  Builder,
  ColumnOptions,
  ColumnSet,
  ConcernRow,
  Condition,
  DefaultedBuilder,
  NotNullBuilder,
  Subject,
  Tag,
} from '../toolkit/index.js';
import { adjustColumn, defineConcern, defineCondition, defineVerb, describeColumn } from '../toolkit/index.js';

type Event = 'enable' | 'disable' | 'toggleEnabled';

const switches = /* @__PURE__ */ defineConcern({
  name: 'enabled',
  label: 'enabledColumn',
  copy: 'keep',
  multiple: true,
  events: ['enable', 'disable', 'toggleEnabled'],
  options: { default: false },
  columns: (options) => ({ enabled: boolean().notNull().default(options.default) }),
  accepts: { enabled: ['boolean'] },
  // An adopted column gets the default without a migration.
  prepare: (builder, options) =>
    options.default && describeColumn(builder).default !== true
      ? adjustColumn(builder, { onInsert: () => true })
      : builder,
});

/** `enabled`: a switch, which is off in a new row unless `default` is true. NULL, in an adopted column, is off. */
export function enabledColumn<
  TKey extends string = 'enabled',
  TColumn extends Builder = DefaultedBuilder<NotNullBuilder<BooleanBuilder>>,
>(options?: { default?: boolean } & ColumnOptions<TKey, TColumn>): ColumnSet<TKey, TColumn, Tag<'enabled', Event>> {
  return switches.columnsAs(options);
}

/**
 * Switched on. NULL is off. Where a table has several switches, give the column.
 *
 * @example db.select().from(webhooks).where(isEnabled(webhooks));
 */
export function isEnabled<T extends object>(t: Subject<T, 'enabled'>): Condition<ConcernRow<T, 'enabled'>> {
  const { columns, keys } = switches.on(t);
  return defineCondition(sql`${columns.enabled} is true`, (row) => row[keys.enabled] === true);
}

/** Switches the targeted rows on. */
export const enable = /* @__PURE__ */ defineVerb(switches, {
  event: 'enable',
  keyed: true,
  change: ({ columns, keys }) => ({ set: { [keys.enabled]: true }, where: sql`${columns.enabled} is not true` }),
});

/** Switches the targeted rows off. A NULL is off already, and stays. */
export const disable = /* @__PURE__ */ defineVerb(switches, {
  event: 'disable',
  keyed: true,
  change: ({ columns, keys }) => ({ set: { [keys.enabled]: false }, where: sql`${columns.enabled} is true` }),
});

/** Flips each targeted row's stored value, so that no concurrent flip is lost. NULL becomes true. */
export const toggleEnabled = /* @__PURE__ */ defineVerb(switches, {
  event: 'toggleEnabled',
  keyed: true,
  change: ({ columns, keys }) => ({ set: { [keys.enabled]: sql`${columns.enabled} is not true` } }),
});
