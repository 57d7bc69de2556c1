import { is, type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import { customType, index, PgColumn, PgTable } from 'drizzle-orm/pg-core';
import type {
  Applied,
  AppliedToTable,
  Builder,
  ColumnOptions,
  ColumnSet,
  GeneratedBuilder,
  NotNullBuilder,
  Subject,
  Tag,
  TextBuilder,
} from '../../toolkit/index.js';
import { adjustColumn, defineConcern, describeColumn, modelOf } from '../../toolkit/index.js';
import { foldedText, foldedWords, stringsOfJson } from './fold.js';
import { readSearchText, type SearchText } from './search-text.js';
import { foldedQuery, webQuery, withoutExclusions } from './web-query.js';

type Weight = 'A' | 'B' | 'C' | 'D';

export interface SearchOptions {
  /** The keys of text or JSON columns: in falling order of weight, or each with its weight from `'A'` down to `'D'`. */
  from: string | readonly string[] | Readonly<Record<string, Weight>>;
  /** A text search configuration of PostgreSQL. The default is `'english'`; `'simple'` stems nothing. */
  language?: string;
  /**
   * `true` ignores accents, strokes, case, Unicode form and typographic punctuation, and finds the parts of joined words
   * and words inside Chinese and Japanese text. The default is false.
   */
  fold?: boolean;
}

type Settings = Required<SearchOptions>;
type Roles = { search: Builder };

function weightsOf({ from }: Settings): [string, string][] {
  if (typeof from !== 'string' && !Array.isArray(from)) return Object.entries(from ?? {});
  return [from as string | string[]].flat().map((key, place) => [key, 'ABC'[place] ?? 'D']);
}

// A literal: a migration has no parameters, and `check` has seen that it is a plain name.
function languageOf({ language }: Settings): SQL {
  return sql.raw(`'${language}'`);
}

function sourcesOf(self: AppliedToTable<Roles, Settings>): [PgColumn, string][] {
  const { columns, hiddenKeys } = self.model;
  return weightsOf(self.options).map(([key, weight]) => {
    if (hiddenKeys.includes(key))
      self.refuse(`({ from: "${key}" }) names a hidden column, which a search would reveal.`);
    // A generated column takes only immutable functions, and the text of other types depends on settings.
    if (!['text', 'json'].includes(describeColumn(columns[key]!).kind))
      self.refuse(`({ from: "${key}" }) must be text or JSON.`);
    return [columns[key]!, weight];
  });
}

function documentOf(column: PgColumn, { fold }: Settings): SQL | PgColumn {
  if (!fold) return column;
  return foldedWords(describeColumn(column).kind === 'json' ? stringsOfJson(column) : column, 'document');
}

function vectorOf(self: AppliedToTable<Roles, Settings>): SQL {
  const parts = sourcesOf(self).map(
    ([column, weight]) =>
      sql`setweight(coalesce(to_tsvector(${languageOf(self.options)}, ${documentOf(column, self.options)}), ''), '${sql.raw(weight)}')`,
  );
  return sql.join(parts, sql` || `);
}

const searching = /* @__PURE__ */ defineConcern({
  name: 'search',
  label: 'searchColumn',
  multiple: true,
  // The vector is as large as its text and means nothing to a client.
  hidden: true,
  options: { from: [], language: 'english', fold: false } as Settings,
  check(options, refuse) {
    const weights = weightsOf(options);
    if (weights.length === 0) refuse('from must name one or more columns.');
    if (weights.some(([, weight]) => !/^[A-D]$/.test(weight))) refuse('a weight must be "A", "B", "C" or "D".');
    if (typeof options.language !== 'string' || !/^\w+(\.\w+)?$/.test(options.language))
      refuse('language must name a text search configuration, such as "english".');
  },
  columns: (): Roles => ({ search: customType({ dataType: () => 'tsvector' })().notNull() }),
  accepts: { search: ['other'] },
  // A column that is generated already keeps its expression, and so needs no migration.
  prepare(builder, options): Builder {
    if (describeColumn(builder).generated) return builder;
    const generatedAs = (table: PgTable): SQL =>
      vectorOf(searching.allOn(table).find((self) => self.options === options)!);
    return adjustColumn(builder, { generatedAs });
  },
  references: (options) => ({ from: weightsOf(options).map(([key]) => key) }),
  indexes(self, kit) {
    sourcesOf(self);
    return [index(kit.name(`${self.columns.search.name}_idx`)).using('gin', self.columns.search)];
  },
});

/**
 * `search`: a weighted `tsvector` that PostgreSQL keeps in step with the `from` columns, with a GIN index.
 * It stays out of lists. A NULL source adds nothing.
 *
 * @example pgTable('posts', { title: text(), body: text(), ...searchColumn({ from: ['title', 'body'] }) }, (t) => concernIndexes(t));
 */
export function searchColumn<
  TKey extends string = 'search',
  TColumn extends Builder = NotNullBuilder<TextBuilder>,
  const TFrom extends SearchOptions['from'] = SearchOptions['from'],
>(
  options: SearchOptions & ColumnOptions<TKey, TColumn> & { from: TFrom },
): ColumnSet<
  TKey,
  GeneratedBuilder<TColumn>,
  Tag<'search', never, false, true> & { readonly references: NoInfer<{ from: TFrom }> }
> {
  return searching.columnsAs(options);
}

function searchOn(source: object): Applied<Roles, Settings> {
  if (is(source, PgTable)) sourcesOf(searching.onTable(source));
  return searching.on(source);
}

function queryOf(settings: Settings, text: SearchText): SQL | undefined {
  const typed = readSearchText(text);
  if (!typed) return undefined;
  const words = settings.fold ? foldedWords(sql.param(foldedQuery(typed)), 'query') : webQuery(typed);
  return sql`websearch_to_tsquery(${languageOf(settings)}, ${words})`;
}

/** The text sources that a query can name. A subquery has only those that it selects, and its lone column none. */
function textSources(source: object, { options }: Applied<Roles, Settings>): PgColumn[] {
  const own = is(source, PgColumn) ? modelOf(source).columns : undefined;
  const fields: object = own && Object.values(own).includes(source as PgColumn) ? own : source;
  return weightsOf(options)
    .map(([key]): unknown => Reflect.get(fields, key))
    .filter((field): field is PgColumn => is(field, PgColumn) && describeColumn(field).kind === 'text');
}

/** A title such as "Iłowo -Osada" excludes one of its own words, so a source that is the whole text counts too. */
function isOwnText(source: object, self: Applied<Roles, Settings>, text: string): SQL | undefined {
  const words = withoutExclusions(text);
  const sources = words === text ? [] : textSources(source, self);
  const query = sources.length > 0 && queryOf(self.options, words);
  if (!query) return undefined;
  const plain = self.options.fold
    ? foldedText
    : (value: SQLWrapper): SQL => sql`lower(${value}::text collate "default")`;
  // The words come first, so that the index serves this too.
  return sql`${self.columns.search} @@ ${query} and (${plain(sql.param(text))} in ${sources.map(plain)}) is true`;
}

/**
 * The row has the text's words. `"a phrase"`, `or` and `-word` work as in a web search, and no text is a syntax error.
 * Blank text is true for every row. It is never NULL, but has no `.matches`: only PostgreSQL can stem the words.
 *
 * @example db.select().from(posts).where(matchesSearch(posts, q)).orderBy(bySearchRank(posts, q));
 */
export function matchesSearch<T extends object>(t: Subject<T, 'search'>, text: SearchText): SQL<boolean> {
  const self = searchOn(t);
  const { search } = self.columns;
  const query = queryOf(self.options, text);
  if (!query) return sql`(true)`;
  const own = isOwnText(t, self, readSearchText(text));
  const found = own ? sql`(${search} @@ ${query} or ${own})` : sql`${search} @@ ${query}`;
  return sql`(${search} is not null and ${found})`;
}

/** The order term that puts the best match first. With blank text all rows tie. */
export function bySearchRank<T extends object>(t: Subject<T, 'search'>, text: SearchText): SQL {
  const { columns, options } = searchOn(t);
  const query = queryOf(options, text);
  return query ? sql`ts_rank(${columns.search}, ${query}) desc nulls last` : sql`null::real`;
}
