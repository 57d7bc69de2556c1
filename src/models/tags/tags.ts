import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import { index, type PgColumn, text } from 'drizzle-orm/pg-core';
import {
  type Applied,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  type ConcernRow,
  type Condition,
  codecOf,
  complement,
  type DefaultedBuilder,
  defineConcern,
  defineCondition,
  defineVerb,
  type Issue,
  invalid,
  type NotNullBuilder,
  type Subject,
  type Tag,
  type TextArrayBuilder,
  ValidationError,
} from '../../toolkit/index.js';
import { cleanTags, spellingsOf, type TagsOptions, undotted } from './spellings.js';

/** Several tags, or one. Text is never split. */
type Tags = string | readonly string[];

type Tagging = Applied<{ tags: Builder }, TagsOptions>;
type TagsCondition<T> = Condition<ConcernRow<T, 'tags'>>;

// A GIN index refuses entries above about 2,700 bytes.
const MAX_LENGTH = 255;

function isTagList(value: unknown): value is string[] {
  return Array.isArray(value) && [...value].every((tag) => typeof tag === 'string' && !tag.includes('\0'));
}

function issuesOf(field: string, tags: unknown): Issue[] {
  if (!isTagList(tags)) return [{ field, message: 'must be a list of texts' }];
  const fits = tags.every((tag) => [...tag].length <= MAX_LENGTH);
  return fits ? [] : [{ field, message: `must each have at most ${MAX_LENGTH} characters` }];
}

export const tagging = /* @__PURE__ */ defineConcern({
  name: 'tags',
  label: 'tagsColumn',
  copy: 'keep',
  multiple: true,
  options: { caseSensitive: false },
  events: ['addTags', 'removeTags'],
  columns: (): { tags: Builder } => ({ tags: text().array().notNull().default([]) }),
  accepts: { tags: ['array'] },
  normalize: (value, options) => (isTagList(value) ? cleanTags(value, options) : value),
  // Without the tenant: a GIN index takes a scalar column only through an extension.
  indexes: ({ columns: { tags } }, kit) => [index(kit.name(`${tags.name}_idx`)).using('gin', tags)],
  validate({ keys }, values) {
    const tags = values[keys.tags] ?? [];
    return isSQLWrapper(tags) ? [] : issuesOf(keys.tags, tags);
  },
});

/** `tags`: a `text[]` whose tags are trimmed, in NFC, case-folded and without repeats. NULL counts as no tags. */
export function tagsColumn<
  TKey extends string = 'tags',
  TColumn extends Builder = DefaultedBuilder<NotNullBuilder<TextArrayBuilder>>,
>(
  options?: TagsOptions & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, TColumn, Tag<'tags', 'addTags' | 'removeTags'>> {
  return tagging.columnsAs(options);
}

/** A caller's tags as a list, without the blank ones. */
function accept({ keys }: Tagging, given: Tags): string[] {
  const tags = typeof given === 'string' ? [given] : given;
  if (!isTagList(tags)) throw invalid(keys.tags, 'must be a list of texts');
  return tags.filter((tag) => tag.trim() !== '');
}

function arrayFor(column: PgColumn, tags: readonly string[]): SQL {
  const { fromText, toText } = codecOf(column);
  return fromText(toText(tags)!);
}

function having<TRow>(self: Tagging, quantifier: 'every' | 'some', given: Tags): Condition<TRow> {
  const column = self.columns.tags;
  const tags = accept(self, given).map((tag) => spellingsOf(tag, self.options));
  const overlaps = (spellings: string[]): SQL => sql`${column} && ${arrayFor(column, spellings)}`;
  const single = tags.filter((spellings) => spellings.length === 1).flat();
  const tests =
    quantifier === 'some'
      ? [overlaps(tags.flat())]
      : [
          ...(single.length > 0 ? [sql`${column} @> ${arrayFor(column, single)}`] : []),
          ...tags.filter((spellings) => spellings.length > 1).map(overlaps),
        ];
  return defineCondition(
    tests.length === 0 ? sql`true` : sql`${column} is not null and ${sql.join(tests, sql` and `)}`,
    (row) => {
      const held = (row[self.keys.tags] ?? []) as string[];
      return tags[quantifier]((spellings) => spellings.some((tag) => held.includes(tag)));
    },
  );
}

/**
 * Has every one of the tags. With no tags that is all rows. Where a table has several tag columns, give the column.
 *
 * @example db.select().from(posts).where(hasAllTags(posts, ['sql', 'TypeScript']));
 */
export function hasAllTags<T extends object>(t: Subject<T, 'tags'>, tags: Tags): TagsCondition<T> {
  return having(tagging.on(t), 'every', tags);
}

/** Has at least one of the tags. With no tags that is no row. */
export function hasAnyTag<T extends object>(t: Subject<T, 'tags'>, tags: Tags): TagsCondition<T> {
  return having(tagging.on(t), 'some', tags);
}

/** Has none of the tags. With no tags that is all rows, and a NULL has none. */
export function hasNoTags<T extends object>(t: Subject<T, 'tags'>, tags: Tags): TagsCondition<T> {
  return complement(having(tagging.on(t), 'some', tags));
}

/** The items of one array that the other lacks, in their order. */
function without(items: SQL | PgColumn, others: SQL | PgColumn): SQL {
  return sql`array(select "~tag" from unnest(${items}) with ordinality as "~"("~tag", "~n") where array_position(${others}, "~tag") is null order by "~n")`;
}

/** Appends the tags that each targeted row lacks. It works from the stored value, so it loses no concurrent change. */
export const addTags = /* @__PURE__ */ defineVerb(tagging, {
  event: 'addTags',
  keyed: true,
  takes: 1,
  change(self, tags: Tags) {
    const [column, key] = [self.columns.tags, self.keys.tags];
    const added = cleanTags(accept(self, tags), self.options);
    const issues = issuesOf(key, added);
    if (issues.length > 0) throw new ValidationError(issues);
    const held = sql`array(select ${undotted(sql`"~held"`, self.options)} from unnest(${column}) as "~held")::${codecOf(column).type} collate "default"`;
    const set = { [key]: sql`${column} || ${without(arrayFor(column, added), held)}` };
    return { set, where: complement(having(self, 'every', tags)) };
  },
});

/** Takes the tags off the targeted rows. It works from the stored value, so it loses no concurrent change. */
export const removeTags = /* @__PURE__ */ defineVerb(tagging, {
  event: 'removeTags',
  keyed: true,
  takes: 1,
  change(self, tags: Tags) {
    const column = self.columns.tags;
    const removed = accept(self, tags).flatMap((tag) => spellingsOf(tag, self.options));
    return { set: { [self.keys.tags]: without(column, arrayFor(column, removed)) }, where: having(self, 'some', tags) };
  },
});
