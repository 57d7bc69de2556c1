import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { verbatim } from '../../drizzle/builders.js';
import { storedFromText, toText } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { isDefaultKeyword } from '../../drizzle/sql.js';
import { keysOf } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import type { Values } from '../types.js';
import { commas } from '../values/fragments.js';
import { unnest } from '../values/keys.js';
import { isExpression, storedValue } from '../values/values.js';
import { identityOf, type OwnValues } from './locked-rows.js';

/** A row's identity, in texts that PostgreSQL reads as its parts. */
export type Identity = readonly (string | null)[];

// Each expression brings parameters of its own, and a statement has room for only so many.
const EXPRESSIONS_PER_STATEMENT = 1000;

const DEFAULT = /* @__PURE__ */ sql.raw('default');

/** SQL that is built only if it is sent. */
function lazy(build: () => SQL): SQLWrapper {
  let built: SQL | undefined;
  return { getSQL: () => (built ??= build()) };
}

/** A table row's place among these. The database compares the keys, since one key can have several texts. */
function indexAmong(model: Model, identities: readonly Identity[]): SQL<number> {
  const identity = identityOf(model);
  // Equal values of these types can differ even in the database's own text, as 1.0 and 1.00 do.
  const byHash = model
    .columnsAt(keysOf(model.table).primary)
    .map(describeColumn)
    .some(({ kind, customType }) => customType || kind === 'decimal');
  const nameOf = (parts: SQL[]): SQL =>
    byHash ? sql`hash_record_extended(row(${commas(parts)}), 0)::text` : sql`row(${commas(parts)})::text`;
  const map = lazy(() => {
    const texts = unnest(identity.map((_, index) => identities.map((parts) => parts[index] ?? null)));
    const cells = identity.map((_, index) => sql.raw(`"~${index}"`));
    const given = nameOf(identity.map(([, type], index) => sql`${cells[index]}::${type}`));
    return sql`select jsonb_object_agg(${given}, "~n" - 1) from ${texts} with ordinality as "~"(${commas(cells)}, "~n")`;
  });
  // As a subquery the map is built once, and jsonb finds a key by binary search.
  return sql`(${map} ->> ${nameOf(identity.map(([part]) => part))})::int`.mapWith(Number);
}

/** The value's text, or `undefined` for SQL and for what only the driver can encode. */
export function textOf(encoder: PgColumn, value: unknown): string | null | undefined {
  return typeof value === 'object' && isExpression(value) ? undefined : toText(encoder, value);
}

/** The value whose place is `"~at"`. It halves the choices at each step, where a flat CASE would try them all. */
function choose(column: PgColumn, choices: readonly [number, unknown][]): SQL {
  if (choices.length === 1) return storedValue(column, choices[0]![1] === DEFAULT ? column.default : choices[0]![1]);
  const half = choices.length >> 1;
  const [low, high] = [choose(column, choices.slice(0, half)), choose(column, choices.slice(half))];
  return sql`case when "~at" < ${sql.raw(`${choices[half]![0]}`)} then ${low} else ${high} end`;
}

/** Rows share a statement only where they have the same SQL, so each batch of them gets one expression that serves all. */
function shareExpressions(model: Model, identities: readonly Identity[], rows: readonly Values[]): Values[] {
  const isSql = (value: unknown): boolean => typeof value === 'object' && isExpression(value) && value !== DEFAULT;
  const shared = [...rows];
  const indexes = [...rows.keys()].filter((index) => Object.values(rows[index]!).some(isSql));
  for (let start = 0; start < indexes.length; start += EXPRESSIONS_PER_STATEMENT) {
    const batch = indexes.slice(start, start + EXPRESSIONS_PER_STATEMENT);
    const place = indexAmong(
      model,
      batch.map((index) => identities[index]!),
    );
    for (const [key, column] of Object.entries(model.columns)) {
      const choices = batch
        .map((index, at): [number, unknown] => [at, rows[index]![key]])
        .filter(([, value]) => isSql(value));
      if (choices.every(([, value]) => value === choices[0]![1])) continue;
      const chosen = sql`(select ${choose(column, choices)} from (select ${place} as "~at" offset 0) as "~own")`;
      for (const [at] of choices) shared[batch[at]!] = { ...shared[batch[at]!], [key]: chosen };
    }
  }
  return shared;
}

/** The row's values for these keys, in their order, so that rows with the same keys share a statement. */
export function pick(row: Readonly<Values>, keys: readonly string[]): Values {
  const picked: Values = {};
  for (const key of keys) {
    const value = row[key];
    if (value !== undefined) picked[key] = isExpression(value) && isDefaultKeyword(value) ? DEFAULT : value;
  }
  return picked;
}

/** The keys that any of the rows has. */
export function keysAmong(rows: readonly Values[]): string[] {
  const keys = new Set<string>();
  for (const row of rows) for (const key in row) keys.add(key);
  return [...keys];
}

/** The values under `keys` for each of the targeted rows: `rows[n]`, which has been normalised, belongs to `identities[n]`. */
export function ownValues(
  model: Model,
  identities: readonly Identity[],
  rows: readonly Values[],
  keys: readonly string[],
): OwnValues {
  const index = indexAmong(model, identities);

  function lookup(key: string): SQL {
    const column = model.columns[key]!;
    const encoder = verbatim(column);
    const texts: Record<number, string | boolean | null> = {};
    const others: [number, unknown][] = [];
    for (const [at, row] of rows.entries()) {
      if (row[key] === undefined) continue;
      const text = textOf(encoder, row[key]);
      if (text === undefined) others.push([at, pick(row, [key])[key]]);
      texts[at] = text === undefined ? true : text;
    }
    const found = sql`(select ${index} as "~at", (select ${JSON.stringify(texts)}::text::jsonb) as "~texts" offset 0) as "~own"`;
    const other =
      others.length > 0 ? sql`when "~texts" -> "~at"::text = 'true' then ${choose(column, others)} ` : undefined;
    const stored = storedFromText(column, sql`("~texts" ->> "~at"::text)`);
    return sql`select case ${other}when "~texts" -> "~at"::text is not null then ${stored} else ${column} end from ${found}`;
  }

  const lookups = Object.fromEntries(keys.map((key) => [key, sql`${lazy(() => lookup(key))}`]));
  return {
    lookups,
    apartFrom(all) {
      const own = keys.filter((key) => all[key] === lookups[key]);
      let picked: Values[] | undefined;
      return {
        set: Object.fromEntries(Object.entries(all).filter(([key]) => !own.includes(key))),
        own: {
          index,
          get rows() {
            picked ??= shareExpressions(
              model,
              identities,
              rows.map((row) => pick(row, own)),
            );
            return picked;
          },
        },
      };
    },
  };
}
