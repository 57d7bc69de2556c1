import { count, type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { castType } from '../drizzle/columns.js';
import { type Database, uncached } from '../drizzle/database.js';
import { keysOf } from '../drizzle/tables.js';
import { type BatchOptions, checkBatchSize, runBatches } from './batches.js';
import { allOf } from './condition.js';
import type { AppliedToTable } from './definition.js';
import { deleteRows } from './delete.js';
import { type Duration, negate, spanOf } from './duration.js';
import { invalid } from './errors.js';
import { amongTexts } from './keys.js';
import { columnsAt, declaredLinks } from './links.js';
import type { Model } from './model.js';
import { visibleRows } from './scope.js';
import { instant, requireTime, shifted } from './time.js';
import { runHelper, type WriteOptions } from './transaction.js';

/** What `purgeDeleted` and `purgeExpired` take. */
export interface PurgeOptions extends BatchOptions, WriteOptions {
  /** Only rows whose time lies further back than this. Leave it out for all of them. */
  olderThan?: Duration;
  /** A further condition that the rows must meet. */
  where?: SQL | undefined;
  /** Counts the rows and deletes nothing. */
  dryRun?: boolean;
}

const OPTIONS = ['olderThan', 'where', 'dryRun', 'batchSize', 'onProgress', 'signal', 'actor'];

function list(parts: readonly SQLWrapper[]): SQL {
  return sql.join([...parts], sql`, `);
}

/** A slip in the options would delete more than was meant, so a misspelt name and an `undefined` age are errors. */
function ageLimit(column: PgColumn, options: PurgeOptions): SQL | undefined {
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown !== undefined) throw invalid(unknown, `is not an option. Use: ${OPTIONS.join(', ')}`);
  if (!('olderThan' in options)) return undefined;
  const age = spanOf(options.olderThan as Duration, 'olderThan');
  if (age.months < 0 || age.milliseconds < 0) throw invalid('olderThan', 'must not be negative');
  return sql`${column} <= ${shifted(column, instant(requireTime(column, 'olderThan')), negate(age))}`;
}

/** No row of the same table refers to the row. It is `undefined` where none can. */
function childless(model: Model): SQL | undefined {
  const tests = declaredLinks(model, model).map(({ from, to }) => {
    const names = sql.raw(from.map((_, index) => `"~${index}"`).join());
    const children = sql`(select ${list(columnsAt(model, from))} from ${model.table}) as "~"(${names})`;
    return sql`not exists (select from ${children} where (${names}) = (${list(columnsAt(model, to))}))`;
  });
  return allOf(...tests);
}

/** Hard-deletes the rows that meet `due` and whose `column` is old enough, a batch at a time, and gives their number. */
export async function purgeRows(
  db: Database,
  { model, name, refuse }: Pick<AppliedToTable, 'model' | 'name' | 'refuse'>,
  column: PgColumn,
  due: SQL,
  options: PurgeOptions = {},
): Promise<number> {
  const { table } = model;
  const lifts = [name];
  const primary = columnsAt(model, keysOf(table).primary);
  if (primary.length === 0) refuse('needs a primary key to purge in batches.');
  checkBatchSize(options.batchSize);
  const visible = visibleRows(db, model, { withDeleted: true, lifts });
  const doomed = allOf(due, ageLimit(column, options), options.where, visible);
  if (options.dryRun) {
    return runHelper(db, model, async (tx) => {
      const [row] = await uncached(tx.select({ rows: count() }).from(table).where(doomed));
      return row!.rows;
    });
  }

  const texts = Object.fromEntries(primary.map((part, index) => [index, sql<string>`${part}::text`]));
  const after = (key: readonly string[]): SQL =>
    sql`(${list(primary)}) > (${list(primary.map((part, index) => sql`${key[index]}::text::${castType(part)}`))})`;
  // A parent cannot go in an earlier batch than its child. So a tree is gone through until it has no more leaves that
  // are due, and then once more for rows that refer to each other.
  let leaves = childless(model);
  let deletedInPass = 0;
  let last: string[] | undefined;

  async function nextKeys(size: number): Promise<string[][]> {
    const where = allOf(doomed, leaves, last && after(last));
    const rows = await runHelper(db, model, async (tx) =>
      uncached(
        tx
          .select(texts)
          .from(table)
          .where(where)
          .orderBy(...primary)
          .limit(size),
      ),
    );
    const keys = rows.map((row) => Object.values(row));
    last = keys.at(-1);
    if (last || !leaves) return keys;
    if (deletedInPass === 0) leaves = undefined;
    deletedInPass = 0;
    return nextKeys(size);
  }

  return runBatches(options, async (size) => {
    const keys = await nextKeys(size);
    if (keys.length === 0) return undefined;
    // The condition is repeated, for a row that has been saved since the select.
    const target = allOf(amongTexts(primary, keys), doomed);
    const deleted = (await deleteRows(db, model, target, lifts, { actor: options.actor, returning: false })) as number;
    deletedInPass += deleted;
    return deleted;
  });
}
