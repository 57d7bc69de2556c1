import { is, isSQLWrapper, sql } from 'drizzle-orm';
import { PgColumn, text } from 'drizzle-orm/pg-core';
import {
  type Applied,
  adjustColumn,
  asStoredId,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  concernsOn,
  type DefaultedBuilder,
  defineConcern,
  modelOf,
  type NotNullBuilder,
  type ScopeContext,
  ScopeError,
  type Tag,
  type TextBuilder,
  tenantSetting,
  type Values,
} from '../../toolkit/index.js';

type Tenancy = Applied<{ tenantId: Builder }, { shared?: boolean }>;

function refuse({ columns }: Tenancy, problem: string): never {
  throw new ScopeError(`${modelOf(columns.tenantId).name}: ${problem}`);
}

/** A missing header or claim turns up as `undefined`, `null` or empty text. */
export function namesTenant(tenant: unknown): boolean {
  return (tenant ?? '') !== '';
}

function tenantOf(self: Tenancy, { tenant }: ScopeContext): unknown {
  if (!namesTenant(tenant)) refuse(self, 'this table needs a tenant. Use scoped(db, { tenant }), or unscoped(db).');
  return asStoredId(self.columns.tenantId, tenant) ?? refuse(self, `${self.keys.tenantId} cannot hold this tenant.`);
}

/** The tenant, for a write that has not named another. An update that leaves the column alone gets nothing. */
function tenantValues(self: Tenancy, context: ScopeContext, given: Values, event: string): Values | undefined {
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

export const tenancy = /* @__PURE__ */ defineConcern({
  name: 'tenant',
  label: 'tenantColumn',
  options: { shared: false } as { shared?: boolean },
  columns: ({ shared }): { tenantId: Builder } => ({ tenantId: shared ? text() : text().notNull() }),
  accepts: { tenantId: ['text', 'uuid', 'integer', 'enum'] },
  prepare: (builder) => adjustColumn(builder, { hasDefault: true }),
  partitions: true,
  indexes: ({ columns }, kit) => [kit.index(columns.tenantId.name, [])],
  defaultScope(self, context, visibility) {
    const { tenantId } = self.columns;
    const own = sql`${tenantId} = ${sql.param(tenantOf(self, context), tenantId)}`;
    return self.options.shared && visibility?.shared ? sql`(${own} or ${tenantId} is null)` : own;
  },
  shares: ({ options }) => options.shared === true,
  scopedValues: tenantValues,
  diagnose: (self, db) => tenantSetting.diagnose(self, db),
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

type OwnColumn<TShared> = true extends TShared ? TextBuilder : NotNullBuilder<TextBuilder>;

/**
 * `tenantId`. A database from `scoped(db, { tenant })` sees that tenant's rows alone and fills the column in; on a plain
 * database the caller gives it. Slugs, positions and indexes of the table are per tenant. With `shared` the column may
 * be NULL, and every tenant reads such a row and none writes it.
 */
export function tenantColumn<
  TKey extends string = 'tenantId',
  TColumn extends Builder = never,
  TShared extends boolean = false,
>(
  options?: { shared?: TShared } & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, DefaultedBuilder<[TColumn] extends [never] ? OwnColumn<TShared> : TColumn>, Tag<'tenant'>> {
  return tenancy.columnsAs(options);
}
