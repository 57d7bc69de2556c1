import { sql } from 'drizzle-orm';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { describeColumn } from '../../drizzle/describe.js';
import { regclass, sqlName } from '../../drizzle/insert.js';
import { keyList, type Model, type ModelConcern } from '../concern/model.js';
import type { Values } from '../types.js';

function sourcesOf(concern: ModelConcern): readonly string[] {
  const { erasure, references } = concern.definition;
  return erasure?.sources?.(concern) ?? Object.values(references?.(concern.options) ?? {}).flatMap(keyList);
}

/** The fields with the columns that concerns make from them, at any remove, and what to set so that those are made anew. */
export function madeFrom({ concerns }: Model, fields: readonly string[]): { keys: string[]; remade: Values } {
  const keys = new Set(fields);
  const remade: Values = {};
  // The loop also visits the keys that are added on the way.
  for (const key of keys) {
    for (const concern of concerns.filter((each) => sourcesOf(each).includes(key))) {
      for (const own of Object.values(concern.keys)) keys.add(own);
      Object.assign(remade, concern.definition.erasure?.remake?.(concern));
    }
  }
  return { keys: [...keys], remade };
}

/** The generated columns that read any of these keys. The catalog knows, where the schema may hold the expression as text. */
async function generatedFrom(tx: Transaction, model: Model, keys: readonly string[]): Promise<string[]> {
  const read = model.columnsAt(keys).map((column) => sqlName(tx, column));
  // An expression's stored tree has `:varattno N` for each column that it reads.
  const { json } = await selectValues(tx, {
    json: sql<string>`to_json(array(select made.attname from pg_attribute made
      join pg_attrdef on adrelid = made.attrelid and adnum = made.attnum
      join pg_attribute source on source.attrelid = made.attrelid
      where made.attrelid = ${regclass(model.table)} and made.attgenerated <> ''
        and ${JSON.stringify(read)}::text::jsonb @> to_jsonb(source.attname::text)
        and strpos(adbin::text, ':varattno ' || source.attnum || ' ') > 0))::text`,
  });
  const names: string[] = JSON.parse(json);
  return Object.keys(model.columns).filter((key) => names.includes(sqlName(tx, model.columns[key]!)));
}

/** The keys that erasing these fields erases: their own, those that concerns make from them, and generated ones. */
export async function erasedKeys(tx: Transaction, model: Model, fields: readonly string[]): Promise<string[]> {
  const { keys } = madeFrom(model, fields);
  const hasGenerated = Object.values(model.columns).some((column) => describeColumn(column).generated);
  return hasGenerated ? [...new Set([...keys, ...(await generatedFrom(tx, model, keys))])] : keys;
}
