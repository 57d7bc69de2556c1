import { is, isSQLWrapper, Placeholder } from 'drizzle-orm';
import type { Builder, Tag, Tagged, Values } from '../../toolkit/index.js';
import { defineConcern, flatSql, modelOf } from '../../toolkit/index.js';
import type { EncryptedOptions } from './cipher.js';
import { columnOf, encrypting } from './column.js';
import { diagnoseEncryption } from './diagnose.js';
import { looksEncrypted } from './format.js';
import { bypassesCipher, checkNeighbours, checkTable, NO_SQL, refuseSql } from './guards.js';
import { cipherOn, renewHolders } from './rotation.js';

export const encryption = /* @__PURE__ */ defineConcern({
  name: 'encrypted',
  hidden: true,
  multiple: true,
  options: { keys: undefined, lookup: false, plaintext: undefined } as unknown as EncryptedOptions,
  check({ keys, plaintext }, refuse) {
    if (typeof keys !== 'function') refuse('keys must be a function that gives the keys, such as () => [key].');
    if (![undefined, 'read', 'write'].includes(plaintext)) refuse('plaintext must be "read" or "write".');
  },
  prepare: encrypting,
  indexes(self) {
    checkNeighbours(self);
    return [];
  },
  diagnose: diagnoseEncryption,
  opaque: (self) => ({
    identify: cipherOn(self).identify,
    hasOtherForms: cipherOn(self).hasOtherForms,
    prepareMatch: (run, values) => renewHolders(self, run, values),
  }),
  validate(self, values) {
    checkTable(self);
    const field = self.keys.column!;
    return bypassesCipher(self, self.model.name, values[field]) ? [{ field, message: NO_SQL }] : [];
  },
  scopedValues(self, _, given): Values | undefined {
    const key = self.keys.column!;
    const value = given[key] ?? null;
    if (value === null) return undefined;
    refuseSql(self, modelOf(columnOf(self)).name, given);
    // sql`${value}` arrives here as a value too, and only binding it again takes it through the cipher.
    const isValue = isSQLWrapper(value) ? is(value, Placeholder) : !looksEncrypted(value);
    return isValue ? { [key]: value } : undefined;
  },
  create(self, { values }) {
    // A before-hook may have set SQL since `validate` ran.
    for (const row of values) refuseSql(self, self.model.name, row);
    return undefined;
  },
  update(self, { event, where, given, varies }) {
    checkTable(self);
    flatSql.checkUses(where);
    // `validate` has seen the values that rows bring of their own, which are SQL lookups by now.
    if (event !== 'update' || !varies(self.keys.column!)) refuseSql(self, self.model.name, given);
    return undefined;
  },
  delete(_, { where }) {
    flatSql.checkUses(where);
    return undefined;
  },
});

type EncryptedTag<TLookup extends boolean> = Tag<'encrypted', never, false, true> &
  (true extends TLookup ? Tag<'lookup'> : unknown);

/**
 * Encrypts a text or JSON column, in helpers and in ordinary queries. Its SQL type is unchanged, and it is hidden.
 *
 * @example pgTable('users', { taxId: encrypted(text('tax_id'), { keys: () => [process.env.DATA_KEY!] }) });
 */
export function encrypted<TBuilder extends Builder, TLookup extends boolean = false>(
  builder: TBuilder,
  options: EncryptedOptions<TLookup>,
): Tagged<TBuilder, EncryptedTag<NoInfer<TLookup>>> {
  return encryption.wrap(builder, options) as never;
}
