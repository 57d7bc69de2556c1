import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, FindRowOptions, Found, Having, RowOf } from '../../toolkit/index.js';
import { allOf, codecOf, firstRow, NotFoundError } from '../../toolkit/index.js';
import { findInScope, isText, scopeToSearch, type WithScope, withSharedScope, withSlug } from './find.js';
import { formerOwner } from './history.js';
import type { Slugged } from './options.js';
import { scopeOfRow } from './places.js';
import { slugs } from './slug.js';
import { otherSpellings } from './spellings.js';

/** What `resolveSlug` finds. */
export interface ResolvedSlug<TRow> {
  row: TRow;
  /** The row has another slug or scope now, or the slug was spelt another way, so a route answers 301. */
  moved: boolean;
}

/**
 * The row that has this slug or has had it, or `undefined`. Without `history`, only current slugs are known.
 * Failing an exact match, it tries other spellings, such as `blue-mug` for `Blue-Mug/`.
 *
 * @example
 * const found = await resolveSlug(db, posts, slug);
 * if (found?.moved) return Response.redirect(new URL(found.row.slug, request.url), 301);
 */
export async function resolveSlug<T extends PgTable, TRequired extends boolean = false>(
  db: Database,
  table: Having<T, 'slug'>,
  slug: string | null | undefined,
  ...[options]: WithScope<NoInfer<T>, FindRowOptions<TRequired>>
): Promise<Found<ResolvedSlug<RowOf<T>>, TRequired>> {
  const found = await resolve<RowOf<T>>(db, slugs.onTable(table), slug, { ...options, required: false });
  if (!found && options?.required) throw new NotFoundError();
  return found as Found<ResolvedSlug<RowOf<T>>, TRequired>;
}

async function resolve<TRow>(
  db: Database,
  self: Slugged,
  slug: unknown,
  options: FindRowOptions & { scope?: object },
): Promise<ResolvedSlug<TRow> | undefined> {
  const exact = await resolveAny<TRow>(db, self, [slug], options);
  if (exact || !isText(slug)) return exact;
  const spellings = otherSpellings(self, slug);
  const found = spellings.length > 0 ? await resolveAny<TRow>(db, self, spellings, options) : undefined;
  return found && { row: found.row, moved: true };
}

/** A row that meets any of the conditions, and the order that puts the earliest condition's row first. */
function firstOf(conditions: SQL[]): { where: SQL; orderBy: SQL[] } {
  return {
    where: sql`(${sql.join(conditions, sql` or `)})`,
    orderBy: conditions.slice(0, -1).map((condition) => sql`(${condition}) is true desc`),
  };
}

/** The row that has one of these slugs, or else the row that has had one. */
async function resolveAny<TRow>(
  db: Database,
  self: Slugged,
  spellings: readonly unknown[],
  options: FindRowOptions & { scope?: object },
): Promise<ResolvedSlug<TRow> | undefined> {
  const { model } = self;
  const { history } = self.options;
  const now = firstOf(spellings.map((slug) => withSlug(self.table, slug)));
  const current = await findInScope<TRow | undefined>(db, self, now.where, options, now.orderBy);
  if (current) return { row: current, moved: false };
  const scope = scopeToSearch(db, self, options?.scope);
  const texts = spellings.filter(isText);
  if (!(history && scope && texts.length > 0)) return undefined;
  for (const values of withSharedScope(db, self, scope)) {
    const former = firstOf(texts.map((slug) => formerOwner(self, history, scopeOfRow(self, values), sql`${slug}`)));
    // A redirect may lead to another scope, but never to another tenant.
    const where = allOf(
      former.where,
      ...model.partitionKeys
        .filter((key) => key in values)
        .map((key) => codecOf(model.columns[key]!).holds(values[key])),
    );
    const row = await firstRow(db, model, where, options, { orderBy: former.orderBy });
    if (!row) continue;
    // The row may have taken the slug back between the two reads.
    const moved = Object.entries({ ...values, [self.keys.slug]: texts[0] }).some(
      ([key, value]) => String(row[key]) !== String(value),
    );
    return { row: row as TRow, moved };
  }
  return undefined;
}
