import { is, isSQLWrapper, Placeholder, sql } from 'drizzle-orm';
import { PgColumn, PgDialect } from 'drizzle-orm/pg-core';
import { type AppliedToTable, concernsOn, invalid, keysOf, type Roles, type Values } from '../../toolkit/index.js';
import type { EncryptedOptions } from './cipher.js';
import { columnOf, type Encrypted, holdsJson, NEEDS_LOOKUP } from './column.js';
import { looksEncrypted } from './format.js';

export type EncryptedOnTable = AppliedToTable<Roles, EncryptedOptions>;

/** Refuses a concern that would copy the value into the clear, group rows by it, or keep its own values in the column. */
export function checkNeighbours({ model, keys, refuse }: EncryptedOnTable): void {
  const key = keys.column!;
  // One that only looks at the value, as a rule that freezes it does, gets it decrypted and stores nothing.
  const uses = model.concerns.filter(({ reads, keys: own, definition: { columns, writes, parents } }) =>
    reads.includes(key) ? (columns ?? writes ?? parents) : columns && Object.values(own).includes(key),
  );
  const [other] = uses.map(({ definition }) => definition.label ?? definition.name);
  if (other) refuse(`keeps ${key} from the database, so ${other}() cannot use it. Give that another column.`);
}

/** A key or a constraint of the table that cannot work on the column. */
export function faultOfKeys({ table, model, keys, options }: EncryptedOnTable): string | undefined {
  const key = keys.column!;
  const { primary, unique, foreign } = keysOf(table);
  const refers = foreign.some((each) => each.reference().columns.some((column) => model.keyOf(column) === key));
  if (refers || primary.includes(key))
    return `changes ${key} with each new key, so it cannot be part of a primary or foreign key.`;
  const isUnique = !options.lookup && unique.some((rule) => rule.keys.includes(key));
  return isUnique ? `${NEEDS_LOOKUP}, or drop the unique constraint on ${key}.` : undefined;
}

const sound = /* @__PURE__ */ new WeakSet<EncryptedOnTable>();

/** Runs before the first write, since the table's constraints are not known any earlier. */
export function checkTable(self: EncryptedOnTable): void {
  if (sound.has(self)) return;
  checkNeighbours(self);
  const fault = faultOfKeys(self);
  if (fault) self.refuse(fault);
  sound.add(self);
}

function storesAlike(self: Encrypted, other: PgColumn): boolean {
  const options = concernsOn(other).find(({ name }) => name === self.name)?.options as EncryptedOptions | undefined;
  const isAlike = (['keys', 'lookup', 'plaintext'] as const).every((name) => options?.[name] === self.options[name]);
  return isAlike && holdsJson(other) === holdsJson(columnOf(self));
}

/** With 0.45's `casing` option a column does not know its own SQL name. */
function uncased(name: string): string {
  return name.replace(/["_]/g, '').toLowerCase();
}

/**
 * Whether writing this would go past the cipher. SQL may only pass on what is encrypted already: the column's own value,
 * `excluded`'s, a `coalesce` of those, or a column with the same options.
 */
export function bypassesCipher(self: Encrypted, table: string, value: unknown): boolean {
  if (!isSQLWrapper(value) || is(value, Placeholder)) return false;
  if (is(value, PgColumn)) return !storesAlike(self, value);
  const { sql: text, params } = new PgDialect().sqlToQuery(sql`${value}`);
  // A scoped database wraps a placeholder in SQL, and `scopedValues` binds it to the column.
  if (/^\(*\$1\)*$/.test(text) && is(params[0], Placeholder)) return false;
  // An upsert carries the values of its rows, encrypted and validated already, in a subquery of this name.
  if (text.includes('as "~own"')) return false;
  const name = uncased(columnOf(self).name);
  const allowed = ['default', 'null', 'coalesce', name, `excluded.${name}`];
  const isAllowed = (word: string): boolean =>
    /^\$\d+$/.test(word) || allowed.includes(word) || `.${word}`.endsWith(`.${uncased(table)}.${name}`);
  const words = uncased(text).match(/[^\s(),]+/g) ?? [];
  return !words.every(isAllowed) || !params.every((param) => param === null || looksEncrypted(param));
}

export const NO_SQL = 'is encrypted by the program, so it takes a value and not SQL';

export function refuseSql(self: Encrypted, table: string, values: Readonly<Values>): void {
  const key = self.keys.column!;
  if (bypassesCipher(self, table, values[key])) throw invalid(key, NO_SQL);
}
