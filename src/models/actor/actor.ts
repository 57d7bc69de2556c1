import { text } from 'drizzle-orm/pg-core';
import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  Concern,
  DefaultedBuilder,
  Tag,
  TextBuilder,
} from '../../toolkit/index.js';
import { ConfigError, defineConcern } from '../../toolkit/index.js';
import { deleterValues, requireLive } from './deleted-by.js';
import { type Actors, actorValues, ROLES, type Role } from './values.js';

function authorship(roles: readonly Role[]): Concern<Actors> {
  return defineConcern({
    name: 'actor',
    label: 'actorColumns',
    copy: 'reset',
    reverts: false,
    columns: () => Object.fromEntries(ROLES.map((role) => [role, roles.includes(role) ? text() : undefined])) as Actors,
    accepts: { '*': ['text', 'uuid', 'integer'] },
    scopedValues: actorValues,
    create(self, { context }) {
      if (self.keys.deletedBy) requireLive(self);
      return { assign: (row) => actorValues(self, context, row, 'create') };
    },
    update(self, write) {
      const { context, set: given, varies } = write;
      const { updatedBy } = self.keys;
      const set = deleterValues(self, write);
      if (context.actor === undefined || !updatedBy) return set && { set };
      if (!varies(updatedBy)) return { set: { ...set, ...actorValues(self, context, given, 'update') } };
      return {
        ...(set && { set }),
        fill(_, changes) {
          for (const change of changes) change.set(actorValues(self, context, change.own, 'update') ?? {});
        },
      };
    },
  });
}

/** One column's options, or a switch. `TGiven` is inferred as whichever the caller gave. */
type Switchable<TKey extends string, TColumn extends Builder, TGiven, TSwitch> =
  ColumnOptions<TKey, TColumn> | (TGiven extends TSwitch ? TGiven : never);

type ActorColumn<TKey extends string, TColumn, TGiven> =
  false extends NoInfer<TGiven> ? unknown : ColumnSet<TKey, DefaultedBuilder<TColumn>, Tag<'actor'>>;

/**
 * `createdBy` and `updatedBy`, from a helper's `{ actor }` or from `scoped(db, { actor })`. A value that the caller gives
 * is kept. With no actor a new row has NULL and an update leaves `updatedBy` alone; `actor: null` writes NULL.
 * `false` leaves either out. `deletedBy` adds a column that `softDelete` sets and `restore` clears.
 */
export function actorColumns<
  TCreatedKey extends string = 'createdBy',
  TUpdatedKey extends string = 'updatedBy',
  TCreated extends Builder = TextBuilder,
  TUpdated extends Builder = TextBuilder,
  TDeletedKey extends string = 'deletedBy',
  TDeleted extends Builder = TextBuilder,
  THasCreated extends boolean | object = object,
  THasUpdated extends boolean | object = object,
  THasDeleted extends boolean | object = false,
>(options?: {
  createdBy?: Switchable<TCreatedKey, TCreated, THasCreated, false>;
  updatedBy?: Switchable<TUpdatedKey, TUpdated, THasUpdated, false>;
  deletedBy?: Switchable<TDeletedKey, TDeleted, THasDeleted, boolean>;
}): ActorColumn<TCreatedKey, TCreated, THasCreated> &
  ActorColumn<TUpdatedKey, TUpdated, THasUpdated> &
  ActorColumn<TDeletedKey, TDeleted, THasDeleted> {
  const roles = ROLES.filter((role) => (options?.[role] ?? role !== 'deletedBy') !== false);
  if (roles.length === 0)
    throw new ConfigError('actorColumns: every column is left out. Keep one, or remove the call.');
  return authorship(roles).columnsAs(options?.deletedBy === true ? { ...options, deletedBy: {} } : options);
}
