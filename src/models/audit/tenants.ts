import { eq, or, type SQL, sql } from 'drizzle-orm';
import { contextOf, type Database, type Model, scopeValues } from '../../toolkit/index.js';
import { storedKey } from './keys.js';
import { type AuditTable, auditLog } from './log.js';

/** The table whose tenant column decides for this one's entries, if any does. */
export function tenantOwner(model: Model): Model | undefined {
  const owner = auditLog.inheritedTenant(model)?.owner ?? model;
  return owner.partitionKeys.length > 0 ? owner : undefined;
}

/** The tenants that a scoped database reaches in a table's entries, which carry their own since the rows may be gone. */
export function tenantsOf(db: Database, model: Model, shared: boolean): (string | null)[] | undefined {
  const context = contextOf(db);
  const owner = tenantOwner(model);
  if (!context || !owner) return undefined;
  const own = storedKey(owner, owner.partitionKeys, scopeValues(owner, {}, context));
  // An entry's tenant is NULL where any partition key is, so NULL means a shared row only where there is one such key.
  const shares = owner.partitionKeys.length === 1 && owner.concerns.some((self) => self.definition.shares?.(self));
  return [...(own === null ? [] : [own]), ...(shared && shares ? [null] : [])];
}

export function amongTenants({ tenant }: AuditTable, tenants: readonly (string | null)[]): SQL {
  return or(...tenants.map((each) => (each === null ? sql`${tenant} is null` : eq(tenant, each)))) ?? sql`false`;
}
