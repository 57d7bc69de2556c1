import { sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { ConcernKeys, Database, FindOptions, Having } from '../../toolkit/index.js';
import { invalid, readRows } from '../../toolkit/index.js';
import { undotted } from './spellings.js';
import { tagging } from './tags.js';

/** A tag, and the number of rows that have it. */
export interface TagCount {
  tag: string;
  count: number;
}

/** Picks the column where a table has several. */
type Which<T> = { key?: ConcernKeys<T, 'tags'> };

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
