import { is, isSQLWrapper } from 'drizzle-orm';
import { PgColumn } from 'drizzle-orm/pg-core';
import type { Applied, Builder, ScopeContext, Values } from '../../toolkit/index.js';
import { asStoredId, concernsOn, modelOf, ScopeError } from '../../toolkit/index.js';

type Tenancy = Applied<{ tenantId: Builder }, { shared?: boolean }>;

function refuse({ columns }: Tenancy, problem: string): never {
  throw new ScopeError(`${modelOf(columns.tenantId).name}: ${problem}`);
}

/** A missing header or claim turns up as `undefined`, `null` or empty text. */
export function namesTenant(tenant: unknown): boolean {
  return (tenant ?? '') !== '';
}

export function tenantOf(self: Tenancy, { tenant }: ScopeContext): unknown {
  if (!namesTenant(tenant)) refuse(self, 'this table needs a tenant. Use scoped(db, { tenant }), or unscoped(db).');
  return asStoredId(self.columns.tenantId, tenant) ?? refuse(self, `${self.keys.tenantId} cannot hold this tenant.`);
}

/** The tenant, for a write that has not named another. An update that leaves the column alone gets nothing. */
export function tenantValues(self: Tenancy, context: ScopeContext, given: Values, event: string): Values | undefined {
  const key = self.keys.tenantId;
  const tenant = tenantOf(self, context);
  const value = given[key];
  if (value === undefined) return event === 'create' ? { [key]: tenant } : undefined;
  if (isSQLWrapper(value)) {
    // Any tenant column that a scoped query can read holds the same tenant, or none in a shared row.
    const isTenant = is(value, PgColumn) && concernsOn(value).some(({ name }) => name === self.name);
    if (!isTenant) refuse(self, `${key} cannot be checked as SQL or a placeholder. Leave it out: it is filled in.`);
  } else if (asStoredId(self.columns.tenantId, value) !== tenant) {
    refuse(self, `${key} is not this database's tenant. Leave it out, or use unscoped(db).`);
  }
  return { [key]: tenant };
}
