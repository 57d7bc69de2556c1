import { is, type SQL, sql } from 'drizzle-orm';
import { PgColumn } from 'drizzle-orm/pg-core';
import { type Condition, ConfigError, defineCondition, describeColumn, invalid, modelOf } from '../../toolkit/index.js';
import { readSearchText, type SearchText } from './search-text.js';

type TextMatch = 'contains' | 'prefix' | 'exact';

export interface ContainsTextOptions {
  /** Looks for any of the text's words, or all of them, each in any column. Without it the text is one phrase. */
  mode?: 'any' | 'all' | undefined;
  /** Where in a value it has to stand. The default is `'contains'`. */
  match?: TextMatch | undefined;
}

const MAX_WORDS = 100;

const TESTS: Readonly<Record<TextMatch, (value: string, term: string) => boolean>> = {
  contains: (value, term) => value.includes(term),
  prefix: (value, term) => value.startsWith(term),
  exact: (value, term) => value === term,
};

function refuse(problem: string): never {
  throw new ConfigError(`containsText: ${problem}`);
}

function isSearchable(column: unknown): boolean {
  return is(column, PgColumn) && ['text', 'enum', 'uuid', 'integer'].includes(describeColumn(column).kind);
}

/** A row matches where it has every term of some group. The whole text always counts, as in an exact "New York". */
function termGroups(text: string, { mode, match }: ContainsTextOptions): string[][] {
  const words = [...new Set(text.split(/\s+/))];
  if (mode === undefined || words[0] === text) return [[text]];
  if (words.length > MAX_WORDS) throw invalid('text', `must have at most ${MAX_WORDS} words`);
  const groups = mode === 'all' ? [words] : words.map((word) => [word]);
  return match === 'contains' ? groups : [[text], ...groups];
}

function joined(parts: SQL[], word: 'and' | 'or'): SQL {
  return parts.length === 1 ? parts[0]! : sql`(${sql.join(parts, sql.raw(` ${word} `))})`;
}

// Letter by letter, as PostgreSQL does: a final sigma gets no form of its own.
function lower(text: string): string {
  return text.replace(/./gsu, (letter) => [...letter.toLowerCase()][0]!);
}

/**
 * Some column has the text, in any case. `%`, `_` and `\` are plain text. Blank text is true for every row;
 * otherwise NULL has nothing.
 *
 * @example containsText([users.name, users.email], 'kit example', { mode: 'all' });
 */
export function containsText(
  columns: PgColumn | readonly PgColumn[],
  text: SearchText,
  { mode, match = 'contains' }: ContainsTextOptions = {},
): Condition<object> {
  const all = [columns].flat();
  if (all.length === 0 || !all.every(isSearchable)) refuse('give one or more text, enum, uuid or integer columns.');
  if (![undefined, 'any', 'all'].includes(mode)) refuse('mode must be "any" or "all".');
  if (!Object.hasOwn(TESTS, match)) refuse('match must be "contains", "prefix" or "exact".');
  const phrase = readSearchText(text);
  if (!phrase) return defineCondition(sql`true`, () => true);

  const groups = termGroups(phrase, { mode, match });
  const has = (term: string): SQL => {
    const pattern = `${match === 'contains' ? '%' : ''}${term.replace(/[%_\\]/g, '\\$&')}${match === 'exact' ? '' : '%'}`;
    // PostgreSQL refuses ILIKE under a case-blind collation, which a column may have without its definition saying so.
    const tests = all.map(
      (column) => sql`${column} is not null and ${column}::text collate "default" ilike ${pattern}`,
    );
    return joined(tests, 'or');
  };
  const alternatives = groups.map((terms) => joined(terms.map(has), 'and'));
  return defineCondition(joined(alternatives, 'or'), (row) => {
    const values = all
      .flatMap((column) => row[modelOf(column).keyOf(column) ?? column.name] ?? [])
      .map((value) => lower(String(value)));
    return groups.some((terms) => terms.every((term) => values.some((value) => TESTS[match](value, lower(term)))));
  });
}
