import { sql } from 'drizzle-orm';
import { text } from 'drizzle-orm/pg-core';
import { defineConcern } from '../../core/concern/define.js';
import type { Applied } from '../../core/concern/definition.js';
import { marksOn } from '../../core/concern/instances.js';
import { ScopeError } from '../../core/errors.js';
import { isAbsent } from '../../core/scope/context.js';
import type { ScopeContext } from '../../core/scope/scope.js';
import type { ColumnOptions, ColumnSet, Tag, Values } from '../../core/types.js';
import { asStoredId } from '../../core/values/stored-id.js';
import { isExpression } from '../../core/values/values.js';
import {
  type Builder,
  type DefaultedBuilder,
  type NotNullBuilder,
  reconfigure,
  type TextBuilder,
} from '../../drizzle/builders.js';
import { isColumn, nameOf, tableOf } from '../../drizzle/tables.js';
import { unguardedSideTables } from '../../toolkit/side-tables.js';

type Tenancy = Applied<{ tenantId: Builder }>;

function refuse({ columns }: Tenancy, problem: string): never {
  throw new ScopeError(`${nameOf(tableOf(columns.tenantId))}: ${problem}`);
}

function tenantOf(self: Tenancy, { tenant }: ScopeContext): unknown {
  if (isAbsent(tenant)) refuse(self, 'this table needs a tenant. Use scoped(db, { tenant }), or unscoped(db).');
  return asStoredId(self.columns.tenantId, tenant) ?? refuse(self, `${self.keys.tenantId} cannot hold this tenant.`);
}

/** The tenant, for a write that has not named another. An update that leaves the column alone gets nothing. */
function tenantValues(self: Tenancy, context: ScopeContext, given: Values, event: string): Values | undefined {
  const key = self.keys.tenantId;
  const tenant = tenantOf(self, context);
  const value = given[key];
  if (value === undefined) return event === 'create' ? { [key]: tenant } : undefined;
  if (isExpression(value)) {
    // Any tenant column that a scoped query can read holds the same tenant.
    const isTenant = isColumn(value) && marksOn(value).some(({ instance }) => instance.definition.name === self.name);
    if (!isTenant) refuse(self, `${key} cannot be checked as SQL or a placeholder. Leave it out: it is filled in.`);
  } else if (asStoredId(self.columns.tenantId, value) !== tenant) {
    refuse(self, `${key} is not this database's tenant. Leave it out, or use unscoped(db).`);
  }
  return { [key]: tenant };
}

export const tenancy = /* @__PURE__ */ defineConcern({
  name: 'tenant',
  label: 'tenantColumn',
  columns: () => ({ tenantId: text().notNull() }),
  accepts: { tenantId: ['text', 'uuid', 'integer', 'enum'] },
  // No default reaches the database. This tells Drizzle's validators that an insert may leave the column out.
  prepare: (builder) => reconfigure(builder, { hasDefault: true }),
  partitions: true,
  indexes: ({ columns }, kit) => [kit.index(columns.tenantId.name, [])],
  defaultScope(self, context) {
    const { tenantId } = self.columns;
    return sql`${tenantId} = ${sql.param(tenantOf(self, context), tenantId)}`;
  },
  scopedValues: tenantValues,
  diagnose: unguardedSideTables,
  create(self, { scoped, context, values }) {
    if (!scoped) return undefined;
    // Checked now, so that a refusal comes before any statement.
    const tenants = values.map((row) => tenantValues(self, context, row, 'create'));
    return { assign: (_, index) => tenants[index] };
  },
  update(self, { scoped, context, set: given, varies }) {
    if (!scoped) return undefined;
    if (!varies(self.keys.tenantId)) return { set: tenantValues(self, context, given, 'update') };
    return {
      async followUp(_, changes) {
        for (const { after } of changes) tenantValues(self, context, after!, 'update');
      },
    };
  },
});

/**
 * `tenantId`, never NULL. A database from `scoped(db, { tenant })` sees that tenant's rows alone and fills the column in;
 * on a plain database the caller gives it. Slugs, positions and indexes of the table are per tenant.
 */
export function tenantColumn<TKey extends string = 'tenantId', TColumn extends Builder = NotNullBuilder<TextBuilder>>(
  options?: ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, DefaultedBuilder<TColumn>, Tag<'tenant'>> {
  return tenancy.columnsAs(options);
}
