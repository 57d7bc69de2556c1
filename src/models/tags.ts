import { type SQL, sql } from 'drizzle-orm';
import { index, type PgColumn, type PgTable, text } from 'drizzle-orm/pg-core';
import { defineConcern } from '../core/concern/define.js';
import type { Applied } from '../core/concern/definition.js';
import { type Issue, invalid, ValidationError } from '../core/errors.js';
import { plainOf, visibleRows, withinScope } from '../core/scope/scope.js';
import type { ColumnOptions, ColumnSet, ConcernKeys, ConcernRow, Having, Subject, Tag } from '../core/types.js';
import { allOf, type Condition, complement, defineCondition } from '../core/values/condition.js';
import { type ChangeValues, isExpression } from '../core/values/values.js';
import { type Change, changeRows, changeValues } from '../core/write/change.js';
import type { Changed, VerbOptions } from '../core/write/pipeline.js';
import type { Target } from '../core/write/target.js';
import type { Builder, DefaultedBuilder, NotNullBuilder, TextArrayBuilder } from '../drizzle/builders.js';
import { arrayLiteral, castType } from '../drizzle/columns.js';
import type { Database } from '../drizzle/database.js';
import type { FindOptions } from '../toolkit/find.js';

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

/** Through upper case, so that "ß" meets "ss" and "ς" meets "σ". Dotless "ı" is a letter of its own, and sits it out. */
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
    return isExpression(tags) ? [] : issuesOf(keys.tags, tags);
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
  return sql`${arrayLiteral(tags)}::text::${castType(column)}`;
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

function addition(table: PgTable, given: Tags, key: PropertyKey | undefined): Change {
  const self = tagging.onTable(table, key);
  const column = self.columns.tags;
  const tags = accept(self, given);
  const issues = issuesOf(self.keys.tags, tags);
  if (issues.length > 0) throw new ValidationError(issues);
  const set = { [self.keys.tags]: sql`${column} || ${without(arrayFor(column, tags), column)}` };
  return { event: 'addTags', set, where: complement(having(self, 'every', tags)) };
}

function removal(table: PgTable, given: Tags, key: PropertyKey | undefined): Change {
  const self = tagging.onTable(table, key);
  const column = self.columns.tags;
  const set = { [self.keys.tags]: without(column, arrayFor(column, accept(self, given))) };
  return { event: 'removeTags', set, where: having(self, 'some', given) };
}

/** Appends the tags that each targeted row lacks. It works from the stored value, so it loses no concurrent change. */
export const addTags = /* @__PURE__ */ Object.assign(
  async function addTags<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'tags'>,
    target: Target<NoInfer<T>>,
    tags: Tags,
    options?: Which<NoInfer<T>> & VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, addition(table, tags, options?.key), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'tags'>, tags: Tags, options?: Which<NoInfer<T>>): ChangeValues<T> =>
      changeValues<T>(table, addition(table, tags, options?.key)),
  },
);

/** Takes the tags off the targeted rows. It works from the stored value, so it loses no concurrent change. */
export const removeTags = /* @__PURE__ */ Object.assign(
  async function removeTags<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'tags'>,
    target: Target<NoInfer<T>>,
    tags: Tags,
    options?: Which<NoInfer<T>> & VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    return changeRows<T, TReturning>(db, table, target, removal(table, tags, options?.key), options);
  },
  {
    values: <T extends PgTable>(table: Having<T, 'tags'>, tags: Tags, options?: Which<NoInfer<T>>): ChangeValues<T> =>
      changeValues<T>(table, removal(table, tags, options?.key)),
  },
);

/** Each tag in use with its number of rows: the most used first, then by code point. */
export async function tagCounts<T extends PgTable>(
  db: Database,
  table: Having<T, 'tags'>,
  options?: Which<NoInfer<T>> & FindOptions & { limit?: number },
): Promise<TagCount[]> {
  const { model, columns } = tagging.onTable(table, options?.key);
  const { where, withDeleted, limit } = options ?? {};
  if (limit !== undefined && !(Number.isSafeInteger(limit) && limit >= 0)) {
    throw invalid('limit', 'must be a whole number, 0 or more');
  }
  const tag = sql<string>`"~tag"`;
  const query = plainOf(db)
    .select({ tag, count: sql`count(*)`.mapWith(Number) })
    .from(model.table)
    .innerJoin(sql`lateral (select distinct unnest(${columns.tags})::text as ${tag}) as "~"`, sql`${tag} is not null`)
    .where(allOf(withinScope(db, where), visibleRows(db, model, { withDeleted })))
    .groupBy(tag)
    .orderBy(sql`count(*) desc, ${tag} collate "C"`);
  return limit === undefined ? query : query.limit(limit);
}
