import { timestamp } from 'drizzle-orm/pg-core';
import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  DefaultedBuilder,
  NotNullBuilder,
  Tag,
  TimestampBuilder,
} from '../toolkit/index.js';
import { adjustColumn, defineConcern, describeColumn, stamp } from '../toolkit/index.js';

function stampColumn(): Builder {
  const column = timestamp({ withTimezone: true, precision: 3 }).notNull();
  return adjustColumn(column, { defaultStamp: true });
}

const timestamps = /* @__PURE__ */ defineConcern({
  name: 'timestamps',
  label: 'timestampColumns',
  columns: () => ({ createdAt: stampColumn(), updatedAt: stampColumn() }),
  accepts: { createdAt: ['timestamp'], updatedAt: ['timestamp'] },
  prepare(builder, _, role) {
    const now = stamp(builder);
    const { hasDefault, setsOnInsert, withTimezone } = describeColumn(builder);
    // An adopted column may have no default, as in Rails, or a `now()` that stores local time for want of a zone.
    const isStamped = setsOnInsert || (hasDefault && withTimezone);
    return adjustColumn(builder, {
      onInsert: isStamped ? undefined : () => now,
      onUpdate: role === 'updatedAt' ? () => now : undefined,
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
