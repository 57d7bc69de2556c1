import { sql } from 'drizzle-orm';
import { boolean, type PgTable } from 'drizzle-orm/pg-core';
import { defineConcern } from '../core/concern/define.js';
import type { ColumnOptions, ColumnSet, ConcernKeys, ConcernRow, Having, Subject, Tag } from '../core/types.js';
import { type Condition, defineCondition } from '../core/values/condition.js';
import type { ChangeValues } from '../core/values/values.js';
import { type Change, changeRows, changeValues } from '../core/write/change.js';
import type { Changed, VerbOptions } from '../core/write/pipeline.js';
import type { Target } from '../core/write/target.js';
import {
  type BooleanBuilder,
  type Builder,
  configOf,
  type DefaultedBuilder,
  type NotNullBuilder,
  reconfigure,
} from '../drizzle/builders.js';
import type { Database } from '../drizzle/database.js';

/** Picks the switch where a table has several. */
type Which<T> = { key?: ConcernKeys<T, 'enabled'> };

type Event = 'enable' | 'disable' | 'toggleEnabled';

const switches = /* @__PURE__ */ defineConcern({
  name: 'enabled',
  label: 'enabledColumn',
  multiple: true,
  events: ['enable', 'disable', 'toggleEnabled'],
  options: { default: false },
  columns: (options) => ({ enabled: boolean().notNull().default(options.default) }),
  accepts: { enabled: ['boolean'] },
  // An adopted column gets the default without a migration.
  prepare: (builder, options) =>
    options.default && configOf(builder).default !== true ? reconfigure(builder, { defaultFn: () => true }) : builder,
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

function switching(table: PgTable, event: Event, key: PropertyKey | undefined): Change {
  const { columns, keys } = switches.onTable(table, key);
  const isOff = sql`${columns.enabled} is not true`;
  if (event === 'toggleEnabled') return { event, set: { [keys.enabled]: isOff } };
  const on = event === 'enable';
  return { event, set: { [keys.enabled]: on }, where: on ? isOff : sql`${columns.enabled} is true` };
}

/** Switches the targeted rows on. */
export const enable = /* @__PURE__ */ Object.assign(
  async function enable<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'enabled'>,
    target: Target<NoInfer<T>>,
    options?: Which<NoInfer<T>> & VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, switching(table, 'enable', options?.key), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'enabled'>, options?: Which<NoInfer<T>>): ChangeValues<T> =>
      changeValues<T>(table, switching(table, 'enable', options?.key)),
  },
);

/** Switches the targeted rows off. A NULL is off already, and stays. */
export const disable = /* @__PURE__ */ Object.assign(
  async function disable<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'enabled'>,
    target: Target<NoInfer<T>>,
    options?: Which<NoInfer<T>> & VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, switching(table, 'disable', options?.key), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'enabled'>, options?: Which<NoInfer<T>>): ChangeValues<T> =>
      changeValues<T>(table, switching(table, 'disable', options?.key)),
  },
);

/** Flips each targeted row's stored value, so that no concurrent flip is lost. NULL becomes true. */
export const toggleEnabled = /* @__PURE__ */ Object.assign(
  async function toggleEnabled<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'enabled'>,
    target: Target<NoInfer<T>>,
    options?: Which<NoInfer<T>> & VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, switching(table, 'toggleEnabled', options?.key), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'enabled'>, options?: Which<NoInfer<T>>): ChangeValues<T> =>
      changeValues<T>(table, switching(table, 'toggleEnabled', options?.key)),
  },
);
