import { is, isSQLWrapper, SQL, Subquery } from 'drizzle-orm';
import { type Database, primaryOf } from '../database.js';
import { checked } from './check.js';
import { seal } from './chunks.js';
import { scopedDialect } from './dialect.js';
import type { Dialect } from './internals.js';
import type { Rules } from './rules.js';

/**
 * A condition or a selection for a statement of the plain database, with its subqueries scoped or refused as in an
 * ordinary query. Each copy inherits from its original, which keeps decoders and aliases.
 */
export function scopedPart<T>(part: T, plain: Database, rules: Rules): T {
  const dialect = scopedDialect((primaryOf(plain) as unknown as { dialect: Dialect }).dialect, rules);
  const copy = (original: object, key: string, value: unknown): object => Object.create(original, { [key]: { value } });
  function within(field: object): object {
    if (is(field, SQL)) return copy(field, 'queryChunks', [seal(checked(field, dialect), rules)]);
    if (is(field, SQL.Aliased)) return copy(field, 'sql', within(field.sql));
    if (is(field, Subquery)) return copy(field, '_', { ...field._, sql: within(field._.sql) });
    if (isSQLWrapper(field)) return field;
    return Object.fromEntries(Object.entries(field).map(([key, inner]) => [key, within(inner)]));
  }
  return within(part as object) as T;
}
