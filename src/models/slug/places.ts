import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import { allOf, codecOf, flatSql, textArray, type Values } from '../../toolkit/index.js';
import { holders, type Slugged, scopeKeys } from './options.js';

/** One scope, in SQL. */
export interface Scope {
  /** Its values, in their columns' types. */
  values: readonly SQLWrapper[];
  /** What its rows meet. `undefined` where slugs are unique in the whole table. */
  rows: SQL | undefined;
}

/** One scope's values in PostgreSQL's text form. */
export type ScopeTexts = readonly (string | null)[];

export function scopeOfRow(self: Slugged, row: Readonly<Values>): Scope {
  const parts = scopeKeys(self).map((key) => [codecOf(self.model.columns[key]!), row[key]] as const);
  return {
    values: parts.map(([codec, value]) => codec.toSql(value)),
    rows: allOf(...parts.map(([codec, value]) => codec.holds(value))),
  };
}

/** The row's slug is more than white space. Patterns do not work under a case-blind collation, hence the default one. */
export function hasSlug({ columns }: Slugged): SQL {
  return sql`${columns.slug}::text collate "default" ~ '[^[:space:]]'`;
}

/** The rows that have the slug now, as the end of a select. */
export function currentOwner(self: Slugged, scope: Scope, slug: SQL): SQL {
  const { table, columns } = self;
  const live = holders(self);
  return sql`from ${table} where ${columns.slug} = ${slug}::${codecOf(columns.slug).type}${scope.rows && sql` and ${scope.rows}`}${live && sql` and ${live}`}`;
}

/** Gives a function that reads a row's scope. */
export function scopeReader(self: Slugged): (row: Readonly<Values>) => ScopeTexts {
  const columns = scopeKeys(self).map((key) => [key, codecOf(self.model.columns[key]!)] as const);
  if (columns.length === 0) return () => columns as [];
  return (row) =>
    columns.map(([key, codec]) => {
      const text = codec.toText(row[key]);
      return text === undefined
        ? self.refuse(`({ scope: "${key}" }) needs a column whose values have a text form.`)
        : text;
    });
}

/** A slug, or a base, in its scope. */
export interface Place {
  scope: ScopeTexts;
  slug: string;
}

export function placeId(scope: ScopeTexts, slug: string): string {
  return scope.length > 0 ? JSON.stringify(scope) + slug : slug;
}

/** Places as a table to select from, with the expressions for its current row. */
export interface PlaceList {
  from: SQL;
  index: SQL<number>;
  scope: Scope;
  slug: SQL;
  number: SQL;
}

export function listPlaces(self: Slugged, places: readonly Place[], numbers: readonly number[] = []): PlaceList {
  const columns = scopeKeys(self).map((key) => self.model.columns[key]!);
  const cells = [
    places.map(({ slug }) => slug),
    numbers.map(String),
    ...columns.map((_, index) => places.map(({ scope }) => scope[index] ?? null)),
  ];
  const names = sql.raw(['slug', 'number', ...columns.map((_, index) => `scope${index}`), 'position'].join(', '));
  const values = columns.map((column, index) => sql`"~place".${sql.raw(`scope${index}`)}::${codecOf(column).type}`);
  // Unlike `is not distinct from`, this uses the index.
  const equal = columns.map((column, index) => {
    const value = values[index]!;
    return column.notNull
      ? sql`${column} = ${value}`
      : sql`${column} = ${value} or ${column} is null and ${value} is null`;
  });
  return {
    from: sql`unnest(${flatSql.commas(cells.map(textArray))}) with ordinality as "~place"(${names})`,
    index: sql`"~place".position - 1`.mapWith(Number),
    scope: { values, rows: allOf(...equal) },
    slug: sql`"~place".slug`,
    number: sql`"~place".number::int`,
  };
}
