import type { Filler, Rules } from '../../drizzle/scoping/rules.js';
import { type ModelConcern, modelOf } from '../concern/model.js';
import { ScopeError } from '../errors.js';
import { allOf } from '../values/condition.js';
import { contextFor, isSamePartition } from './context.js';
import type { ScopeContext } from './scope.js';

interface ContextRules extends Rules {
  readonly context: ScopeContext;
  /** The concerns that have partitioned a query so far, by their table's name and their own. */
  partitioned?: Map<string, ModelConcern>;
}

/** What the tables' concerns ask of ordinary queries under this context. */
export function rulesFor(context: ScopeContext): Rules {
  const rules: ContextRules = {
    context,
    condition(table, lifts, writing) {
      const visibility = { lifts, shared: !writing };
      const scopes = modelOf(table).concerns.map((concern) => {
        const { partitions, defaultScope } = concern.definition;
        if (!partitions) return lifts.includes(concern.name) ? undefined : defaultScope?.(concern, context, visibility);
        const scope = defaultScope?.(concern, contextFor(concern, context), visibility);
        rules.partitioned ??= new Map();
        rules.partitioned.set(`${concern.model.qualifiedName} ${concern.name}`, concern);
        return scope;
      });
      return allOf(...scopes);
    },
    ignores: (table) => modelOf(table).concerns.length === 0,
    order(table) {
      const concern = modelOf(table).concerns.find(({ definition }) => definition.order);
      return concern?.definition.order?.(concern) ?? [];
    },
    filler(table) {
      const concerns = modelOf(table).concerns.filter(({ definition }) => definition.scopedValues);
      const fill: Filler['fill'] = (given, event, proposed) =>
        Object.assign(
          {},
          ...concerns.map((self) =>
            self.definition.scopedValues?.(self, contextFor(self, context), given, event, proposed),
          ),
        );
      const keys = concerns.flatMap(({ keys: own, reads, definition, options }) => [
        ...Object.values(own),
        ...reads,
        ...(definition.watches?.(options) ?? []),
      ]);
      return concerns.length > 0 ? { fill, keys } : undefined;
    },
    admits(other) {
      const { context: theirs, partitioned } = other as ContextRules;
      return isSamePartition(context, theirs, partitioned?.values() ?? []);
    },
    refuse(problem) {
      throw new ScopeError(problem);
    },
  };
  return rules;
}
