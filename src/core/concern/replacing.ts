import type { Values } from '../types.js';
import type { Change } from '../write/plan-update.js';
import type { ConcernDefinition } from './definition.js';
import type { Model, ModelConcern } from './model.js';

/** The verbs that a concern puts in the place of ordinary writes. */
export type Replacements = NonNullable<ConcernDefinition['replaces']> & {
  /** For an upsert with `withDeleted`: the change that brings back rows, given by key, that fail its `live`. */
  revive?(self: ModelConcern): Change;
};

/** Finds a concern's replacements. */
export type Replacer = (concern: ModelConcern) => Replacements | undefined;

/** The concern whose verbs stand for an update with these values. */
export function replacerOfUpdate({ concerns }: Model, set: Values, replacer: Replacer): ModelConcern | undefined {
  return concerns.find((self) => replacer(self)?.update && Object.values(self.keys).some((key) => key in set));
}

/** The change that brings rows back to life, where the table has a concern that can. */
export function revivalOf({ concerns }: Model, replacer: Replacer): Change | undefined {
  return concerns.map((self) => replacer(self)?.revive?.(self)).find(Boolean);
}
