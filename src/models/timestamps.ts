import { defineConcern } from '../core/concern/define.js';
import type { ColumnOptions, ColumnSet, Tag } from '../core/types.js';
import { stamp, timeColumn } from '../core/values/time.js';
import {
  type Builder,
  configOf,
  type DefaultedBuilder,
  type NotNullBuilder,
  reconfigure,
  type TimestampBuilder,
} from '../drizzle/builders.js';

function stampColumn(): Builder {
  const column = timeColumn();
  return reconfigure(column, { notNull: true, hasDefault: true, default: stamp(column) });
}

const timestamps = /* @__PURE__ */ defineConcern({
  name: 'timestamps',
  label: 'timestampColumns',
  columns: () => ({ createdAt: stampColumn(), updatedAt: stampColumn() }),
  accepts: { createdAt: ['timestamp'], updatedAt: ['timestamp'] },
  prepare(builder, _, role) {
    const now = stamp(builder);
    const { hasDefault, defaultFn, withTimezone } = configOf(builder);
    return reconfigure(builder, {
      // Rails leaves these columns without a default, and without a zone `now()` stores local time. This needs no migration.
      ...(!defaultFn && !(hasDefault && withTimezone) && { defaultFn: () => now }),
      ...(role === 'updatedAt' && { onUpdateFn: () => now }),
    });
  },
});

/** `createdAt` and `updatedAt`, from the database's clock. `updatedAt` also moves on an ordinary `db.update`. */
export function timestampColumns<
  TCreatedKey extends string = 'createdAt',
  TUpdatedKey extends string = 'updatedAt',
  TCreated extends Builder = NotNullBuilder<TimestampBuilder>,
  TUpdated extends Builder = NotNullBuilder<TimestampBuilder>,
>(options?: {
  createdAt?: ColumnOptions<TCreatedKey, TCreated>;
  updatedAt?: ColumnOptions<TUpdatedKey, TUpdated>;
}): ColumnSet<TCreatedKey, DefaultedBuilder<TCreated>, Tag<'timestamps'>> &
  ColumnSet<TUpdatedKey, DefaultedBuilder<TUpdated>, Tag<'timestamps'>> {
  return timestamps.columnsAs(options);
}
