import { type SQL, sql } from 'drizzle-orm';
import { verbatim } from '../../drizzle/builders.js';
import { castType, storedFromText, toText } from '../../drizzle/columns.js';
import { keysOf } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import type { Values } from '../types.js';
import { commas } from '../values/fragments.js';
import { asKey, unnest } from '../values/keys.js';
import { isExpression, storedValue } from '../values/values.js';
import type { OwnValues } from './locked-rows.js';

/** A table row's place among the targets. The database compares the keys, since one key can have several texts. */
function indexAmong({ table, columns }: Model, targets: readonly Values[]): SQL<number> {
  const primary = keysOf(table).primary.map((key) => ({ key, column: columns[key]! }));
  const texts = primary.map(({ key, column }) =>
    targets.map((row) => toText(column, asKey(column, row[key]) ?? null) ?? null),
  );
  const cells = primary.map((_, index) => sql.raw(`"~${index}"`));
  const given = commas(primary.map(({ column }, index) => sql`${cells[index]}::${castType(column)}`));
  // As a subquery the map is built once, and jsonb finds a key by binary search.
  const map = sql`(select jsonb_object_agg(row(${given})::text, "~n" - 1) from ${unnest(texts)} with ordinality as "~"(${commas(cells)}, "~n"))`;
  return sql`(${map} ->> row(${commas(primary.map(({ column }) => column))})::text)::int`.mapWith(Number);
}

/** Values for each of the targeted rows: `rows[n]`, which has been normalised, belongs to `targets[n]`. */
export function ownValues(model: Model, targets: readonly Values[], rows: readonly Values[]): OwnValues {
  const index = indexAmong(model, targets);

  function lookup(key: string): SQL {
    const column = model.columns[key]!;
    const texts: Record<number, string | null> = {};
    const others: SQL[] = [];
    for (const [at, { [key]: value }] of rows.entries()) {
      if (value === undefined) continue;
      const text = isExpression(value) ? undefined : toText(verbatim(column), value);
      if (text === undefined) others.push(sql`when "~at" = ${sql.raw(`${at}`)} then ${storedValue(column, value)} `);
      else texts[at] = text;
    }
    const found = sql`(select ${index} as "~at", (select ${JSON.stringify(texts)}::text::jsonb) as "~texts" offset 0) as "~own"`;
    const stored = storedFromText(column, sql`("~texts" ->> "~at"::text)`);
    const given = sql`when "~texts" -> "~at"::text is not null then ${stored}`;
    return sql`(select case ${sql.join(others)}${given} else ${column} end from ${found})`;
  }

  const keys = [...new Set(rows.flatMap(Object.keys))];
  const lookups = Object.fromEntries(keys.map((key) => [key, lookup(key)]));
  return {
    lookups,
    apartFrom(all) {
      const isOwn = (key: string): boolean => all[key] === lookups[key];
      const pick = (values: Values, own: boolean): Values =>
        Object.fromEntries(Object.entries(values).filter(([key]) => isOwn(key) === own));
      return {
        set: pick(all, false),
        own: { index, rows: keys.every(isOwn) ? rows : rows.map((row) => pick(row, true)) },
      };
    },
  };
}
