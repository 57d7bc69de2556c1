import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Model, Opaque, Transaction, Values } from '../../toolkit/index.js';
import { allOf, codecOf, flatSql, keysOf, textArray, uncached } from '../../toolkit/index.js';
import type { Cipher } from './cipher.js';
import { cipherOf, columnOf, holdsJson } from './column.js';
import { DecryptionError } from './errors.js';
import { STORED_PATTERN } from './format.js';
import { checkTable, type EncryptedOnTable } from './guards.js';

export function cipherOn(self: EncryptedOnTable): Cipher {
  return cipherOf(columnOf(self), self.model.name, self.options);
}

/** The stored form as text. Plain JSON that is no string gives its JSON text, and so does JSON's `null`. */
export function storedText(column: PgColumn): SQL {
  return holdsJson(column) ? sql`btrim(${column}::text, '"')` : sql`${column}::text`;
}

/** The column holds something else than a new value would: another key, the other mode, plain text, or a ciphertext too early. */
function isStale(self: EncryptedOnTable): SQL {
  const text = storedText(columnOf(self));
  if (self.options.plaintext === 'write') return sql`${text} ~ ${STORED_PATTERN}`;
  return sql`not starts_with(${text}, ${cipherOn(self).headers()[0]})`;
}

export function primaryOf({ model, table, refuse }: EncryptedOnTable): PgColumn[] {
  const { primary } = keysOf(table);
  return primary.length > 0 ? model.columnsAt(primary) : refuse('needs a primary key to encrypt rows again.');
}

/** A locked row: its primary key as texts, and for each column what it holds if that is stale. */
export interface StaleRow {
  readonly key: string[];
  readonly printed: (string | null)[];
}

/** Locks in key order, as every other write does. A row that is written during the wait is read again. */
export async function lockStale(
  tx: Transaction,
  all: readonly EncryptedOnTable[],
  where: SQL | undefined,
  limit: number,
): Promise<StaleRow[]> {
  const primary = primaryOf(all[0]!);
  const stale = all.map(isStale);
  const parts = [
    ...primary.map((column) => sql`${column}::text`),
    ...all.map((self, index) => sql`case when ${stale[index]} then ${columnOf(self)}::text end`),
  ];
  const query = tx
    .select(Object.fromEntries(parts.map((part, index) => [index, part.as(`~${index}`)])))
    .from(all[0]!.table)
    .where(allOf(sql.join(stale, sql` or `), where))
    .orderBy(...primary)
    .limit(limit)
    .for('no key update');
  return (await uncached(query)).map((row) => {
    const texts = Object.values(row) as string[];
    return { key: texts.slice(0, primary.length), printed: texts.slice(primary.length) };
  });
}

/** A row's new stored forms. NULL leaves a column as it is. */
export interface RenewedRow {
  readonly key: readonly string[];
  readonly texts: readonly (string | null)[];
  /** Why a column was left. */
  readonly error: DecryptionError | undefined;
}

export function renew(all: readonly EncryptedOnTable[], { key, printed }: StaleRow): RenewedRow {
  let error: DecryptionError | undefined;
  const texts = all.map((self, index) => {
    const [column, stored] = [columnOf(self), printed[index] ?? null];
    try {
      return stored === null ? null : cipherOn(self).renew(stored, (value) => column.mapFromDriverValue(value));
    } catch (thrown) {
      if (!(thrown instanceof DecryptionError)) throw thrown;
      error ??= thrown;
      return null;
    }
  });
  return { key, texts, error };
}

/** No value changes, so the statement goes past every concern and hook, and leaves `$onUpdate` columns alone. */
export async function store(
  tx: Transaction,
  all: readonly EncryptedOnTable[],
  rows: readonly RenewedRow[],
): Promise<number> {
  const written = rows
    .filter(({ texts }) => texts.some((text) => text !== null))
    .map(({ key, texts }) => [...key, ...texts]);
  if (written.length === 0) return 0;
  const { table, onUpdateColumns }: Model = all[0]!.model;
  const primary = primaryOf(all[0]!);
  const columns = [...primary, ...all.map(columnOf)];
  const cells = flatSql.cells(columns);
  const typed = columns.map((column, index) => codecOf(column).fromText(cells[index]!));
  const arrays = columns.map((_, index) => textArray(written.map((texts) => texts[index] ?? null)));
  const set: Values = { ...onUpdateColumns };
  for (const [index, self] of all.entries())
    set[self.keys.column!] = sql`coalesce(${typed[primary.length + index]}, ${columnOf(self)})`;
  await tx
    .update(table)
    .set(set)
    .from(sql`unnest(${flatSql.commas(arrays)}) as "~"(${flatSql.commas(cells)})`)
    .where(allOf(...primary.map((column, index) => sql`${column} = ${typed[index]}`)));
  return written.length;
}

/** Stored forms as the text of a PostgreSQL array. */
export function listOf(column: PgColumn, forms: readonly unknown[]): string {
  const texts = forms.map((form) => (holdsJson(column) ? JSON.stringify(form) : String(form)));
  return `{${texts.map((text) => `"${text.replace(/["\\]/g, '\\$&')}"`)}}`;
}

/**
 * The column holds one of those forms. They are one parameter, so a prepared statement outlives a new key.
 * PostgreSQL reads the list again for each row that it scans, so a long one has to be joined.
 */
export function holdsAnyOf(column: PgColumn, list: unknown, isLong = false): SQL {
  const type = sql.raw(holdsJson(column) ? 'jsonb' : 'text');
  const forms = sql`${list}::text::${type}[]`;
  // The cast says that the stored form is meant. It changes no type, so an index still serves.
  return sql`${column}::${type} = any(${isLong ? sql`select unnest(${forms})` : forms})`;
}

/** Brings the rows that hold these values to the form that a write has, so that an upsert finds them by equality. */
export async function renewHolders(
  self: EncryptedOnTable,
  ...[run, values]: Parameters<Opaque['prepareMatch']>
): Promise<void> {
  checkTable(self);
  const cipher = cipherOn(self);
  if (!cipher.hasOtherForms()) return;
  const where = holdsAnyOf(columnOf(self), listOf(columnOf(self), values.flatMap(cipher.formsOf)), true);
  await run(async (tx, within) => {
    const rows = await lockStale(tx, [self], allOf(where, within), Number.MAX_SAFE_INTEGER);
    return store(
      tx,
      [self],
      rows.map((row) => renew([self], row)),
    );
  });
}
