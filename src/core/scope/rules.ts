import type { Filler, Rules } from '../../drizzle/scoping/rules.js';
import { modelOf } from '../concern/model.js';
import { ScopeError } from '../errors.js';
import { allOf } from '../values/condition.js';
import type { ScopeContext } from './scope.js';

/** A missing header or claim turns up as any of these, and none of them names a tenant. */
export function isAbsent(tenant: unknown): tenant is undefined | null | '' {
  return tenant === undefined || tenant === null || tenant === '';
}

/** What the tables' concerns ask of ordinary queries under this context. */
export function rulesFor(context: ScopeContext): Rules {
  return {
    context,
    condition(table, lifts) {
      const scopes = modelOf(table).concerns.map((concern) => {
        const { partitions, defaultScope } = concern.definition;
        return partitions || !lifts.includes(concern.name) ? defaultScope?.(concern, context) : undefined;
      });
      return allOf(...scopes);
    },
    order(table) {
      const concern = modelOf(table).concerns.find(({ definition }) => definition.order);
      return concern?.definition.order?.(concern) ?? [];
    },
    filler(table) {
      const concerns = modelOf(table).concerns.filter(({ definition }) => definition.scopedValues);
      const fill: Filler['fill'] = (given, event) =>
        Object.assign({}, ...concerns.map((self) => self.definition.scopedValues?.(self, context, given, event)));
      return concerns.length > 0 ? { fill, keys: concerns.flatMap(({ keys }) => Object.values(keys)) } : undefined;
    },
    admits(other) {
      const { tenant } = other.context as ScopeContext;
      return isAbsent(tenant) || (!isAbsent(context.tenant) && String(tenant) === String(context.tenant));
    },
    refuse(problem) {
      throw new ScopeError(problem);
    },
  };
}
