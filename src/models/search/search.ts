import { type SQL, sql } from 'drizzle-orm';
import { customType, index, type PgColumn, type PgTable } from 'drizzle-orm/pg-core';
import type {
  AppliedToTable,
  Builder,
  ColumnOptions,
  ColumnSet,
  GeneratedBuilder,
  NotNullBuilder,
  Tag,
  TextBuilder,
} from '../../toolkit/index.js';
import { adjustColumn, defineConcern, describeColumn } from '../../toolkit/index.js';
import { foldedWords, stringsOfJson } from './fold.js';

type Weight = 'A' | 'B' | 'C' | 'D';

export interface SearchOptions {
  /** The keys of text or JSON columns: in falling order of weight, or each with its weight from `'A'` down to `'D'`. */
  from: string | readonly string[] | Readonly<Record<string, Weight>>;
  /** A text search configuration of PostgreSQL. The default is `'english'`; `'simple'` stems nothing. */
  language?: string;
  /**
   * `true` ignores accents, strokes, case, Unicode form and typographic punctuation, and finds the parts of joined words
   * and words inside Chinese and Japanese text. The default is false.
   */
  fold?: boolean;
}

export type Settings = Required<SearchOptions>;
export type Roles = { search: Builder };

export function weightsOf({ from }: Settings): [string, string][] {
  if (typeof from !== 'string' && !Array.isArray(from)) return Object.entries(from ?? {});
  return [from as string | string[]].flat().map((key, place) => [key, 'ABC'[place] ?? 'D']);
}

// A literal: a migration has no parameters, and `check` has seen that it is a plain name.
export function languageOf({ language }: Settings): SQL {
  return sql.raw(`'${language}'`);
}

export function sourcesOf(self: AppliedToTable<Roles, Settings>): [PgColumn, string][] {
  const { columns, hiddenKeys } = self.model;
  return weightsOf(self.options).map(([key, weight]) => {
    if (hiddenKeys.includes(key))
      self.refuse(`({ from: "${key}" }) names a hidden column, which a search would reveal.`);
    // A generated column takes only immutable functions, and the text of other types depends on settings.
    if (!['text', 'json'].includes(describeColumn(columns[key]!).kind))
      self.refuse(`({ from: "${key}" }) must be text or JSON.`);
    return [columns[key]!, weight];
  });
}

function documentOf(column: PgColumn, { fold }: Settings): SQL | PgColumn {
  if (!fold) return column;
  return foldedWords(describeColumn(column).kind === 'json' ? stringsOfJson(column) : column, 'document');
}

function vectorOf(self: AppliedToTable<Roles, Settings>): SQL {
  const parts = sourcesOf(self).map(
    ([column, weight]) =>
      sql`setweight(coalesce(to_tsvector(${languageOf(self.options)}, ${documentOf(column, self.options)}), ''), '${sql.raw(weight)}')`,
  );
  return sql.join(parts, sql` || `);
}

export const searching = /* @__PURE__ */ defineConcern({
  name: 'search',
  label: 'searchColumn',
  multiple: true,
  // The vector is as large as its text and means nothing to a client.
  hidden: true,
  options: { from: [], language: 'english', fold: false } as Settings,
  check(options, refuse) {
    const weights = weightsOf(options);
    if (weights.length === 0) refuse('from must name one or more columns.');
    if (weights.some(([, weight]) => !/^[A-D]$/.test(weight))) refuse('a weight must be "A", "B", "C" or "D".');
    if (typeof options.language !== 'string' || !/^\w+(\.\w+)?$/.test(options.language))
      refuse('language must name a text search configuration, such as "english".');
  },
  columns: (): Roles => ({ search: customType({ dataType: () => 'tsvector' })().notNull() }),
  accepts: { search: ['other'] },
  // A column that is generated already keeps its expression, and so needs no migration.
  prepare(builder, options): Builder {
    if (describeColumn(builder).generated) return builder;
    const generatedAs = (table: PgTable): SQL =>
      vectorOf(searching.allOn(table).find((self) => self.options === options)!);
    return adjustColumn(builder, { generatedAs });
  },
  references: (options) => ({ from: weightsOf(options).map(([key]) => key) }),
  indexes(self, kit) {
    sourcesOf(self);
    return [index(kit.name(`${self.columns.search.name}_idx`)).using('gin', self.columns.search)];
  },
});

/**
 * `search`: a weighted `tsvector` that PostgreSQL keeps in step with the `from` columns, with a GIN index.
 * It stays out of lists. A NULL source adds nothing.
 *
 * @example pgTable('posts', { title: text(), body: text(), ...searchColumn({ from: ['title', 'body'] }) }, (t) => concernIndexes(t));
 */
export function searchColumn<
  TKey extends string = 'search',
  TColumn extends Builder = NotNullBuilder<TextBuilder>,
  const TFrom extends SearchOptions['from'] = SearchOptions['from'],
>(
  options: SearchOptions & ColumnOptions<TKey, TColumn> & { from: TFrom },
): ColumnSet<
  TKey,
  GeneratedBuilder<TColumn>,
  Tag<'search', never, false, true> & { readonly references: NoInfer<{ from: TFrom }> }
> {
  return searching.columnsAs(options);
}
