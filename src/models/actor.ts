import { text } from 'drizzle-orm/pg-core';
import type {
  Applied,
  Builder,
  ColumnOptions,
  ColumnSet,
  DefaultedBuilder,
  ScopeContext,
  Tag,
  TextBuilder,
  Values,
} from '../toolkit/index.js';
import { asStoredId, defineConcern, invalid } from '../toolkit/index.js';

type Authorship = Applied<{ createdBy: Builder; updatedBy: Builder }>;

/** The actor, for those of the event's columns that the caller has not given. Without an actor there is nothing. */
function actorValues(self: Authorship, { actor }: ScopeContext, given: Values, event: string): Values | undefined {
  if (actor === undefined) return undefined;
  const values: Values = {};
  for (const role of event === 'create' ? (['createdBy', 'updatedBy'] as const) : (['updatedBy'] as const)) {
    const key = self.keys[role];
    if (given[key] !== undefined) continue;
    values[key] = actor === null ? null : asStoredId(self.columns[role], actor);
    if (values[key] === undefined) throw invalid(key, 'cannot hold this actor');
  }
  return values;
}

const authorship = /* @__PURE__ */ defineConcern({
  name: 'actor',
  label: 'actorColumns',
  columns: () => ({ createdBy: text(), updatedBy: text() }),
  accepts: { createdBy: ['text', 'uuid', 'integer'], updatedBy: ['text', 'uuid', 'integer'] },
  scopedValues: actorValues,
  create: (self, { context }) => ({ assign: (row) => actorValues(self, context, row, 'create') }),
  update(self, { context, set: given, varies }) {
    if (context.actor === undefined) return undefined;
    if (!varies(self.keys.updatedBy)) return { set: actorValues(self, context, given, 'update') };
    return {
      fill(_, changes) {
        for (const change of changes) change.set(actorValues(self, context, change.own, 'update') ?? {});
      },
    };
  },
});

/**
 * `createdBy` and `updatedBy`, from a helper's `{ actor }` or from `scoped(db, { actor })`. A value that the caller gives
 * is kept. With no actor a new row has NULL and an update leaves `updatedBy` alone; `actor: null` writes NULL.
 */
export function actorColumns<
  TCreatedKey extends string = 'createdBy',
  TUpdatedKey extends string = 'updatedBy',
  TCreated extends Builder = TextBuilder,
  TUpdated extends Builder = TextBuilder,
>(options?: {
  createdBy?: ColumnOptions<TCreatedKey, TCreated>;
  updatedBy?: ColumnOptions<TUpdatedKey, TUpdated>;
}): ColumnSet<TCreatedKey, DefaultedBuilder<TCreated>, Tag<'actor'>> &
  ColumnSet<TUpdatedKey, DefaultedBuilder<TUpdated>, Tag<'actor'>> {
  return authorship.columnsAs(options);
}
