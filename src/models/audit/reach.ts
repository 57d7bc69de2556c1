import { inArray, notInArray, or, type SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Model } from '../../toolkit/index.js';
import { allOf, ConfigError, contextOf, modelOf } from '../../toolkit/index.js';
import { auditing, tablesIn } from './audit.js';
import { type AuditTable, auditLog } from './log.js';
import { amongTenants, tenantOwner, tenantsOf } from './tenants.js';

/** Whose entries a call is about: one audited table, several that share a log, or the log itself for all. */
export type AuditSource = PgTable | readonly PgTable[];

/** A source, read. */
export interface Reach {
  readonly log: AuditTable;
  /** The tables that the program defines, by the name that their entries have. */
  readonly models: ReadonlyMap<string, Model>;
  /** The entries of the source that the database may read, or with `'write'` remove. */
  entries(db: Database, purpose: 'read' | 'write'): SQL | undefined;
}

/** The entries of these tables. Tables with the same tenants share a condition, so that an index can serve it. */
function ofTables(db: Database, log: AuditTable, models: readonly Model[], shared: boolean): SQL[] {
  const groups = new Map<string | undefined, { tenants: (string | null)[] | undefined; names: string[] }>();
  for (const model of models) {
    const tenants = tenantsOf(db, model, shared);
    const group = groups.get(JSON.stringify(tenants)) ?? { tenants, names: [] };
    group.names.push(model.qualifiedName);
    groups.set(JSON.stringify(tenants), group);
  }
  return [...groups.values()].map(
    ({ tenants, names }) => allOf(inArray(log.table, names), tenants && amongTenants(log, tenants))!,
  );
}

function wholeLog(log: AuditTable): Reach {
  const models = new Map([...tablesIn(log)].map(([name, table]) => [name, modelOf(table)]));
  return {
    log,
    models,
    entries(db, purpose) {
      const context = contextOf(db);
      if (!context) return undefined;
      const tenant = context.tenant?.toString() || null;
      // Entries without a tenant are everybody's, so no one tenant may remove them.
      const ownOnly = purpose === 'write' && tenant !== null;
      const known = [...models.values()].filter((model) => !ownOnly || tenantOwner(model));
      const tenants = [...new Set(ownOnly ? [tenant] : [tenant, null])];
      const ofUnknown = allOf(notInArray(log.table, [...models.keys()]), amongTenants(log, tenants));
      return or(...ofTables(db, log, known, purpose === 'read'), ofUnknown);
    },
  };
}

export function reachOf(source: AuditSource): Reach {
  if (auditLog.is(source)) return wholeLog(source as AuditTable);
  const audited = [source].flat().map((table) => auditing.onTable(table));
  const [log, ...others] = new Set(audited.map(({ options }) => options.log!));
  if (!log || others.length > 0) throw new ConfigError('Expected an audit log, or tables that write to the same one.');
  const models = audited.map(({ model }) => model);
  return {
    log,
    models: new Map(models.map((model) => [model.qualifiedName, model])),
    entries: (db, purpose) => or(...ofTables(db, log, models, purpose === 'read')),
  };
}
