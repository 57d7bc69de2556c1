import { is, type SQL, sql } from 'drizzle-orm';
import { PgColumn } from 'drizzle-orm/pg-core';
import {
  type Condition,
  ConfigError,
  concernsOn,
  defineCondition,
  describeColumn,
  invalid,
  modelOf,
} from '../../toolkit/index.js';
import { foldedTest, formsIn, lower, plainTest, TESTS, type TextMatch } from './compare.js';
import { foldText } from './fold.js';
import { readSearchText, type SearchText } from './search-text.js';

export interface ContainsTextOptions {
  /** Looks for any of the text's words, or all of them, each in any column. Without it the text is one phrase. */
  mode?: 'any' | 'all' | undefined;
  /** Where in a value it has to stand. The default is `'contains'`. */
  match?: TextMatch | undefined;
  /** `true` ignores accents, strokes, Unicode form and typographic punctuation as well as case. The default is false. */
  fold?: boolean | undefined;
}

const MAX_WORDS = 100;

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

/**
 * Some column has the text, in any case. `%`, `_` and `\` are plain text. Blank text is true for every row;
 * otherwise NULL has nothing.
 *
 * @example containsText([users.name, users.email], 'kit example', { mode: 'all' });
 */
export function containsText(
  columns: PgColumn | readonly PgColumn[],
  text: SearchText,
  { mode, match = 'contains', fold = false }: ContainsTextOptions = {},
): Condition<object> {
  const all = [columns].flat();
  if (all.length === 0 || !all.every(isSearchable)) refuse('give one or more text, enum, uuid or integer columns.');
  const opaque = all.find((column) => concernsOn(column).some(({ definition }) => definition.opaque));
  if (opaque) refuse(`the database cannot read the values of ${opaque.name}, so it cannot search them.`);
  if (![undefined, 'any', 'all'].includes(mode)) refuse('mode must be "any" or "all".');
  if (!Object.hasOwn(TESTS, match)) refuse('match must be "contains", "prefix" or "exact".');
  if (typeof fold !== 'boolean') refuse('fold must be true or false.');
  const phrase = readSearchText(text);
  if (!phrase) return defineCondition(sql`true`, () => true);

  const groups = termGroups(phrase, { mode, match });
  const [test, simplify] = fold ? [foldedTest, foldText] : [plainTest, lower];
  const places = (term: string): { column: PgColumn; form: string }[] =>
    all.flatMap((column) => formsIn(column, term).map((form) => ({ column, form })));
  const wanted = groups.map((terms) => terms.map(places));
  const alternatives = wanted.map((terms) => {
    const tests = terms.map((options) =>
      options.map(({ column, form }) => sql`${column} is not null and ${test(column, form, match)}`),
    );
    return joined(
      tests.map((options) => joined(options, 'or')),
      'and',
    );
  });
  return defineCondition(joined(alternatives, 'or'), (row) => {
    const has = ({ column, form }: { column: PgColumn; form: string }): boolean => {
      const value = row[modelOf(column).keyOf(column) ?? column.name] ?? null;
      return value !== null && TESTS[match](simplify(String(value)), simplify(form));
    };
    return wanted.some((terms) => terms.every((options) => options.some(has)));
  });
}
