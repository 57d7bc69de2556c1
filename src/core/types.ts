import type { Column, InferSelectModel } from 'drizzle-orm';
import type { ExtraConfigColumn, PgTable } from 'drizzle-orm/pg-core';
import type { Builder } from '../drizzle/builders.js';

/** A row or part of one, by column keys, where the table is not known to the types. */
export type Values = Record<string, unknown>;

/** A row of the table, as a select gives it. */
export type RowOf<TTable extends PgTable> = InferSelectModel<TTable>;

/** What every column of a column set takes. */
export interface ColumnOptions<TKey extends string = string, TColumn extends Builder = Builder> {
  /** The property on the table and its rows. */
  key?: TKey;
  /** The SQL name. The default is the key in snake_case. */
  name?: string;
  /** Your own builder, for a column that exists already. */
  column?: TColumn;
}

/** What the types know of a concern: its name, its verbs' events, and whether its columns are filled or hidden. */
export type Tag<
  TName extends string,
  TEvent extends string = never,
  TFills extends boolean = false,
  THidden extends boolean = false,
> = {
  readonly [K in `~${TName}`]: { event: TEvent; fills: TFills; hidden: THidden };
};

/** A tag rides on `driverParam`, which survives into the table's type and stays out of its rows. */
export type Tagged<TBuilder, TTag> = TBuilder & { _: { driverParam: TTag } };

/** A table that a concern has been attached to. The property never exists: it is where the types keep the tag. */
export type Attached<TTable, TTag> = TTable & { readonly '~attached'?: TTag };

type AttachedTags<TTable, TName extends string = string> = '~attached' extends keyof TTable
  ? TagsIn<NonNullable<TTable['~attached']>, TName>
  : never;

/** One column, ready to spread into `pgTable`. */
export type ColumnSet<TKey extends string, TBuilder, TTag> = {
  [K in NoInfer<TKey>]: Tagged<NoInfer<TBuilder>, TTag>;
};

type FieldsOf<TSource> = TSource extends { _: { columns: infer TColumns } }
  ? TColumns
  : TSource extends { _: { selectedFields: infer TFields } }
    ? TFields
    : TSource;

// 1.0 wraps an array column's `driverParam` in an array.
type TagsIn<TParam, TName extends string> = TParam extends unknown
  ? [keyof TParam & `~${TName}`] extends [never]
    ? TParam extends readonly (infer TItem)[]
      ? TagsIn<TItem, TName>
      : never
    : TParam[keyof TParam & `~${TName}`]
  : never;

type TagsOf<TField, TName extends string = string> = TField extends { _: { driverParam: infer TParam } }
  ? TagsIn<TParam, TName>
  : never;

type KeysIn<TFields, TName extends string, TTag> = {
  [K in keyof TFields]-?: [Extract<TagsOf<TFields[K], TName>, TTag>] extends [never] ? never : K;
}[keyof TFields];

/** The keys of the columns that a concern has put on a table, an alias, a subquery or an object of fields. */
export type ConcernKeys<TSource, TName extends string> = KeysIn<FieldsOf<TSource>, TName, unknown>;

/** The keys of the columns that helpers fill. */
export type FilledKeys<TTable> = KeysIn<FieldsOf<TTable>, string, { fills: true }>;

/** The keys of the secret and hidden columns. */
export type HiddenKeys<TSource> = KeysIn<FieldsOf<TSource>, string, { hidden: true }>;

/** The events of the table's concerns. */
export type EventsOf<TTable> =
  | TagsOf<FieldsOf<TTable>[keyof FieldsOf<TTable>]>
  | AttachedTags<TTable> extends infer TTag
  ? TTag extends { event: infer TEvent extends string }
    ? TEvent
    : never
  : never;

/** What the hooks of an event get beside their usual fields: the `details` in the tag of the event's concern. */
export type DetailsOf<TTable, TEvent extends string> = [TagWithDetails<TTable, TEvent>] extends [never]
  ? unknown
  : TagWithDetails<TTable, TEvent>['details'];

type TagWithDetails<TTable, TEvent> = Extract<
  TagsOf<FieldsOf<TTable>[keyof FieldsOf<TTable>]>,
  { event: TEvent; details: unknown }
>;

/** The key, if no value of its type is a column's. So a plain `string` passes, and a choice of keys if one of them does. */
type Stray<TKey, TKnown> = [TKey & TKnown] extends [never] ? TKey & string : never;

type Strays<TOption, TKnown> = [TOption] extends [string]
  ? Stray<TOption, TKnown>
  : [TOption] extends [readonly [infer TFirst, ...infer TRest]]
    ? Stray<TFirst, TKnown> | Strays<TRest, TKnown>
    : [TOption] extends [Readonly<Record<string, string>>]
      ? { [K in keyof TOption]-?: Stray<K, TKnown> }[keyof TOption]
      : never;

/** Admits any value. Unlike `unknown`, it leaves the other members of a union there to be inferred from. */
type Anything = NonNullable<unknown> | null | undefined;

/**
 * A message for each stray key of an option. Keys that wait for a caller's type parameter give none, since an open check
 * would refuse every value. `TName` stands in the condition so that it is not decided before the option is known.
 */
type StrayMessage<TName extends string, TStrays> = [TName, { keys: TStrays }] extends [
  string,
  { keys: `${infer TKey}` | Anything },
]
  ? `the option ${TName}: '${TKey}' names no column`
  : never;

// A column set keeps the options that name other columns beside its tag, as `references`.
type MisspeltIn<TField, TKnown> = TField extends { _: { driverParam: { references: infer TOptions } } }
  ? {
      [K in keyof TOptions & string]: StrayMessage<K, Strays<TOptions[K], TKnown>>;
    }[keyof TOptions & string]
  : never;

/** A message for each `from` or `scope` that names none of a table's columns. */
export type Misspelt<TColumns> = MisspeltIn<TColumns[keyof TColumns], keyof TColumns>;

type MisspeltOn<TSource> = TSource extends { _: { columns: infer TColumns } } ? Misspelt<TColumns> : never;

type Lacks<TSource, TName extends string> = [ConcernKeys<TSource, TName>] extends [never]
  ? TSource extends Record<string, ExtraConfigColumn>
    ? never
    : [AttachedTags<TSource, TName>] extends [never]
      ? `this table lacks the ${TName} concern`
      : never
  : MisspeltOn<TSource>;

// A conditional type with the message first: of any other, an error would show only this name and a long table.
/** The table, provided that it has the concern. The columns of `pgTable`'s third argument carry no tags and pass. */
export type Having<TSource, TName extends string> = [Lacks<TSource, TName>] extends [never]
  ? TSource
  : Lacks<TSource, TName> & TSource;

/** What a condition of a one-column concern takes: anything that has the concern, or a bare column. */
export type Subject<TSource, TName extends string> = Having<TSource, TName> | Extract<TSource, Column>;

/** The part of a row that a concern's conditions read. */
export type ConcernRow<TSource, TName extends string> = TSource extends Column
  ? object
  : {
      [K in ConcernKeys<TSource, TName>]: FieldsOf<TSource>[K] extends { _: { data: infer TData } }
        ? TData | null
        : never;
    };
