import { type SQL, sql } from 'drizzle-orm';
import { toText } from '../../drizzle/columns.js';
import { type Database, uncached } from '../../drizzle/database.js';
import type { Returned } from '../../drizzle/routing/statements.js';
import { isColumn, keysOf } from '../../drizzle/tables.js';
import { queryText } from '../../drizzle/text.js';
import type { Model } from '../concern/model.js';
import { ScopeError } from '../errors.js';
import { plainOf, withinScope } from '../scope/scope.js';
import type { Values } from '../types.js';

/** The fields of one `returning`. Columns are picked from the written rows; SQL has to be read from the table. */
export interface Selection {
  readonly hasSql: boolean;
  /** Works out the SQL fields of these rows, which the call holds locked. */
  read(tx: Database, where: SQL | undefined): Promise<void>;
  /** A written row as the caller has asked for it. */
  pick(row: Values): Values;
}

export function selectionOf(db: Database, model: Model, returning: readonly Returned[]): Selection {
  const { columns, table } = model;
  const keys = returning.map(({ field, path }) => {
    if (columns[path[0]!] === field) return path[0];
    return isColumn(field) ? model.keyOf(field) : undefined;
  });
  const computed = returning.flatMap(({ field }, index) => (keys[index] === undefined ? [[index, field]] : []));
  const fields: Record<string, SQL> = computed.length > 0 ? withinScope(db, Object.fromEntries(computed)) : {};
  const refuse = (problem: string): never => {
    throw new ScopeError(`${model.name}: ${problem} To go around the concerns, use unscoped(db).`);
  };
  if (computed.length > 0 && keysOf(table).primary.length === 0)
    refuse('SQL in returning() needs a primary key here. Return columns.');
  // The well-known `xmax = 0` would call every row new.
  if (Object.values(fields).some((field) => /\bxmax\b/i.test(queryText(plainOf(db), sql`${field}`))))
    refuse('xmax does not tell what this write did. Use upsertRows, which lists the rows that it has created.');
  const worked = new Map<string, Values>();
  const idOf = (row: Values): string =>
    JSON.stringify(keysOf(table).primary.map((key) => toText(columns[key]!, row[key])));
  return {
    hasSql: computed.length > 0,
    async read(tx, where) {
      const key = Object.fromEntries(keysOf(table).primary.map((name) => [name, columns[name]!]));
      const rows = await uncached(plainOf(tx).select({ key, fields }).from(table).where(where));
      for (const row of rows) worked.set(idOf(row.key), row.fields);
    },
    pick(row) {
      const values = computed.length > 0 ? worked.get(idOf(row)) : undefined;
      const result: Values = {};
      for (const [index, { path }] of returning.entries()) {
        let holder = result;
        for (let depth = 0; depth < path.length - 1; depth++) {
          holder[path[depth]!] ??= {};
          holder = holder[path[depth]!] as Values;
        }
        const key = keys[index];
        holder[path.at(-1)!] = key === undefined ? (values?.[index] ?? null) : row[key];
      }
      return result;
    },
  };
}
