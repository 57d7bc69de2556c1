import { getTableName } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import type { Applied, Builder, Roles, StoredForm } from '../../toolkit/index.js';
import { adjustColumn, ConfigError, concernsOn, describeColumn } from '../../toolkit/index.js';
import { type Cipher, cipherFor, type EncryptedOptions } from './cipher.js';

/** The concern on one column. */
export type Encrypted = Applied<Roles, EncryptedOptions>;

export function columnOf({ columns }: Encrypted): PgColumn {
  return columns.column!;
}

export function holdsJson(column: PgColumn): boolean {
  return describeColumn(column).kind === 'json';
}

const ciphers = /* @__PURE__ */ new WeakMap<PgColumn, Cipher>();

export function cipherOf(column: PgColumn, table: string, options: EncryptedOptions): Cipher {
  let cipher = ciphers.get(column);
  if (!cipher) {
    cipher = cipherFor(table, column.name, holdsJson(column), options);
    ciphers.set(column, cipher);
  }
  return cipher;
}

export const NEEDS_LOOKUP = 'stores equal values differently. Set lookup: true';

/** Why the column cannot be encrypted as it is declared. */
function faultOf(column: PgColumn, { lookup }: EncryptedOptions): string | undefined {
  const { kind, customType, length, generated, default: fallback } = describeColumn(column);
  const type = column.getSQLType();
  if (kind === 'text' && length) return `stores more than the ${length} characters of the value. Use text().`;
  if (customType || kind === 'array' || !/^(text|varchar|jsonb?)$/.test(type))
    return 'takes text(), json() or jsonb().';
  if (lookup && type === 'json') return 'cannot look up json(), which has no equality. Use jsonb().';
  if (concernsOn(column).filter(({ name }) => name === 'encrypted').length > 1) return 'is there twice. Remove one.';
  if (generated) return 'cannot encrypt a value that the database makes.';
  if ((fallback ?? null) !== null) return 'cannot have a default in the database, which has no key. Use $defaultFn().';
  if (column.primary) return 'cannot be a primary key, which would change with each new key.';
  return column.isUnique && !lookup ? `${NEEDS_LOOKUP}, or drop unique().` : undefined;
}

function formOf(column: PgColumn, table: PgTable, options: EncryptedOptions): StoredForm {
  const name = getTableName(table);
  const refuse = (problem: string): never => {
    throw new ConfigError(`${name}.${column.name}: encrypted() ${problem}`);
  };
  const fault = faultOf(column, options);
  if (fault) refuse(fault);
  const { write, read } = cipherOf(column, name, options);
  return {
    write,
    read,
    admit(use) {
      if (use === 'equality' && options.lookup) return;
      if (use === 'default') refuse('cannot encrypt SQL. Have $defaultFn and $onUpdate give a value.');
      const fix = `To find a value, ${options.lookup ? '' : 'set lookup: true and '}use matchesEncrypted().`;
      refuse(`keeps its values from the database, which cannot compare or sort them in this way. ${fix}`);
    },
  };
}

export function encrypting(builder: Builder, options: EncryptedOptions): Builder {
  return adjustColumn(builder, {
    storedAs: {
      formOf: (column, table) => formOf(column, table, options),
      refuseArray() {
        throw new ConfigError('encrypted: an array cannot be encrypted. Keep the list in jsonb().');
      },
    },
  });
}
