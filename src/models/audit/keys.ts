import { bytesToHex } from '@noble/hashes/utils.js';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { type AppliedToTable, describeColumn, keysOf, type Model, timeOf, type Values } from '../../toolkit/index.js';

// The log finds a row's entries by these texts, so their form can never change.

/** The keys of the primary key, which names a row in the log. */
export function rowKeys({ table, refuse }: AppliedToTable): string[] {
  const { primary } = keysOf(table);
  return primary.length > 0 ? primary : refuse('needs a primary key to tell the rows apart. Add one to the table.');
}

/** One text for all the ways to write a key, so that a key from a URL finds the entries of its row. */
function keyText(column: PgColumn, value: unknown): string {
  const { kind } = describeColumn(column);
  if (kind === 'integer') return String(BigInt(value as string));
  if (kind === 'timestamp') return new Date(timeOf(value)).toJSON();
  if (kind === 'uuid') {
    const digits = String(value).toLowerCase().replaceAll('-', '');
    return digits.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  }
  const encoded = column.mapToDriverValue(value);
  if (encoded instanceof Uint8Array) return bytesToHex(encoded);
  return String(encoded instanceof Date ? encoded.toJSON() : encoded);
}

/** A key as the log stores it: its text, or for several columns a JSON array of their texts. NULL gives NULL. */
export function storedKey({ columns }: Model, keys: readonly string[], row: Values): string | null {
  if (keys.length === 0 || keys.some((key) => (row[key] ?? null) === null)) return null;
  const texts = keys.map((key) => keyText(columns[key]!, row[key]));
  return texts.length > 1 ? JSON.stringify(texts) : texts[0]!;
}
