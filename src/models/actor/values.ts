import type { Applied, Builder, ScopeContext, Values } from '../../toolkit/index.js';
import { asStoredId, invalid } from '../../toolkit/index.js';

export const ROLES = ['createdBy', 'updatedBy', 'deletedBy'] as const;

export type Role = (typeof ROLES)[number];
export type Actors = Record<Role, Builder | undefined>;

export function storedActor({ columns, keys }: Applied<Actors>, role: Role, actor: ScopeContext['actor']): unknown {
  const stored = actor === null ? null : asStoredId(columns[role]!, actor);
  if (stored === undefined) throw invalid(keys[role]!, 'cannot hold this actor');
  return stored;
}

/** The actor, for those of the event's columns that the caller has not given. Without an actor there is nothing. */
export function actorValues(
  self: Applied<Actors>,
  { actor }: ScopeContext,
  given: Values,
  event: string,
): Values | undefined {
  if (actor === undefined) return undefined;
  const values: Values = {};
  for (const role of event === 'create' ? (['createdBy', 'updatedBy'] as const) : (['updatedBy'] as const)) {
    const key = self.keys[role];
    if (key && given[key] === undefined) values[key] = storedActor(self, role, actor);
  }
  return values;
}
