import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import { index, type PgColumn, type PgTable, text } from 'drizzle-orm/pg-core';
import {
  type Applied,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  type ConcernKeys,
  type ConcernRow,
  type Condition,
  codecOf,
  complement,
  type Database,
  type DefaultedBuilder,
  defineConcern,
  defineCondition,
  defineVerb,
  type FindOptions,
  type Having,
  type Issue,
  invalid,
  type NotNullBuilder,
  readRows,
  type Subject,
  type Tag,
  type TextArrayBuilder,
  ValidationError,
} from '../toolkit/index.js';

export interface TagsOptions {
  /** `true` keeps each tag's case, so that "Go" and "go" are two tags. The default is false. */
  caseSensitive?: boolean;
}

/** A tag, and the number of rows that have it. */
export interface TagCount {
  tag: string;
  count: number;
}

/** Several tags, or one. Text is never split. */
type Tags = string | readonly string[];

/** Picks the column where a table has several. */
type Which<T> = { key?: ConcernKeys<T, 'tags'> };

type Tagging = Applied<{ tags: Builder }, TagsOptions>;
type TagsCondition<T> = Condition<ConcernRow<T, 'tags'>>;

// A GIN index refuses entries above about 2,700 bytes.
const MAX_LENGTH = 255;

/** Through upper case, so that "ß" meets "ss" and "ς" meets "σ". Dotless "ı" is skipped: it would come back as "i". */
function foldCase(tag: string): string {
  return tag.toLowerCase().replace(/[^ı]+/g, (run) => run.toUpperCase().toLowerCase());
}

function cleanTags(tags: readonly string[], { caseSensitive }: TagsOptions): string[] {
  const clean = tags.map((tag) => {
    // Drivers send half a surrogate pair as U+FFFD.
    const trimmed = tag.trim().replace(/\p{Cs}/gu, '\uFFFD');
    return (caseSensitive ? trimmed : foldCase(trimmed.normalize('NFD'))).normalize('NFC');
  });
  return [...new Set(clean)].filter((tag) => tag !== '');
}

function isTagList(value: unknown): value is string[] {
  return Array.isArray(value) && [...value].every((tag) => typeof tag === 'string' && !tag.includes('\0'));
}

function issuesOf(field: string, tags: unknown): Issue[] {
  if (!isTagList(tags)) return [{ field, message: 'must be a list of texts' }];
  const fits = tags.every((tag) => [...tag].length <= MAX_LENGTH);
  return fits ? [] : [{ field, message: `must each have at most ${MAX_LENGTH} characters` }];
}

const tagging = /* @__PURE__ */ defineConcern({
  name: 'tags',
  label: 'tagsColumn',
  multiple: true,
  options: { caseSensitive: false },
  events: ['addTags', 'removeTags'],
  columns: () => ({ tags: text().array().notNull().default([]) }),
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

/** A caller's tags as the column would store them. */
function accept({ keys, options }: Tagging, given: Tags): string[] {
  const tags = typeof given === 'string' ? [given] : given;
  if (!isTagList(tags)) throw invalid(keys.tags, 'must be a list of texts');
  return cleanTags(tags, options);
}

function arrayFor(column: PgColumn, tags: readonly string[]): SQL {
  const { fromText, toText } = codecOf(column);
  return fromText(toText(tags)!);
}

function having<TRow>(self: Tagging, quantifier: 'every' | 'some', given: Tags): Condition<TRow> {
  const column = self.columns.tags;
  const tags = accept(self, given);
  const test = sql`${column} ${sql.raw(quantifier === 'every' ? '@>' : '&&')} ${arrayFor(column, tags)}`;
  return defineCondition(
    quantifier === 'every' && tags.length === 0 ? sql`true` : sql`${column} is not null and ${test}`,
    (row) => tags[quantifier]((tag) => (row[self.keys.tags] as string[] | null)?.includes(tag)),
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
    const added = accept(self, tags);
    const issues = issuesOf(key, added);
    if (issues.length > 0) throw new ValidationError(issues);
    const set = { [key]: sql`${column} || ${without(arrayFor(column, added), column)}` };
    return { set, where: complement(having(self, 'every', added)) };
  },
});

/** Takes the tags off the targeted rows. It works from the stored value, so it loses no concurrent change. */
export const removeTags = /* @__PURE__ */ defineVerb(tagging, {
  event: 'removeTags',
  keyed: true,
  takes: 1,
  change: (self, tags: Tags) => ({
    set: { [self.keys.tags]: without(self.columns.tags, arrayFor(self.columns.tags, accept(self, tags))) },
    where: having(self, 'some', tags),
  }),
});

/** Each tag in use with its number of rows: the most used first, then by code point. */
export async function tagCounts<T extends PgTable>(
  db: Database,
  table: Having<T, 'tags'>,
  options?: Which<NoInfer<T>> & FindOptions & { limit?: number },
): Promise<TagCount[]> {
  const { model, columns } = tagging.onTable(table, options?.key);
  const limit = options?.limit;
  if (limit !== undefined && !(Number.isSafeInteger(limit) && limit >= 0)) {
    throw invalid('limit', 'must be a whole number, 0 or more');
  }
  const tag = sql<string>`"~tag"`;
  return readRows(db, model, options, (plain, visible) => {
    const query = plain
      .select({ tag, count: sql`count(*)`.mapWith(Number) })
      .from(model.table)
      .innerJoin(sql`lateral (select distinct unnest(${columns.tags})::text as ${tag}) as "~"`, sql`${tag} is not null`)
      .where(visible)
      .groupBy(tag)
      .orderBy(sql`count(*) desc, ${tag} collate "C"`);
    return limit === undefined ? query : query.limit(limit);
  });
}
