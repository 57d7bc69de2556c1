import { isSQLWrapper } from 'drizzle-orm';
import { type ExtraConfigColumn, text, uniqueIndex } from 'drizzle-orm/pg-core';
import type { Builder, ColumnOptions, ColumnSet, NotNullBuilder, Tag, TextBuilder } from '../../toolkit/index.js';
import { defineConcern, isBlank } from '../../toolkit/index.js';
import { faultOf } from './candidates.js';
import { createSteps } from './create.js';
import { diagnoseSlugs } from './diagnose.js';
import { slugErasure } from './erase.js';
import { freeSlugs } from './history.js';
import { checkOptions, DEFAULTS, isUnique, maxLengthOf, type SlugOptions, scopeKeys, sourceKeys } from './options.js';
import { requireLive } from './steps.js';
import { updateSteps } from './update.js';

export const slugs = /* @__PURE__ */ defineConcern({
  name: 'slug',
  label: 'slugColumn',
  options: DEFAULTS,
  check: checkOptions,
  columns: (): { slug: Builder } => ({ slug: text().notNull() }),
  accepts: { slug: ['text'] },
  fills: true,
  reverts: true,
  references: (options) => ({ from: sourceKeys(options), scope: options.scope }),
  indexes(self, kit) {
    const column = self.columns.slug;
    const scope = scopeKeys(self);
    const keys = [...scope, self.keys.slug];
    const isUniqueAlone = column.isUnique || column.primary;
    if (isUnique(self, 'live')) {
      if (isUniqueAlone)
        self.refuse('({ unique: "live" }) cannot have a column that is unique by itself. Change the column.');
      const parts = self.model.columnsAt(keys) as [ExtraConfigColumn];
      return [
        uniqueIndex(kit.name(`${column.name}_key`))
          .on(...parts)
          .where(requireLive(self)),
      ];
    }
    if (!isUniqueAlone) return [kit.unique(column.name, keys, { global: true })];
    if (scope.length === 0) return [];
    return self.refuse(
      `is unique within (${scope.join(', ')}), so its column cannot be unique by itself. Change the column.`,
    );
  },
  tables: ({ options }) => (options.history ? [options.history] : []),
  lengths: (self) => ({ slug: maxLengthOf(self) }),
  diagnose: diagnoseSlugs,
  validate(self, values) {
    const slug = values[self.keys.slug];
    const message = isBlank(slug) || isSQLWrapper(slug) ? undefined : faultOf(self, slug);
    return message ? [{ field: self.keys.slug, message }] : [];
  },
  create: createSteps,
  update: updateSteps,
  delete: (self, { erases }) =>
    self.options.history && !erases ? { followUp: (tx, changes) => freeSlugs(tx, self, changes) } : undefined,
  erasure: slugErasure,
});

/**
 * `slug`: not null, unique within `scope`, and made by `createRow` from the text in `from`.
 *
 * @example pgTable('posts', { title: text('title').notNull(), ...slugColumn({ from: 'title' }) }, (t) => concernIndexes(t));
 */
export function slugColumn<
  TKey extends string = 'slug',
  TColumn extends Builder = NotNullBuilder<TextBuilder>,
  TScope extends string = never,
  TField extends string = string,
  const TFrom extends string | readonly string[] = string | readonly string[],
  const TWithin extends string | readonly string[] = string | readonly string[],
>(
  // `SlugOptions` checks `from` and `scope`. The last part of the type is there only to infer the keys that they name.
  options?: SlugOptions<TScope, TField> &
    ColumnOptions<TKey, TColumn> & { from?: TFrom | { fields: TFrom } | NonNullable<unknown>; scope?: TWithin },
): ColumnSet<
  TKey,
  TColumn,
  Tag<'slug', never, true> & {
    readonly slugScope: NoInfer<TScope>;
    readonly references: NoInfer<{ from: TFrom; scope: TWithin }>;
  }
> {
  return slugs.columnsAs(options);
}
