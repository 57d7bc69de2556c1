import { eq, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import {
  allOf,
  type ConcernKeys,
  type ConcernRow,
  type Condition,
  codecOf,
  contextOf,
  type Database,
  defineCondition,
  type FindRowOptions,
  type Found,
  firstRow,
  type Having,
  isBlank,
  keysOf,
  NotFoundError,
  type RowOf,
  type ScopeContext,
  type Subject,
  scopedSql,
  scopeValues,
  type Values,
} from '../../toolkit/index.js';
import { baseOfText, randomBase } from './candidates.js';
import { holders, type Slugged, scopeKeys } from './options.js';
import { scopeOfRow } from './places.js';
import { freeSlug } from './search.js';
import { slugs } from './slug.js';
import { uniqueKeys } from './steps.js';

type SlugColumnOf<T extends PgTable> = T['_']['columns'][ConcernKeys<T, 'slug'> & keyof T['_']['columns']];

/** The keys that `scope` must hold. A tenant's is left out, since a scoped database knows it. */
type ScopeKeys<T extends PgTable> =
  SlugColumnOf<T> extends { _: { driverParam: { slugScope: infer TKey } } }
    ? string extends TKey
      ? never
      : Exclude<TKey, ConcernKeys<T, 'tenant'>> & keyof RowOf<T>
    : never;

/** The last argument, which a table with scoped slugs requires. Any row of the scope will do as `scope`. */
export type WithScope<T extends PgTable, TOptions> = [ScopeKeys<T>] extends [never]
  ? [options?: TOptions & { scope?: Partial<RowOf<T>> }]
  : [options: TOptions & { scope: Partial<RowOf<T>> & Pick<RowOf<T>, ScopeKeys<T>> }];

export function isText(slug: unknown): slug is string {
  return typeof slug === 'string' && !isBlank(slug) && !slug.includes('\0');
}

export function withSlug<TRow>(source: object, slug: unknown): Condition<TRow> {
  const { columns, keys } = slugs.on(source);
  if (!isText(slug)) return defineCondition(sql`false`, () => false);
  return defineCondition(
    sql`${columns.slug} is not null and ${eq(columns.slug, slug)}`,
    (row) => row[keys.slug] === slug,
  );
}

/**
 * Has this slug now, in any scope. No row has a NULL or blank one.
 *
 * @example db.select().from(posts).where(hasSlug(posts, 'hello-world'));
 */
export function hasSlug<T extends object>(
  t: Subject<T, 'slug'>,
  slug: string | null | undefined,
): Condition<ConcernRow<T, 'slug'>> {
  return withSlug(t, slug);
}

/** The values of the scope's keys, normalised. On a scoped database the tenant is always the database's own. */
function requireScope(self: Slugged, given: object | undefined, context: ScopeContext | undefined): Values {
  const all = scopeValues(self.model, given, context);
  const missing = scopeKeys(self).filter((key) => all[key] === undefined);
  if (missing.length > 0) self.refuse(`makes slugs unique within a scope. Give { scope: { ${missing.join(', ')} } }.`);
  return Object.fromEntries(scopeKeys(self).map((key) => [key, all[key]]));
}

/** The scope to look in, or `undefined` where no row can be in it. */
export function scopeToSearch(db: Database, self: Slugged, given: object | undefined): Values | undefined {
  const { columns } = self.model;
  const scope = requireScope(self, given, contextOf(db));
  const fits = Object.entries(scope).every(
    ([key, value]) => value === null || codecOf(columns[key]!).toKey(value) !== undefined,
  );
  return fits ? scope : undefined;
}

/** The scope, and on a scoped database the same scope among the rows that all tenants share. */
export function withSharedScope(db: Database, { model }: Slugged, scope: Values): Values[] {
  const sharing = contextOf(db) && model.concerns.filter((self) => self.definition.shares?.(self));
  const keys = (sharing ?? []).flatMap((self) => Object.values(self.keys)).filter((key) => key in scope);
  return keys.length > 0 ? [scope, { ...scope, ...Object.fromEntries(keys.map((key) => [key, null])) }] : [scope];
}

export async function findInScope<TResult>(
  db: Database,
  self: Slugged,
  where: SQL,
  options?: FindRowOptions & { scope?: object },
  preferred: SQL[] = [],
): Promise<TResult> {
  const scope = scopeToSearch(db, self, options?.scope);
  if (!scope && options?.required) throw new NotFoundError();
  if (!scope) return undefined as TResult;
  // Deleted rows may share a slug with a live one.
  const live = options?.withDeleted && holders(self);
  const orderBy = live ? [...preferred, sql`(${live}) desc`] : preferred;
  const [own, shared] = withSharedScope(db, self, scope).map((values) => scopeOfRow(self, values).rows);
  if (shared) orderBy.push(sql`(${own}) is true desc`);
  const within = shared ? sql`(${own}) or (${shared})` : own;
  return (await firstRow(db, self.model, allOf(where, within), options, { orderBy })) as TResult;
}

/**
 * The row that has this slug now, or `undefined`, whatever the text.
 *
 * @example const post = await findBySlug(db, posts, 'hello-world', { scope: { blogId } });
 */
export async function findBySlug<T extends PgTable, TRequired extends boolean = false>(
  db: Database,
  table: Having<T, 'slug'>,
  slug: string | null | undefined,
  ...[options]: WithScope<NoInfer<T>, FindRowOptions<TRequired>>
): Promise<Found<RowOf<T>, TRequired>> {
  return findInScope(db, slugs.onTable(table), withSlug(table, slug), options);
}

/** The row that has this slug, or else this primary key, or `undefined`, whatever the text. */
export async function findBySlugOrId<T extends PgTable, TRequired extends boolean = false>(
  db: Database,
  table: Having<T, 'slug'>,
  slugOrId: string | number | bigint | null | undefined,
  ...[options]: WithScope<NoInfer<T>, FindRowOptions<TRequired>>
): Promise<Found<RowOf<T>, TRequired>> {
  const self = slugs.onTable(table);
  const { primary } = keysOf(table);
  const column = primary.length === 1 ? self.model.columns[primary[0]!] : undefined;
  const id = column && codecOf(column).toKey(slugOrId);
  const bySlug = withSlug(table, ['number', 'bigint'].includes(typeof slugOrId) ? String(slugOrId) : slugOrId);
  if (!column || id === undefined) return findInScope(db, self, bySlug, options);
  return findInScope(db, self, sql`${bySlug} or ${eq(column, id)}`, options, [sql`${bySlug} desc`]);
}

/**
 * A free slug for the text, as an SQL value for an ordinary insert of one row. Nothing retries that insert: in a race
 * it may fail on the unique constraint, but it never stores a duplicate.
 *
 * @example db.insert(posts).values({ title, slug: nextSlug(posts, title) });
 */
export function nextSlug<T extends PgTable>(
  table: Having<T, 'slug'>,
  text: string | null | undefined,
  ...[options]: WithScope<NoInfer<T>, object>
): SQL<string> {
  const self = slugs.onTable(table);
  uniqueKeys(self);
  const base = baseOfText(self, text) || randomBase(self);
  return scopedSql((context) => freeSlug(self, scopeOfRow(self, requireScope(self, options?.scope, context)), base));
}
