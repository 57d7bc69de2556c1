import { is, type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { type Applied, describeColumn, modelOf, type Subject } from '../../toolkit/index.js';
import { foldedText, foldedWords } from './fold.js';
import { languageOf, type Roles, type Settings, searching, sourcesOf, weightsOf } from './search.js';
import { readSearchText, type SearchText } from './search-text.js';
import { foldedQuery, webQuery, withoutExclusions } from './web-query.js';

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

/** The text sources that the query can read. A subquery has those that it selects, and one column of a subquery has none. */
function textSources(source: object, { options }: Applied<Roles, Settings>): PgColumn[] {
  const own = is(source, PgColumn) ? modelOf(source).columns : undefined;
  const fields: object = own && Object.values(own).includes(source as PgColumn) ? own : source;
  return weightsOf(options)
    .map(([key]): unknown => Reflect.get(fields, key))
    .filter((field): field is PgColumn => is(field, PgColumn) && describeColumn(field).kind === 'text');
}

/**
 * The row has a source that equals the text. A search for a title such as "Iłowo -Osada" would otherwise miss that
 * title, since its dash excludes one of its own words.
 */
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
