import { isSQLWrapper } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { type Builder, reconfigure, VERBATIM } from './builders.js';
import { encodesJson } from './columns.js';

export const STORED_FORM = Symbol.for('drizzle-concerns.storedForm');

/**
 * What SQL does with a column: tests it for a value that the column has encoded, makes its value as the result of
 * `$defaultFn` or `$onUpdate`, or anything else that needs the value.
 */
export type ColumnUse = 'equality' | 'default' | 'other';

/** What a text or JSON column holds in the place of its values. NULL stays NULL, and never comes here. */
export interface StoredForm {
  /** Gets a normalised value, and gives the one to store. */
  write(value: unknown): unknown;
  /** The reverse. */
  read(stored: unknown): unknown;
  /** Throws where the stored form cannot serve this use. */
  admit(use: ColumnUse): void;
}

/** How a builder gets its stored form. */
export interface Storage {
  /** Runs when `pgTable` builds the column, so it sees the settings that were chained on later. It may throw. */
  formOf(column: PgColumn, table: PgTable): StoredForm;
  /** Throws: a stored form is for single values. */
  refuseArray(): never;
}

type Encoder = (value: unknown) => unknown;

interface Built {
  [VERBATIM]?: Encoder;
  postBuild?(): PgColumn;
  toBuilder?(overrides: unknown): Builder;
}

function install(column: PgColumn & Built, form: StoredForm, storage: Storage): PgColumn {
  const isJsonText = encodesJson(column);
  const { toBuilder, [VERBATIM]: verbatim } = column;
  const encode = column.mapToDriverValue.bind(column);
  const write: Encoder = (value) => {
    if (value === null || value === undefined) return null;
    return isJsonText ? JSON.stringify(form.write(value)) : form.write(value);
  };
  // The normalisers of the wrappers inside this one are part of the column's encoder, and have to come first.
  const normalizeAndWrite: Encoder = (value) => write(isJsonText ? JSON.parse(encode(value) as string) : encode(value));
  const decode = column.mapFromDriverValue.bind(column);
  // Drizzle writes SQL from these functions as it is, past the encoder.
  const vetted = (make: (() => unknown) | undefined): typeof make =>
    make &&
    (() => {
      const made = make.call(column);
      if (isSQLWrapper(made)) form.admit('default');
      return made;
    });
  return Object.assign(
    column,
    {
      defaultFn: vetted(column.defaultFn),
      onUpdateFn: vetted(column.onUpdateFn),
      [STORED_FORM]: form,
      mapToDriverValue: verbatim ? normalizeAndWrite : write,
      mapFromDriverValue(stored: unknown): unknown {
        const decoded = decode(stored);
        return decoded === null ? null : form.read(decoded);
      },
    },
    verbatim && { [VERBATIM]: write },
    // 1.0 would make a builder that has the column's marks, and stores its values as they are.
    toBuilder && { toBuilder: (overrides: unknown) => withStoredForm(toBuilder.call(column, overrides), storage) },
  );
}

/** A copy of the builder whose column keeps its SQL type and its JavaScript type, and stores values in another form. */
export function withStoredForm<TBuilder extends Builder>(builder: TBuilder, storage: Storage): TBuilder {
  const copy = reconfigure(builder, {});
  const internals = copy as unknown as { build(table: PgTable): PgColumn & Built; array(): never };
  const { build } = internals;
  internals.array = storage.refuseArray;
  internals.build = function (table) {
    const column = build.call(this, table);
    const form = storage.formOf(column, table);
    const { postBuild } = column;
    if (!postBuild) return install(column, form, storage);
    // In 1.0 the wrappers inside this one add their normalisers in this later step.
    column.postBuild = () => install(postBuild.call(column), form, storage);
    return column;
  };
  return copy;
}
