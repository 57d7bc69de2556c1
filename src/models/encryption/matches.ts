import { is, isSQLWrapper, Placeholder, sql } from 'drizzle-orm';
import { PgColumn } from 'drizzle-orm/pg-core';
import type { Condition, Tag } from '../../toolkit/index.js';
import { ConfigError, concernsOn, defineCondition, invalid, modelOf, scopeValues } from '../../toolkit/index.js';
import { cipherOf, NEEDS_LOOKUP } from './column.js';
import { encryption } from './encrypted.js';
import { holdsAnyOf, listOf } from './rotation.js';

type WithLookup<TColumn extends PgColumn> =
  TColumn['_']['driverParam'] extends Tag<'lookup'>
    ? TColumn
    : 'This column lacks encrypted(builder, { lookup: true })' & TColumn;

/**
 * The column holds the value, normalised, under any of the keys. An index on the column serves it.
 * NULL and `undefined` match no row.
 *
 * @example db.select().from(users).where(matchesEncrypted(users.email, 'kit@example.com'));
 */
export function matchesEncrypted<TColumn extends PgColumn>(
  column: WithLookup<TColumn>,
  value: NoInfer<TColumn['_' & keyof TColumn]['data']> | Placeholder | null | undefined,
): Condition<object> {
  if (!is(column, PgColumn) || !concernsOn(column).some(({ name }) => name === 'encrypted'))
    throw new ConfigError('matchesEncrypted: give a column that has encrypted().');
  const model = modelOf(column);
  const key = model.keyOf(column) ?? column.name;
  const { options, refuse } = encryption.on(column);
  if (!options.lookup) refuse(`${NEEDS_LOOKUP} on ${key}, and run rotateKeys.`);
  if (isSQLWrapper(value) && !is(value, Placeholder)) throw invalid(key, 'must be a value or a placeholder, not SQL');

  const cipher = cipherOf(column, model.name, options);
  const normalize = (given: unknown): unknown => scopeValues(model, { [key]: given }, undefined)[key] ?? null;
  const listForms = (wanted: unknown): string => listOf(column, wanted === null ? [] : cipher.formsOf(wanted));
  const wanted = is(value, Placeholder) ? value : normalize(value);
  const forms = is(wanted, Placeholder)
    ? sql.param(wanted, { mapToDriverValue: (given) => listForms(normalize(given)) })
    : listForms(wanted);
  return defineCondition(sql`${column} is not null and ${holdsAnyOf(column, forms)}`, (row) => {
    if (is(wanted, Placeholder))
      throw new ConfigError('matchesEncrypted: a placeholder has no value to match a row by.');
    return wanted !== null && (row[key] ?? null) !== null && cipher.identify(row[key]) === cipher.identify(wanted);
  });
}
