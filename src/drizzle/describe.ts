import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { type Builder, type ColumnConfig, configOf, reconfigure, withOnUpdate } from './builders.js';
import { type ColumnKind, kindOf } from './columns.js';
import { generatedFrom } from './generated.js';
import { type Storage, withStoredForm } from './stored-form.js';
import { isDrizzle1 } from './version.js';

/** What a column or a builder has been declared as. It reads the same on every version of Drizzle. */
export interface ColumnDescription {
  readonly kind: ColumnKind;
  /** Set where numbers or times are read as a `bigint` or as text. */
  readonly mode: 'bigint' | 'string' | undefined;
  /** The size of an integer or a floating-point number. */
  readonly bits: 16 | 32 | 64 | undefined;
  /** The most characters of a `varchar` or a `char`. */
  readonly length: number | undefined;
  readonly precision: number | undefined;
  readonly scale: number | undefined;
  readonly withTimezone: boolean;
  /** The values of a `pgEnum`. */
  readonly enumValues: readonly string[] | undefined;
  /** The SQL type of a `customType`. */
  readonly customType: string | undefined;
  /** An insert may leave the column out. */
  readonly hasDefault: boolean;
  /** The default that the database has: a value or SQL. */
  readonly default: unknown;
  /** It has `$defaultFn`. */
  readonly setsOnInsert: boolean;
  /** It has `$onUpdate`. */
  readonly setsOnUpdate: boolean;
  /** It has `generatedAlwaysAs`. */
  readonly generated: boolean;
}

const described = /* @__PURE__ */ new WeakMap<object, ColumnDescription>();

/**
 * The facts about a column or a builder, which may be a user's own.
 *
 * @example const value = describeColumn(column).kind === 'boolean' ? true : stamp(column);
 */
export function describeColumn(source: Builder | PgColumn): ColumnDescription {
  const known = described.get(source);
  if (known) return known;
  const config = configOf(source);
  const type = config.columnType;
  const description: ColumnDescription = {
    kind: kindOf(source),
    mode: /(64|cBigInt)$/.test(type) ? 'bigint' : /(String|Numeric)$/.test(type) ? 'string' : undefined,
    bits: /Small/.test(type)
      ? 16
      : /Pg(Big|Double)/.test(type)
        ? 64
        : /Pg(Integer|Serial|Real)/.test(type)
          ? 32
          : undefined,
    length: config.length,
    precision: config.precision,
    scale: config.scale,
    withTimezone: Boolean(config.withTimezone),
    enumValues: config.enum?.enumValues,
    customType: config.customTypeParams?.dataType(config.fieldConfig),
    hasDefault: config.hasDefault,
    default: config.default,
    setsOnInsert: Boolean(config.defaultFn),
    setsOnUpdate: Boolean(config.onUpdateFn),
    generated: Boolean(config.generated),
  };
  // A builder's methods change it in place, so only a finished column is remembered.
  if ('table' in source) described.set(source, description);
  return description;
}

/** What `adjustColumn` changes. A setting that is left out, or `undefined`, stays as it is. */
export interface ColumnAdjustments {
  notNull?: true | undefined;
  primaryKey?: true | undefined;
  /** Tells Drizzle's validators that an insert may leave the column out. No default reaches the database. */
  hasDefault?: true | undefined;
  /** Makes the database's clock, cut to the millisecond, the default of a `timestamptz`. */
  defaultStamp?: true | undefined;
  /** Like `$defaultFn`. It needs no migration. */
  onInsert?: (() => unknown) | undefined;
  /** Like `$onUpdate`, and it gets the finished column. */
  onUpdate?: ((column: PgColumn) => SQL) | undefined;
  /** Like `generatedAlwaysAs`, and it gets the finished table. */
  generatedAs?: ((table: PgTable) => SQL) | undefined;
  /** Has a text or JSON column hold its values in another form, such as a ciphertext. */
  storedAs?: Storage | undefined;
}

/** Kit 1.0's `push` sets a default again unless it is spelt as PostgreSQL prints it. Earlier kits are spared a migration. */
function stampDefault(): SQL {
  return sql.raw(`date_trunc('milliseconds'${isDrizzle1() ? '::text' : ''}, statement_timestamp())`);
}

/**
 * A changed copy of a builder, for a concern's `prepare`. The user's own builder may be in use elsewhere.
 *
 * @example prepare: (builder) => adjustColumn(builder, { onInsert: () => 0 })
 */
export function adjustColumn<TBuilder extends Builder>(builder: TBuilder, adjustments: ColumnAdjustments): TBuilder {
  const { notNull, primaryKey, hasDefault, defaultStamp, onInsert, onUpdate, generatedAs, storedAs } = adjustments;
  const stamped = defaultStamp && { hasDefault: true, default: stampDefault() };
  const made = onInsert && { hasDefault: true, defaultFn: onInsert };
  const settings = Object.entries({ notNull, primaryKey, hasDefault, ...made, ...stamped }).filter(
    ([, value]) => value,
  );
  const copy = reconfigure(builder, Object.fromEntries(settings) as Partial<ColumnConfig>);
  const updating = onUpdate ? withOnUpdate(copy, onUpdate) : copy;
  const stored = storedAs ? withStoredForm(updating, storedAs) : updating;
  return generatedAs ? generatedFrom(stored, generatedAs) : stored;
}
