import type { SQL } from 'drizzle-orm';
import { columnList, condensed } from '../condense.js';
import { checked } from './check.js';
import type { Dialect, ScopedDialect } from './internals.js';
import { scopeRelational, withDefaultOrder } from './relational.js';
import type { Rules } from './rules.js';
import { buildSelect, outermost } from './select.js';
import { declared, UNKNOWN_VERSION } from './sources.js';
import { buildDelete, buildInsert, buildSet, buildUpdate } from './writes.js';

/** The session gets a query as text, right after the dialect has written it. This leads back to its statement. */
export interface Writing extends ScopedDialect {
  latest?: { query: unknown; statement: SQL };
}

const overrides: Omit<Dialect, 'escapeName'> & { _sqlToQuery: Dialect['sqlToQuery'] } & ThisType<Writing> = {
  buildSelectQuery(config) {
    return buildSelect(config, this);
  },
  buildInsertQuery(config) {
    return buildInsert(config, this);
  },
  buildUpdateQuery(config) {
    return buildUpdate(config, this);
  },
  buildUpdateSet(table, set) {
    return buildSet(table, set, this);
  },
  buildDeleteQuery(config) {
    return buildDelete(config, this);
  },
  buildFromTable(source) {
    return declared(source, this);
  },
  buildSelection(fields, ...rest) {
    return (rest[0]?.isSingleTable && columnList(fields, this)) || this.base.buildSelection.call(this, fields, ...rest);
  },
  // 0.45 builds each level with `buildSelectQuery`, so only the order is left to do.
  buildRelationalQueryWithoutPK(config) {
    return this.base.buildRelationalQueryWithoutPK.call(this, withDefaultOrder(config, this.rules));
  },
  collectRelationalQuery(config, chunks) {
    return this.base.collectRelationalQuery.call(this, withDefaultOrder(config, this.rules), chunks);
  },
  buildRelationalQuery(config) {
    const query = this.base.buildRelationalQuery.call(this, config);
    return { ...query, sql: scopeRelational(query.sql, config, this) };
  },
  sqlToQuery(statement, invokeSource) {
    const safe = checked(outermost(statement), this);
    const query = this.base.sqlToQuery(invokeSource ? safe : condensed(safe, this.base), invokeSource);
    this.latest = { query, statement };
    return query;
  },
  // 1.0's form for drivers that take a tagged template. They take the ordinary form too.
  _sqlToQuery(statement) {
    return this.sqlToQuery(statement);
  },
};

const SHARED = [
  'buildSelectQuery',
  'buildInsertQuery',
  'buildUpdateQuery',
  'buildUpdateSet',
  'buildDeleteQuery',
  'buildFromTable',
  'buildSelection',
  'escapeName',
  'sqlToQuery',
];

function isUnderstood(base: object): boolean {
  const has = (name: string): boolean => typeof (base as Record<string, unknown>)[name] === 'function';
  const relational = has('buildRelationalQuery') ? 'collectRelationalQuery' : 'buildRelationalQueryWithoutPK';
  return SHARED.every(has) && has(relational);
}

const prototypes = /* @__PURE__ */ new WeakMap<Dialect, object>();

/** A dialect that writes what `base` would, within the rules. */
export function scopedDialect(base: Dialect, rules: Rules): ScopedDialect {
  let prototype = prototypes.get(base);
  if (!prototype) {
    if (!base || !isUnderstood(base)) rules.refuse(UNKNOWN_VERSION);
    prototype = Object.assign(Object.create(base), overrides, { base }) as object;
    prototypes.set(base, prototype);
  }
  const dialect = Object.create(prototype);
  dialect.rules = rules;
  return dialect;
}
