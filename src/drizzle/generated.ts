import type { SQL } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { type Builder, type ColumnConfig, reconfigure } from './builders.js';

/** The builder after `generatedAlwaysAs()`. */
export type GeneratedBuilder<TBuilder> = TBuilder & { _: { hasDefault: true; generated: true } };

/** A stored generated column whose expression needs its table, which does not exist while the builder is made. */
export function generatedFrom<TBuilder extends Builder>(
  builder: TBuilder,
  expression: (table: PgTable) => SQL,
): TBuilder {
  const { build } = builder as unknown as { build(table: PgTable): PgColumn };
  return Object.assign(reconfigure(builder, {}), {
    build(this: Builder, table: PgTable): PgColumn {
      const generated = { as: (): SQL => expression(table), type: 'always', mode: 'stored' };
      return build.call(reconfigure(this, { generated } as Partial<ColumnConfig>), table);
    },
  });
}
