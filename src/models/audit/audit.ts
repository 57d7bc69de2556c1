import type { PgTable } from 'drizzle-orm/pg-core';
import { ConfigError, defineConcern, modelOf, type RowOf, sendTogether } from '../../toolkit/index.js';
import { type AuditOptions, recordCreate, recordEach, recordUpdate, type Settings } from './entries.js';
import { eraseDeleted, eraseEntries } from './erase.js';
import { type AuditTable, auditLog } from './log.js';

export const auditing = /* @__PURE__ */ defineConcern({
  name: 'audit',
  label: 'withAudit',
  options: { log: undefined, only: undefined, except: undefined } as Settings,
  check({ log, only, except }, refuse) {
    if (!auditLog.is(log)) refuse('the log must be a table from auditTable().');
    if (only && except) refuse('give only or except, not both.');
    if (!Array.isArray(only ?? except ?? [])) refuse('only and except must be arrays of keys.');
  },
  observes: true,
  tables: ({ options }) => [options.log!],
  create: (self, write) => ({ followUp: sendTogether((_, rows) => recordCreate(self, write, rows)) }),
  // An erasure writes its own entries, which never hold the values.
  update: (self, write) =>
    write.erases ? undefined : { followUp: sendTogether((_, changes) => recordUpdate(self, write, changes)) },
  delete: (self, write) =>
    write.erases ? undefined : { followUp: sendTogether((_, changes) => recordEach(self, write, changes)) },
  erasure: { forget: eraseEntries, forgetDeleted: eraseDeleted },
});

/** The tables that write to a log, by the name that their entries have. */
export function tablesIn(log: AuditTable): Map<string, PgTable> {
  const byLog = auditing.shared('tables', () => new WeakMap<AuditTable, Map<string, PgTable>>());
  if (!byLog.has(log)) byLog.set(log, new Map());
  return byLog.get(log)!;
}

/**
 * Records each helper's write to the table in `log`, in the same transaction, and returns the table.
 * Ordinary Drizzle writes are not recorded.
 *
 * @example withAudit(posts, auditLog, { except: ['views'] });
 */
export function withAudit<TTable extends PgTable>(
  table: TTable,
  log: AuditTable,
  options?: AuditOptions<NoInfer<keyof RowOf<TTable> & string>>,
): TTable {
  const { name, qualifiedName, columns } = modelOf(table);
  const known = Object.keys(columns);
  const option = options?.only ? 'only' : 'except';
  const keys = options?.[option];
  const unknown = Array.isArray(keys) ? keys.find((key) => !known.includes(key)) : undefined;
  if (unknown !== undefined) {
    const problem = `names no column. Use one of: ${known.join(', ')}.`;
    throw new ConfigError(`${name}: withAudit({ ${option}: "${unknown}" }) ${problem}`);
  }
  auditing.attach(table, { ...options, log });
  tablesIn(log).set(qualifiedName, table);
  auditLog.serve(table);
  return table;
}
