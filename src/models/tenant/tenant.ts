import { sql } from 'drizzle-orm';
import { text } from 'drizzle-orm/pg-core';
import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  DefaultedBuilder,
  NotNullBuilder,
  Tag,
  TextBuilder,
} from '../../toolkit/index.js';
import { adjustColumn, defineConcern, tenantSetting } from '../../toolkit/index.js';
import { tenantOf, tenantValues } from './values.js';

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
