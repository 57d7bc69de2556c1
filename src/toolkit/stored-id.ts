import type { PgColumn } from 'drizzle-orm/pg-core';
import { asKey } from '../core/values/keys.js';
import { normalizeValue } from '../core/values/values.js';
import { describeColumn } from '../drizzle/describe.js';

/**
 * An id from a request, such as a tenant's, as a row of the column would hold it: `'7'` is 7 in an integer column.
 * It is `undefined` where the column cannot hold it.
 */
export function asStoredId(column: PgColumn, id: unknown): unknown {
  const key = asKey(column, normalizeValue(column, id));
  const { kind, mode, length } = describeColumn(column);
  if (typeof key !== 'string') return key;
  switch (kind) {
    case 'uuid':
      return key.toLowerCase().replace(/^(.{8})-?(.{4})-?(.{4})-?(.{4})-?(.{4})-?/, '$1-$2-$3-$4-$5');
    case 'integer':
      if (mode === 'bigint') return BigInt(key);
      return mode === 'string' || !Number.isSafeInteger(Number(key)) ? String(BigInt(key)) : Number(key);
    default:
      // PostgreSQL would cut trailing spaces to fit, and so store another id.
      return length && [...key].length > length ? undefined : key;
  }
}
