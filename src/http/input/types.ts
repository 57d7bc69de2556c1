import type { PgTable } from 'drizzle-orm/pg-core';
import type { ConcernKeys } from '../../core/types.js';
import type { Changes, NewRow } from '../../core/values/values.js';
import type { StandardSchema } from '../../core/write/hooks.js';
import type { OpenApiBody } from './describe.js';

/** The keys that a request may be let set. */
export type InputKey<TTable extends PgTable> = Exclude<
  keyof NewRow<TTable>,
  ConcernKeys<TTable, 'counter' | 'secret'>
> &
  string;

/** A list of keys, or an object that gives each key `true` or a Standard Schema of its own. */
export type InputFields<TTable extends PgTable> =
  readonly InputKey<TTable>[] | { readonly [K in InputKey<TTable>]?: true | StandardSchema };

type TypesOf<TSchema> = TSchema extends { '~standard': { types?: infer TTypes } } ? NonNullable<TTypes> : never;

type KeysOf<TFields> = TFields extends readonly (infer TKey)[] ? TKey : keyof TFields;

/** Refuses, in an object of fields, a key that is no `InputKey` and a schema whose output its column cannot take. */
export type FitFields<TTable extends PgTable, TFields> = TFields extends readonly unknown[]
  ? unknown
  : {
      [K in keyof TFields]: K extends InputKey<TTable>
        ? true | { '~standard': { types?: { output: NewRow<TTable>[K] | undefined } | undefined } }
        : never;
    };

type Flat<T> = { [K in keyof T]: T[K] } & {};

type Picked<TTable extends PgTable, TFields> = Pick<NewRow<TTable>, KeysOf<TFields> & keyof NewRow<TTable>>;

/** What a create gives: a key is optional where a new row can do without it. */
export type Created<TTable extends PgTable, TFields> = Flat<Picked<TTable, TFields>>;

/** What an update gives: each key is optional. */
export type Updated<TTable extends PgTable, TFields> = Flat<
  Pick<Changes<TTable>, KeysOf<TFields> & keyof Changes<TTable>>
>;

type AsJson<T> = T extends Date
  ? string
  : T extends bigint
    ? string | number
    : T extends readonly (infer I)[]
      ? AsJson<I>[]
      : T;

/** What a client sends for these values. */
export type Sent<TValues, TFields> = {
  [K in keyof TValues]: K extends keyof TFields
    ? [TypesOf<TFields[K]>] extends [never]
      ? AsJson<TValues[K]>
      : AsJson<TypesOf<TFields[K]>['input' & keyof TypesOf<TFields[K]>]>
    : AsJson<TValues[K]>;
};

/** Reads a body, or throws one `ValidationError` with all its faults. It is also a Standard Schema. */
export interface InputForm<TValues, TSent = unknown> {
  (body: unknown): TValues;
  readonly '~standard': {
    readonly version: 1;
    readonly vendor: string;
    readonly validate: (
      body: unknown,
    ) => { value: TValues; issues?: undefined } | { issues: { message: string; path: string[] }[] };
    readonly types?: { readonly input: TSent; readonly output: TValues } | undefined;
  };
  /** The schema of the body, for an operation's `requestBody`. */
  openapi(): OpenApiBody;
}

/** What `defineInput` gives. */
export interface Input<TTable extends PgTable, TFields> {
  /** The values of a new row. A field that the row cannot do without is required. */
  create: InputForm<Created<TTable, TFields>, Sent<Created<TTable, TFields>, TFields>>;
  /** The changes to a row: only the fields that were sent. */
  update: InputForm<Updated<TTable, TFields>, Sent<Updated<TTable, TFields>, TFields>>;
}
