import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { codecOf, describeColumn, flatSql } from '../../toolkit/index.js';
import { foldedText } from './fold.js';

export type TextMatch = 'contains' | 'prefix' | 'exact';

export const TESTS: Readonly<Record<TextMatch, (value: string, term: string) => boolean>> = {
  contains: (value, term) => value.includes(term),
  prefix: (value, term) => value.startsWith(term),
  exact: (value, term) => value === term,
};

// Letter by letter, as PostgreSQL does: a final sigma gets no form of its own.
export function lower(text: string): string {
  return text.replace(/./gsu, (letter) => [...letter.toLowerCase()][0]!);
}

function letterCount(text: string): number {
  return text.match(/\p{L}/gu)?.length ?? 0;
}

/**
 * The term, and the term as the column would store it: a phone number without its dashes. A rule that drops letters
 * leaves another term, so "Flat 5" does not find every number with a 5.
 */
export function formsIn(column: PgColumn, term: string): string[] {
  let stored: string | null = null;
  try {
    if (describeColumn(column).kind === 'text') stored = codecOf(column).toKeyText(term);
  } catch {
    // A user's rule may refuse a piece of a value. The piece is then looked for as it is.
  }
  return stored && stored !== term && letterCount(stored) >= letterCount(term) ? [term, stored] : [term];
}

export function plainTest(column: PgColumn, term: string, match: TextMatch): SQL {
  // PostgreSQL refuses ILIKE under a case-blind collation, which a column may have without its definition saying so.
  return sql`${column}::text collate "default" ilike ${flatSql.likePattern(term, match)}`;
}

// PostgreSQL folds the term too, so both sides agree whatever its locale and its version of Unicode.
export function foldedTest(column: PgColumn, term: string, match: TextMatch): SQL {
  const [value, wanted] = [foldedText(column), foldedText(sql.param(term))];
  if (match === 'exact') return sql`${value} = ${wanted}`;
  const escaped = sql`replace(replace(replace(${wanted}, '!', '!!'), '%', '!%'), '_', '!_')`;
  return sql`${value} like (${sql.raw(match === 'contains' ? "'%' || " : '')}${escaped} || '%') escape '!'`;
}
