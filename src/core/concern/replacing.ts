import type { Values } from '../types.js';
import type { ConcernDefinition } from './definition.js';
import type { Model, ModelConcern } from './model.js';

/** The verbs that a concern puts in the place of ordinary writes. */
export type Replacements = NonNullable<ConcernDefinition['replaces']>;

/** Finds a concern's replacements. */
export type Replacer = (concern: ModelConcern) => Replacements | undefined;

/** The concern whose verbs stand for an update with these values. */
export function replacerOfUpdate({ concerns }: Model, set: Values, replacer: Replacer): ModelConcern | undefined {
  return concerns.find((self) => replacer(self)?.update && Object.values(self.keys).some((key) => key in set));
}
