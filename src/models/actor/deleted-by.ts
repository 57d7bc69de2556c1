import { type SQL, sql } from 'drizzle-orm';
import type { AppliedToTable, ScopeContext, UpdateWrite, Values } from '../../toolkit/index.js';
import { allOf, codecOf, scopedSql } from '../../toolkit/index.js';
import { type Actors, storedActor } from './values.js';

export function requireLive({ model, refuse }: AppliedToTable<Actors>): SQL {
  return allOf(...model.live) ?? refuse('({ deletedBy }) needs rows that can be deleted. Add softDeleteColumns().');
}

/** `deletedBy` in a delete or a restore. */
export function deleterValues(
  self: AppliedToTable<Actors>,
  { event, context, given }: UpdateWrite,
): Values | undefined {
  const [key, column] = [self.keys.deletedBy, self.columns.deletedBy];
  if (!key || !column) return undefined;
  const live = requireLive(self);
  if (key in given) return undefined;
  if (event === 'restore') return { [key]: null };
  if (event !== 'softDelete') return undefined;
  const toSql = (actor: ScopeContext['actor']): SQL =>
    codecOf(column).toSql(storedActor(self, 'deletedBy', actor ?? null));
  // `softDelete.values` has no context, so the actor comes from the database that runs the update.
  const actor = context.actor === undefined ? scopedSql((later) => toSql(later?.actor)) : toSql(context.actor);
  // An ordinary update may reach rows that are deleted already, and those keep their `deletedBy`.
  return { [key]: sql`case when ${live} then ${actor} else ${column} end` };
}
