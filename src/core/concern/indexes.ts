import type { SQL } from 'drizzle-orm';
import {
  type ExtraConfigColumn,
  index,
  type PgColumn,
  type PgTableExtraConfigValue,
  unique,
  uniqueIndex,
} from 'drizzle-orm/pg-core';
import { keysOf, tableOf } from '../../drizzle/tables.js';
import { ConfigError } from '../errors.js';
import { allOf } from '../values/condition.js';
import type { AppliedToTable, Roles } from './definition.js';
import { buildModel, type Model } from './model.js';

/** What a concern builds its indexes with. Columns are given by key, and the table's partition keys are put first. */
export interface IndexKit {
  /** The table's model. Its columns are those of the third argument. */
  readonly model: Model;
  /** What live rows meet, for a partial index. It is `undefined` where all rows are live. */
  readonly live: SQL | undefined;
  /** A name that starts with the table's and fits PostgreSQL's limit. */
  name(suffix: string): string;
  index(suffix: string, keys: readonly string[], where?: SQL): PgTableExtraConfigValue;
  /** A NULL in any key but the last counts as a value, so a NULL scope is one scope. `global` skips the partition keys. */
  unique(suffix: string, keys: readonly string[], options?: { global?: boolean }): PgTableExtraConfigValue;
}

const MAX_NAME_BYTES = 63;

/** `<table>_<suffix>`. Where PostgreSQL would cut that short, a hash of the whole keeps it apart from its neighbours. */
export function constraintName(table: string, suffix: string): string {
  const name = `${table}_${suffix}`;
  const bytes = new TextEncoder().encode(name);
  if (bytes.length <= MAX_NAME_BYTES) return name;
  const fnv1a = bytes.reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 0x811c9dc5) >>> 0;
  // As a stream, the decoder holds back a character that the cut has split.
  const start = new TextDecoder().decode(bytes.subarray(0, MAX_NAME_BYTES - 9), { stream: true });
  return `${start}_${fnv1a.toString(16).padStart(8, '0')}`;
}

/** The model that the columns of `pgTable`'s third argument belong to. */
export function modelOfColumns(columns: Readonly<Record<string, PgColumn>>): Model {
  const [first] = Object.values(columns ?? {});
  if (!(first && 'indexConfig' in first))
    throw new ConfigError("Expected the columns that pgTable's third argument gets.");
  return buildModel(tableOf(first), columns);
}

/**
 * The kit that `indexes` gets, for a function of your own in `pgTable`'s third argument.
 *
 * @example pgTable('posts', { ... }, (t) => [indexKit(t).unique('code', ['code'])]);
 */
export function indexKit(columns: Readonly<Record<string, PgColumn>>): IndexKit {
  const model = modelOfColumns(columns);
  const name = (suffix: string): string => constraintName(model.name, suffix);
  const pick = model.columnsAt as (keys: readonly string[]) => [ExtraConfigColumn, ...ExtraConfigColumn[]];
  return {
    model,
    live: allOf(...model.live),
    name,
    index(suffix, keys, where) {
      const builder = index(name(`${suffix}_idx`)).on(...pick(model.scopeKeys(keys)));
      return where ? builder.where(where) : builder;
    },
    unique(suffix, keys, options) {
      const parts = pick(options?.global ? keys : model.scopeKeys(keys));
      return parts.slice(0, -1).every((part) => part.notNull)
        ? uniqueIndex(name(`${suffix}_key`)).on(...parts)
        : unique(name(`${suffix}_key`))
            .on(...parts)
            .nullsNotDistinct();
    },
  };
}

/**
 * The indexes and constraints that the table's concerns need.
 *
 * @example pgTable('posts', { ... }, (t) => [...concernIndexes(t), index('posts_title_idx').on(t.title)]);
 */
export function concernIndexes(columns: Readonly<Record<string, PgColumn>>): PgTableExtraConfigValue[] {
  const kit = indexKit(columns);
  return kit.model.concerns.flatMap((concern) => concern.definition.indexes?.(concern, kit) ?? []);
}

/** The keys of the declared constraint that makes exactly these keys unique. Without one it throws `ConfigError`. */
export function requireUnique<TRoles extends Roles>(
  self: AppliedToTable<TRoles>,
  keys: readonly string[],
): readonly string[] {
  const found = keysOf(self.table).unique.find(
    (rule) => !rule.partial && rule.keys.length === keys.length && keys.every((key) => rule.keys.includes(key)),
  );
  return (
    found?.keys ?? self.refuse(`needs a unique constraint on (${keys.join(', ')}). Add concernIndexes(t) to pgTable.`)
  );
}
