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
} from '../../toolkit/index.js';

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

/** The lower case of "İ" is an "i" with a second dot. JavaScript and PostgreSQL both read this pattern. */
const DOTTED_I = 'i\u0307(?![\u0300-\u036f])';

/** A tag with more than this many "i" has too many spellings to list them all. */
const MAX_DOTS = 6;

/** The tag as version 0.1.0 stored it, which kept the second dot. */
function firstForm(tag: string, { caseSensitive }: TagsOptions): string {
  // Drivers send half a surrogate pair as U+FFFD.
  const trimmed = tag.trim().replace(/\p{Cs}/gu, '\uFFFD');
  return (caseSensitive ? trimmed : foldCase(trimmed.normalize('NFD'))).normalize('NFC');
}

function cleanTag(tag: string, options: TagsOptions): string {
  const form = firstForm(tag, options);
  return options.caseSensitive || !form.includes('\u0307') ? form : form.replace(new RegExp(DOTTED_I, 'g'), 'i');
}

function cleanTags(tags: readonly string[], options: TagsOptions): string[] {
  return [...new Set(tags.map((tag) => cleanTag(tag, options)))].filter((tag) => tag !== '');
}

/** A stored tag without second dots. */
function undotted(tag: SQL, { caseSensitive }: TagsOptions): SQL {
  return caseSensitive ? tag : sql`regexp_replace(${tag} collate "C", ${DOTTED_I}, 'i', 'g')`;
}

/** The ways in which a row may hold the tag. The index finds only whole tags, so they have to be listed. */
function spellingsOf(given: string, options: TagsOptions): string[] {
  const tag = cleanTag(given, options);
  const [start, ...rest] = tag.split(/i(?![\u0300-\u036f])/);
  if (options.caseSensitive || rest.length === 0) return [tag];
  if (rest.length <= MAX_DOTS)
    return rest.reduce(
      (heads, part) => heads.flatMap((head) => [`${head}i${part}`, `${head}i\u0307${part}`]),
      [start!],
    );
  // As it was given, and as it is written in capitals, in a title and in a sentence.
  const usual = [/i/g, /(?<!\S)i/g, /^i/].map((letters) => tag.replace(letters, 'i\u0307'));
  return [...new Set([tag, firstForm(given, options), ...usual])];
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

/** Each tag in use with its number of rows: the most used first, then by code point. */
export async function tagCounts<T extends PgTable>(
  db: Database,
  table: Having<T, 'tags'>,
  options?: Which<NoInfer<T>> & FindOptions & { limit?: number },
): Promise<TagCount[]> {
  const { model, columns, options: settings } = tagging.onTable(table, options?.key);
  const limit = options?.limit;
  if (limit !== undefined && !(Number.isSafeInteger(limit) && limit >= 0)) {
    throw invalid('limit', 'must be a whole number, 0 or more');
  }
  const tag = sql<string>`"~tag"`;
  return readRows(db, model, options, (plain, visible) => {
    const query = plain
      .select({ tag, count: sql`count(*)`.mapWith(Number) })
      .from(model.table)
      .innerJoin(
        sql`lateral (select distinct ${undotted(sql`"~held"::text`, settings)} as ${tag} from unnest(${columns.tags}) as "~held") as "~"`,
        sql`${tag} is not null`,
      )
      .where(visible)
      .groupBy(tag)
      .orderBy(sql`count(*) desc, ${tag} collate "C"`);
    return limit === undefined ? query : query.limit(limit);
  });
}
