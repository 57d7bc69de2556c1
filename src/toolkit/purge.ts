import { count, type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { AppliedToTable } from '../core/concern/definition.js';
import type { Model } from '../core/concern/model.js';
import { destroyRows, wantsErasure } from '../core/erase/hard-delete.js';
import { invalid } from '../core/errors.js';
import { visibleRows, withinScope } from '../core/scope/scope.js';
import { runHelper } from '../core/transaction/transaction.js';
import { allOf } from '../core/values/condition.js';
import { commas, unestimated } from '../core/values/fragments.js';
import { amongTexts } from '../core/values/keys.js';
import { instant, requireTime } from '../core/values/time.js';
import type { WriteOptions } from '../core/write/describe.js';
import { castType } from '../drizzle/columns.js';
import { type Database, uncached } from '../drizzle/database.js';
import { checkUses } from '../drizzle/scoping/uses.js';
import { keysOf } from '../drizzle/tables.js';
import { type BatchOptions, checkBatchSize, runBatches } from './batches.js';
import { declaredLinks } from './links.js';
import { type Duration, spanOf } from './spans.js';

/** What `purgeDeleted` and `purgeExpired` take. */
export interface PurgeOptions extends BatchOptions, WriteOptions {
  /** Only rows whose time lies further back than this. Leave it out for all of them. */
  olderThan?: Duration;
  /** A further condition that the rows must meet. */
  where?: SQL | undefined;
  /** Counts the rows and deletes nothing. */
  dryRun?: boolean;
  /** Also removes the rows' values from the audit log and the like, as `hardDelete` does with this option. */
  erase?: boolean | undefined;
}

const OPTIONS = ['olderThan', 'where', 'dryRun', 'erase', 'batchSize', 'onProgress', 'signal', 'actor'];

/** Keys are read for many batches at once, since on old statistics the planner sorts all due rows for each read. */
const KEYS_PER_READ = 50_000;

/** A slip in the options would delete more than was meant, so a misspelt name and an `undefined` age are errors. */
function ageLimit(column: PgColumn, options: PurgeOptions): SQL | undefined {
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown !== undefined) throw invalid(unknown, `is not an option. Use: ${OPTIONS.join(', ')}`);
  if (!('olderThan' in options)) return undefined;
  const age = spanOf(options.olderThan as Duration, 'olderThan');
  if (age.months < 0 || age.milliseconds < 0) throw invalid('olderThan', 'must not be negative');
  return sql`${column} <= ${age.negated().afterSql(instant(requireTime(column, 'olderThan')), column)}`;
}

/** The keys of the doomed rows as texts, a batch at a time. Each `next` is told how many of the last batch went. */
async function* keyBatches(
  db: Database,
  model: Model,
  primary: readonly PgColumn[],
  doomed: SQL,
  size: number,
): AsyncGenerator<string[][], undefined, number> {
  const texts = Object.fromEntries(primary.map((part, index) => [index, sql<string>`${part}::text`]));
  const limit = size * Math.ceil(KEYS_PER_READ / size);
  const after = (key: readonly string[]): SQL =>
    sql`(${commas(primary)}) > (${commas(primary.map((part, index) => sql`${key[index]}::text::${castType(part)}`))})`;

  async function* pass(where: SQL | undefined): AsyncGenerator<string[][], number, number> {
    let deleted = 0;
    let keys: string[][] = [];
    do {
      const rest = allOf(where, keys.length > 0 ? after(keys.at(-1)!) : undefined);
      const rows = await runHelper(db, model, async (tx) =>
        uncached(
          tx
            .select(texts)
            .from(model.table)
            .where(rest)
            .orderBy(...primary)
            .limit(limit),
        ),
      );
      keys = rows.map((row) => Object.values(row));
      for (let start = 0; start < keys.length; start += size) deleted += yield keys.slice(start, start + size);
    } while (keys.length === limit);
    return deleted;
  }

  // A parent cannot go in an earlier batch than its child, so a tree loses its leaves for as long as any are due.
  const leaves = allOf(...declaredLinks(model, model).map((link) => sql`not exists (select ${link.children()})`));
  for (let more = Boolean(leaves); more; ) more = (yield* pass(allOf(doomed, leaves))) > 0;
  yield* pass(doomed);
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
  const primary = model.columnsAt(keysOf(table).primary);
  if (primary.length === 0) refuse('needs a primary key to purge in batches.');
  const size = checkBatchSize(options.batchSize);
  const deleting = { actor: options.actor, erase: wantsErasure(options), returning: false };
  checkUses(options.where);
  const chosen = allOf(due, ageLimit(column, options), withinScope(db, options.where))!;
  const doomed = allOf(chosen, visibleRows(db, model, { withDeleted: true, lifts }))!;
  if (options.dryRun) {
    return runHelper(db, model, async (tx) => {
      const [row] = await uncached(tx.select({ rows: count() }).from(table).where(doomed));
      return row!.rows;
    });
  }

  const batches = keyBatches(db, model, primary, doomed, size);
  let deleted = 0;
  return runBatches(options, async () => {
    const { value: keys } = await batches.next(deleted);
    if (!keys) return undefined;
    // The condition is repeated, for a row that has been saved since its key was read.
    const target = allOf(amongTexts(primary, keys), unestimated(chosen));
    deleted = (await destroyRows(db, model, target, lifts, deleting)) as number;
    return deleted;
  });
}
