import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { type Model, modelOf } from '../../core/concern/model.js';
import type { Expression } from '../../drizzle/select.js';
import { keysOf } from '../../drizzle/tables.js';
import { readTerms, type Term } from '../../drizzle/terms.js';

/** A term with NULLs where PostgreSQL puts them: as if they were the largest value. */
export function plainTerm(expression: Expression, descending: boolean): Term {
  return { expression, descending, nullsFirst: descending };
}

export function reversed<TTerm extends Term>(term: TTerm): TTerm {
  return { ...term, descending: !term.descending, nullsFirst: !term.nullsFirst };
}

/** What follows the expression in ORDER BY. */
export function termEnding({ descending, nullsFirst }: Term): string {
  const nulls = nullsFirst === descending ? '' : ` nulls ${nullsFirst ? 'first' : 'last'}`;
  return `${descending ? ' desc' : ' asc'}${nulls}`;
}

export function termSql(term: Term): SQL {
  return sql`${term.expression}${sql.raw(termEnding(term))}`;
}

/** The terms, then those of `unique` that they lack. These go the last term's way, so one index range holds both. */
export function breakTies(terms: readonly Term[], unique: readonly Expression[]): Term[] {
  const descending = terms.at(-1)?.descending ?? false;
  const missing = unique.filter((key) => !terms.some(({ expression }) => expression === key));
  return [...terms, ...missing.map((key) => plainTerm(key, descending))];
}

/** A key's columns in the order in which they break ties. A tenant's comes last, since it leads the index already. */
export function tieBreakers({ columns, partitionKeys }: Model, keys: readonly string[]): PgColumn[] {
  const isPartition = (key: string): number => Number(partitionKeys.includes(key));
  return keys.toSorted((a, b) => isPartition(a) - isPartition(b)).map((key) => columns[key]!);
}

/** The columns that tell rows apart: the primary key, or else a unique key that holds no NULL. There may be none. */
export function rowKeyOf(table: PgTable): PgColumn[] {
  const model = modelOf(table);
  const { primary, unique } = keysOf(table);
  const sound = unique.find(({ keys, partial }) => !partial && keys.every((key) => model.columns[key]!.notNull));
  return tieBreakers(model, primary.length > 0 ? primary : (sound?.keys ?? []));
}

/** The order that one of the table's concerns gives it, such as by position. */
export function concernOrder(table: PgTable): Term[] {
  return readTerms(modelOf(table).concerns.flatMap((concern) => concern.definition.order?.(concern) ?? []));
}

/** The order of a table that is given none: its concerns', and then by key. */
export function naturalOrder(table: PgTable): SQL[] {
  return breakTies(concernOrder(table), rowKeyOf(table)).map(termSql);
}
