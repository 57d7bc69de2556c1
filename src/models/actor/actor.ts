import { type SQL, sql } from 'drizzle-orm';
import { text } from 'drizzle-orm/pg-core';
import type {
  Applied,
  AppliedToTable,
  Builder,
  ColumnOptions,
  ColumnSet,
  Concern,
  DefaultedBuilder,
  ScopeContext,
  Tag,
  TextBuilder,
  UpdateWrite,
  Values,
} from '../../toolkit/index.js';
import { allOf, asStoredId, ConfigError, codecOf, defineConcern, invalid, scopedSql } from '../../toolkit/index.js';

const ROLES = ['createdBy', 'updatedBy', 'deletedBy'] as const;

type Role = (typeof ROLES)[number];
type Actors = Record<Role, Builder | undefined>;

function storedActor({ columns, keys }: Applied<Actors>, role: Role, actor: ScopeContext['actor']): unknown {
  const stored = actor === null ? null : asStoredId(columns[role]!, actor);
  if (stored === undefined) throw invalid(keys[role]!, 'cannot hold this actor');
  return stored;
}

/** The actor, for those of the event's columns that the caller has not given. Without an actor there is nothing. */
function actorValues(self: Applied<Actors>, { actor }: ScopeContext, given: Values, event: string): Values | undefined {
  if (actor === undefined) return undefined;
  const values: Values = {};
  for (const role of event === 'create' ? (['createdBy', 'updatedBy'] as const) : (['updatedBy'] as const)) {
    const key = self.keys[role];
    if (key && given[key] === undefined) values[key] = storedActor(self, role, actor);
  }
  return values;
}

function requireLive({ model, refuse }: AppliedToTable<Actors>): SQL {
  return allOf(...model.live) ?? refuse('({ deletedBy }) needs rows that can be deleted. Add softDeleteColumns().');
}

/** `deletedBy` in a delete or a restore. */
function deleterValues(self: AppliedToTable<Actors>, { event, context, given }: UpdateWrite): Values | undefined {
  const [key, column] = [self.keys.deletedBy, self.columns.deletedBy];
  if (!key || !column) return undefined;
  const live = requireLive(self);
  if (key in given) return undefined;
  if (event === 'restore') return { [key]: null };
  if (event !== 'softDelete') return undefined;
  const toSql = (actor: ScopeContext['actor']): SQL =>
    codecOf(column).toSql(storedActor(self, 'deletedBy', actor ?? null));
  // `softDelete.values` has no context: the database that runs the update has. That update may reach deleted rows too.
  const actor = context.actor === undefined ? scopedSql((later) => toSql(later?.actor)) : toSql(context.actor);
  return { [key]: sql`case when ${live} then ${actor} else ${column} end` };
}

function authorship(roles: readonly Role[]): Concern<Actors> {
  return defineConcern({
    name: 'actor',
    label: 'actorColumns',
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
