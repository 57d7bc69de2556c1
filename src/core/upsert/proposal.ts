import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { verbatim } from '../../drizzle/builders.js';
import { storedFromText } from '../../drizzle/columns.js';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { ddlText } from '../../drizzle/ddl.js';
import { sqlName } from '../../drizzle/insert.js';
import { filledKeys, type Model } from '../concern/model.js';
import type { Values } from '../types.js';
import { commas } from '../values/fragments.js';
import { unnest } from '../values/keys.js';
import { isExpression, storedValue, typedValue } from '../values/values.js';
import { textOf } from '../write/own-values.js';

const EXPRESSIONS_PER_SELECT = 1000;

/** One column of the rows as text. `undefined` stands for a row that does not give it. */
type Cells = (string | null | undefined)[];

/** The rows of an upsert as a relation, before anything has been written. */
export interface Proposal {
  /** It has the wanted columns under their own names, with their defaults, and a row's index as `"~n"`. */
  readonly relation: SQL;
  /** The name of a column in it. */
  name(key: string): SQL;
  /** Whether a row of it has given a value for the key. */
  gives(key: string): SQL | boolean;
}

/** SQL, and values that only the driver can encode, are turned into text by the database. */
async function cellsOf(tx: Transaction, column: PgColumn, key: string, rows: readonly Values[]): Promise<Cells> {
  const encoder = verbatim(column);
  const cells: Cells = new Array(rows.length).fill(undefined);
  const pending = new Map<unknown, number[]>();
  for (const [index, { [key]: value }] of rows.entries()) {
    if (value === undefined) continue;
    cells[index] = textOf(encoder, value);
    if (cells[index] === undefined) (pending.get(value) ?? pending.set(value, []).get(value)!).push(index);
  }
  const values = [...pending.keys()];
  for (let start = 0; start < values.length; start += EXPRESSIONS_PER_SELECT) {
    const batch = values.slice(start, start + EXPRESSIONS_PER_SELECT);
    const fields = batch.map((value, at): [number, SQL<string | null>] => [
      at,
      sql`${storedValue(column, value)}::text`,
    ]);
    const texts = await selectValues(tx, Object.fromEntries(fields));
    for (const [at, value] of batch.entries()) for (const index of pending.get(value)!) cells[index] = texts[at];
  }
  return cells;
}

/** The keys of the columns that a piece of SQL text may name. */
export function keysIn(tx: Transaction, { columns }: Model, text: string): string[] {
  // Literals and the names of functions are matched only to be passed over.
  const tokens = text.match(/'[^']*'|"(?:[^"]|"")*"|[\p{L}\d_$]+\(?/gu) ?? [];
  const names = tokens.map((token) =>
    token[0] === '"' ? token.slice(1, -1).replaceAll('""', '"') : token.toLowerCase(),
  );
  return Object.keys(columns).filter((key) => names.includes(sqlName(tx, columns[key]!)));
}

function generation(tx: Transaction, { generated }: PgColumn): string | undefined {
  const expression = typeof generated?.as === 'function' ? generated.as() : generated?.as;
  return isExpression(expression) ? ddlText(tx, expression) : (expression as string | undefined);
}

/** Sends each wanted column as one parameter. `implied` stands in for a value that a row lacks, as the tenant does. */
export async function propose(
  tx: Transaction,
  model: Model,
  rows: readonly Values[],
  wanted: readonly string[],
  implied: Readonly<Values>,
): Promise<Proposal> {
  const { columns } = model;
  const name = (key: string): SQL => sql`${sql.identifier(sqlName(tx, columns[key]!))}`;
  const arrays: (string | null)[][] = [];
  const send = (texts: (string | null)[]): SQL => sql.raw(`"~${arrays.push(texts)}"`);
  const gives = new Map<string, SQL | boolean>();
  const fields = [sql`"~n"::int - 1 as "~n"`];
  const generated = [sql`*`];

  const filled = filledKeys(model);
  const keys = new Set(wanted);
  for (const key of keys) {
    const column = columns[key]!;
    const expression = generation(tx, column);
    if (expression) {
      for (const source of keysIn(tx, model, expression)) keys.add(source);
      generated.push(sql`(${sql.raw(expression)}) as ${name(key)}`);
      continue;
    }
    const cells = await cellsOf(tx, column, key, rows);
    // A new row gets a concern's value in place of such a default, so the default must not match a stored row.
    const otherwise = typedValue(column, filled.includes(key) ? null : (implied[key] ?? column.default));
    if (cells.every((cell) => cell === undefined)) {
      fields.push(sql`${otherwise} as ${name(key)}`);
      continue;
    }
    const value = storedFromText(column, send(cells.map((cell) => cell ?? null)));
    const mark = cells.includes(undefined) && send(cells.map((cell) => (cell === undefined ? null : '')));
    gives.set(key, mark ? sql`${mark} is not null` : true);
    if (mark) fields.push(mark, sql`case when ${mark} is null then ${otherwise} else ${value} end as ${name(key)}`);
    else fields.push(sql`${value} as ${name(key)}`);
  }

  // With no column to send, the rows still have to be there.
  if (arrays.length === 0) send(rows.map(() => null));
  const names = sql.raw(arrays.map((_, index) => `"~${index + 1}"`).join(', '));
  const given = sql`select ${commas(fields)} from ${unnest(arrays)} with ordinality as "~"(${names}, "~n")`;
  return {
    relation: sql`(select ${commas(generated)} from (${given}) as "~given") as "~proposed"`,
    name,
    gives: (key) => gives.get(key) ?? false,
  };
}
