import { is, SQL } from 'drizzle-orm';
import type {
  PgBigInt53Builder,
  PgBooleanBuilder,
  PgColumn,
  PgIntegerBuilder,
  PgTextBuilder,
  PgTimestampBuilder,
  PgUUIDBuilder,
} from 'drizzle-orm/pg-core';

/** Any column builder, such as `text('title').notNull()`. */
export interface Builder {
  readonly _: { data: unknown; driverParam: unknown };
}

// The builder classes take different type arguments in 0.45 and 1.0. Going through the constructor names none of them.
type BuilderOf<TClass, TData, TDriver> = (TClass extends new (
  ...args: never[]
) => infer TBuilder
  ? TBuilder
  : never) & {
  _: { data: TData; driverParam: TDriver };
};

/** The type of `text()`. */
export type TextBuilder = BuilderOf<typeof PgTextBuilder, string, string>;
/** The type of `uuid()`. */
export type UuidBuilder = BuilderOf<typeof PgUUIDBuilder, string, string>;
/** The type of `integer()`. */
export type IntegerBuilder = BuilderOf<typeof PgIntegerBuilder, number, number | string>;
/** The type of `bigint({ mode: 'number' })`. */
export type BigIntBuilder = BuilderOf<typeof PgBigInt53Builder, number, number | string>;
/** The type of `boolean()`. */
export type BooleanBuilder = BuilderOf<typeof PgBooleanBuilder, boolean, boolean>;
/** The type of `timestamp()`. */
export type TimestampBuilder = BuilderOf<typeof PgTimestampBuilder, Date, string>;

/** The builder after `notNull()`. */
export type NotNullBuilder<TBuilder> = TBuilder & { _: { notNull: true } };
/** The builder with a default, so that an insert may leave it out. */
export type DefaultedBuilder<TBuilder> = TBuilder & { _: { hasDefault: true } };
/** The builder after `$type<TData>()`. */
export type TypedBuilder<TBuilder, TData> = TBuilder & { _: { $type: TData } };
/** The builder after `primaryKey()`. */
export type KeyBuilder<TBuilder> = TBuilder & { _: { isPrimaryKey: true; notNull: true } };
/** The builder after `generatedByDefaultAsIdentity()`. */
export type IdentityBuilder<TBuilder> = TBuilder & { _: { identity: 'byDefault'; hasDefault: true; notNull: true } };

type ByVersion<TV0, TV1> = TextBuilder['_'] extends { columnType: string } ? TV0 : TV1;

/** The type of `text().array()`. It is spelled out since drizzle-zod goes by `dataType`, which `$type` leaves alone. */
export type TextArrayBuilder = ByVersion<
  {
    _: {
      brand: 'ColumnBuilder';
      dialect: 'pg';
      name: string;
      dataType: 'array';
      columnType: 'PgArray';
      data: string[];
      driverParam: string;
      notNull: boolean;
      hasDefault: boolean;
      enumValues: undefined;
      identity: unknown;
      generated: undefined;
    };
  },
  TypedBuilder<TextBuilder, string[]>
>;
/** The type of `text({ enum })`. */
export type TextEnumBuilder<TValue extends string> = ByVersion<
  TypedBuilder<TextBuilder, TValue> & { _: { enumValues: [TValue, ...TValue[]] } },
  { _: { dataType: 'string enum'; data: TValue; driverParam: string; enumValues: [TValue, ...TValue[]] } }
>;

const MARKS = Symbol.for('drizzle-concerns.marks');
export const VERBATIM = Symbol.for('drizzle-concerns.verbatim');

/** What a builder has been told so far. The built column keeps the same object. */
export interface ColumnConfig {
  name: string;
  keyAsName: boolean;
  columnType: string;
  notNull: boolean;
  primaryKey: boolean;
  hasDefault: boolean;
  default?: unknown;
  defaultFn?: () => unknown;
  onUpdateFn?: () => unknown;
  withTimezone?: boolean;
  precision?: number;
  scale?: number;
  length?: number;
  dimensions?: number;
  enum?: { enumValues: readonly string[] };
  generated?: unknown;
  fieldConfig?: unknown;
  customTypeParams?: { dataType(config: unknown): string };
  [MARKS]?: readonly unknown[];
}

interface BuilderInternals {
  config: ColumnConfig;
  build(table: unknown): PgColumn;
  array(size: unknown): Builder;
}

export function configOf(source: Builder | PgColumn): ColumnConfig {
  return (source as unknown as BuilderInternals).config;
}

export function isBuilder(value: unknown): value is Builder {
  return typeof (value as Partial<BuilderInternals> | undefined)?.build === 'function' && 'config' in (value as object);
}

/** A copy of the builder with some of its settings changed. The original may be in use elsewhere. */
export function reconfigure<TBuilder extends Builder>(builder: TBuilder, changes: Partial<ColumnConfig>): TBuilder {
  const config = { ...configOf(builder), ...changes };
  return Object.assign(Object.create(Object.getPrototypeOf(builder)), builder, { config });
}

/** The SQL name that the builder has been given. It is empty where Drizzle is to take the key. */
export function givenName(builder: Builder): string {
  return configOf(builder).name;
}

export function withName(builder: Builder, name: string): Builder {
  return reconfigure(builder, { name, keyAsName: false });
}

/** Like `$onUpdate`, for a value that needs the column itself. Drizzle calls the function as a method of the column. */
export function withOnUpdate<TBuilder extends Builder>(builder: TBuilder, value: (column: PgColumn) => SQL): TBuilder {
  const copy = reconfigure(builder, {
    hasDefault: true,
    onUpdateFn(this: PgColumn): SQL {
      return value(this);
    },
  });
  const internals = copy as unknown as BuilderInternals;
  const { build } = internals;
  // Before 0.45 Drizzle hands the result to the column's encoder, even if it is SQL. It accepts SQL back.
  internals.build = function (table) {
    const column = build.call(this, table);
    const encode = column.mapToDriverValue.bind(column);
    if (!('postBuild' in column)) column.mapToDriverValue = (given) => (is(given, SQL) ? given : encode(given));
    return column;
  };
  return copy;
}

/** A mark reaches the built column wherever it turns up: tables, aliases, subqueries and the third argument. */
export function withMark<TBuilder extends Builder>(builder: TBuilder, mark: unknown): TBuilder {
  const copy = reconfigure(builder, { [MARKS]: [...marksOf(builder), mark] });
  const internals = copy as unknown as BuilderInternals;
  const { array } = internals;
  // In 0.45 `array()` starts a new builder, which would come without the mark.
  internals.array = function (size) {
    const outer = array.call(this, size);
    return marksOf(outer).includes(mark) ? outer : withMark(outer, mark);
  };
  return copy;
}

export function marksOf(source: Builder | PgColumn): readonly unknown[] {
  return configOf(source)[MARKS] ?? [];
}

/** Passes each value that is bound for the column through `map`: in inserts, updates and comparisons. */
export function withValueMap<TBuilder extends Builder>(builder: TBuilder, map: (value: unknown) => unknown): TBuilder {
  const copy = reconfigure(builder, {});
  const internals = copy as unknown as BuilderInternals;
  const { build } = internals;
  const mapped = (column: PgColumn): PgColumn => {
    const encode = column.mapToDriverValue.bind(column);
    return Object.assign(column, {
      [VERBATIM]: (column as { [VERBATIM]?: unknown })[VERBATIM] ?? encode,
      mapToDriverValue: (value: unknown): unknown => {
        const result = map(value);
        return result === null ? null : encode(result);
      },
    });
  };
  internals.build = function (table) {
    const column: PgColumn & { postBuild?(): PgColumn } = build.call(this, table);
    const { postBuild } = column;
    if (!postBuild) return mapped(column);
    // 1.0 makes an array column's encoder element-wise in this later step, and `map` wants the whole array.
    column.postBuild = () => mapped(postBuild.call(column));
    return column;
  };
  return copy;
}

/** The column without its value maps, to bind a value that has been through them already. */
export function verbatim(column: PgColumn): PgColumn {
  return VERBATIM in column ? Object.create(column, { mapToDriverValue: { value: column[VERBATIM] } }) : column;
}
