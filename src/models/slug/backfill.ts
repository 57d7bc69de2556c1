import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { visibleRows } from '../../core/scope/scope.js';
import { runHelper } from '../../core/transaction/transaction.js';
import type { Having } from '../../core/types.js';
import { allOf } from '../../core/values/condition.js';
import { amongTexts } from '../../core/values/keys.js';
import { type Change, changeRows } from '../../core/write/change.js';
import type { WriteOptions } from '../../core/write/describe.js';
import { castType } from '../../drizzle/columns.js';
import { type Database, uncached } from '../../drizzle/database.js';
import { type BatchOptions, runBatches } from '../../toolkit/batches.js';
import { primaryKeyOf } from './history.js';
import { LOCK_BUDGET } from './search.js';
import { lacksSlug, slugs } from './slug.js';
import { BACKFILL } from './steps.js';

/**
 * Gives a slug to every row whose slug is NULL or blank, soft-deleted ones too, in the order of the primary key.
 * It leaves other slugs and `updatedAt` alone, and resolves to the number of rows filled. A batch has 400 rows by default.
 *
 * @example await backfillSlugs(db, posts, { onProgress: ({ done }) => console.log(done) });
 */
export async function backfillSlugs<T extends PgTable>(
  db: Database,
  table: Having<T, 'slug'>,
  options?: BatchOptions & WriteOptions,
): Promise<number> {
  const self = slugs.onTable(table);
  const { model } = self;
  const primary = primaryKeyOf(self).map((key) => model.columns[key]!);
  const fields = Object.fromEntries(
    primary.map((column, index) => [index, sql<string>`${column}::text`.as(`~${index}`)]),
  );
  const change: Change = {
    event: BACKFILL,
    set: { [self.keys.slug]: null },
    where: lacksSlug(self),
    touch: false,
    withDeleted: true,
    lifts: model.concerns.map(({ name }) => name),
  };
  const blank = allOf(change.where, visibleRows(db, model, change));
  let later: SQL | undefined;

  return runBatches({ ...options, batchSize: options?.batchSize ?? LOCK_BUDGET }, async (size) => {
    const rows = await runHelper(db, model, async (tx) =>
      uncached(
        tx
          .select(fields)
          .from(self.table)
          .where(allOf(blank, later))
          .orderBy(...primary)
          .limit(size),
      ),
    );
    const keys = rows.map((row) => Object.values(row));
    const last = keys.at(-1)?.map((text, index) => sql`${text}::text::${castType(primary[index]!)}`);
    if (!last) return undefined;
    later = sql`${primary} > ${last}`;
    return changeRows(db, self.table, amongTexts(primary, keys), change, { actor: options?.actor, returning: false });
  });
}
