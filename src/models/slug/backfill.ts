import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { BatchOptions, Change, Database, Having, Transaction, WriteOptions } from '../../toolkit/index.js';
import { allOf, amongTexts, changeRows, codecOf, readRows, runBatches } from '../../toolkit/index.js';
import { lacksSlug } from './diagnose.js';
import { primaryKeyOf } from './history.js';
import { LOCK_BUDGET } from './search.js';
import { slugs } from './slug.js';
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
  const primary = model.columnsAt(primaryKeyOf(self));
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
  let later: SQL | undefined;

  return runBatches({ ...options, batchSize: options?.batchSize ?? LOCK_BUDGET }, async (size) => {
    const blank = (tx: Transaction, visible: SQL | undefined): PromiseLike<Record<string, string>[]> =>
      tx
        .select(fields)
        .from(self.table)
        .where(allOf(change.where, visible, later))
        .orderBy(...primary)
        .limit(size);
    const rows = await readRows(db, model, { withDeleted: true }, blank, { lifts: 'all', fresh: true });
    const keys = rows.map((row) => Object.values(row));
    const last = keys.at(-1)?.map((text, index) => codecOf(primary[index]!).fromText(text));
    if (!last) return undefined;
    later = sql`${primary} > ${last}`;
    return changeRows(db, self.table, amongTexts(primary, keys), change, { actor: options?.actor, returning: false });
  });
}
