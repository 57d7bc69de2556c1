import { eq, inArray, notInArray, or, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Model } from '../../toolkit/index.js';
import { allOf, ConfigError, contextOf, modelOf, scopeValues } from '../../toolkit/index.js';
import { auditing, tablesIn } from './audit.js';
import { storedKey } from './keys.js';
import { type AuditTable, auditLog } from './log.js';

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

/** The table whose tenant column decides for this one's entries, if any does. */
function tenantOwner(model: Model): Model | undefined {
  const owner = auditLog.inheritedTenant(model)?.owner ?? model;
  return owner.partitionKeys.length > 0 ? owner : undefined;
}

/** The tenants that a scoped database reaches in a table's entries, which carry their own since the rows may be gone. */
function tenantsOf(db: Database, model: Model, shared: boolean): (string | null)[] | undefined {
  const context = contextOf(db);
  const owner = tenantOwner(model);
  if (!context || !owner) return undefined;
  const own = storedKey(owner, owner.partitionKeys, scopeValues(owner, {}, context));
  // An entry's tenant is NULL where any partition key is, so NULL means a shared row only where there is one such key.
  const shares = owner.partitionKeys.length === 1 && owner.concerns.some((self) => self.definition.shares?.(self));
  return [...(own === null ? [] : [own]), ...(shared && shares ? [null] : [])];
}

function amongTenants({ tenant }: AuditTable, tenants: readonly (string | null)[]): SQL {
  return or(...tenants.map((each) => (each === null ? sql`${tenant} is null` : eq(tenant, each)))) ?? sql`false`;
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
