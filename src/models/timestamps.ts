import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  Concern,
  DefaultedBuilder,
  NotNullBuilder,
  Tag,
  TimestampBuilder,
} from '../toolkit/index.js';
import { adjustColumn, ConfigError, defineConcern, describeColumn, stamp, timeColumn } from '../toolkit/index.js';

function stampColumn(): Builder {
  return adjustColumn(timeColumn(), { notNull: true, defaultStamp: true });
}

type Stamps = Record<'createdAt' | 'updatedAt', Builder | undefined>;

/** Which columns the table has, and whether a new row gets `updatedAt`. */
interface Shape {
  created: boolean;
  updated: boolean;
  onCreate: boolean;
}

function timestamps({ created, updated, onCreate }: Shape): Concern<Stamps> {
  return defineConcern({
    name: 'timestamps',
    label: 'timestampColumns',
    reverts: false,
    copy: 'reset',
    columns: (): Stamps => ({
      createdAt: created ? stampColumn() : undefined,
      updatedAt: updated ? stampColumn() : undefined,
    }),
    accepts: { createdAt: ['timestamp'], updatedAt: ['timestamp'] },
    prepare(builder, _, role) {
      const now = stamp(builder);
      // Without a value of its own for an insert, Drizzle would use the one for an update.
      if (role === 'updatedAt' && !onCreate)
        return adjustColumn(builder, { onInsert: () => null, onUpdate: () => now });
      const { hasDefault, setsOnInsert, withTimezone } = describeColumn(builder);
      // An adopted column may have no default, as in Rails, or a `now()` that stores local time for want of a zone.
      const isStamped = setsOnInsert || (hasDefault && withTimezone);
      return adjustColumn(builder, {
        onInsert: isStamped ? undefined : () => now,
        onUpdate: role === 'updatedAt' ? () => now : undefined,
      });
    },
    create({ columns, keys, refuse }) {
      if (!onCreate && columns.updatedAt?.notNull)
        refuse(`with onCreate: false needs a ${keys.updatedAt} that may be NULL. Give it as column.`);
      return undefined;
    },
  });
}

/** One column's options, or `false`. `TGiven` is inferred as whichever the caller gave. */
type OrOff<TOptions, TGiven> = TOptions | (TGiven extends false ? TGiven : never);

type StampColumn<TKey extends string, TColumn, TGiven> =
  false extends NoInfer<TGiven> ? unknown : ColumnSet<TKey, DefaultedBuilder<TColumn>, Tag<'timestamps'>>;

/**
 * `createdAt` and `updatedAt`, from the database's clock. `updatedAt` also moves on an ordinary `db.update`.
 * `false` leaves either out. With `onCreate: false`, a nullable `updatedAt` of yours stays NULL until the first update.
 */
export function timestampColumns<
  TCreatedKey extends string = 'createdAt',
  TUpdatedKey extends string = 'updatedAt',
  TCreated extends Builder = NotNullBuilder<TimestampBuilder>,
  TUpdated extends Builder = NotNullBuilder<TimestampBuilder>,
  THasCreated extends boolean | object = object,
  THasUpdated extends boolean | object = object,
>(options?: {
  createdAt?: OrOff<ColumnOptions<TCreatedKey, TCreated>, THasCreated>;
  updatedAt?: OrOff<ColumnOptions<TUpdatedKey, TUpdated> & { onCreate?: boolean }, THasUpdated>;
}): StampColumn<TCreatedKey, TCreated, THasCreated> & StampColumn<TUpdatedKey, TUpdated, THasUpdated> {
  const [created, updated] = [options?.createdAt !== false, options?.updatedAt !== false];
  if (!created && !updated)
    throw new ConfigError('timestampColumns: both columns are left out. Keep one, or remove the call.');
  const own: unknown = options?.updatedAt;
  if (typeof own !== 'object' || own === null)
    return timestamps({ created, updated, onCreate: true }).columnsAs(options);
  const { onCreate = true, ...updatedAt }: { onCreate?: unknown } = own;
  if (typeof onCreate !== 'boolean') throw new ConfigError('timestampColumns: onCreate must be true or false.');
  return timestamps({ created, updated, onCreate }).columnsAs({ ...options, updatedAt });
}
