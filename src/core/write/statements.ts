import { getTableName, type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { invalidate } from '../../drizzle/cache.js';
import { type Transaction, uncached } from '../../drizzle/database.js';
import { divide } from './divide.js';
import { handOver } from './phase.js';
import { readAndUpdate } from './read-and-update.js';
import { mayShare, sendShared } from './sharing.js';

/** An insert, update or delete that a step leaves to the runner to send. */
export interface Statement {
  /** The table that it writes. */
  readonly table: PgTable;
  readonly query: SQLWrapper;
  /** Gets the number of rows that `query` returns, for which that needs a RETURNING clause. It may throw. */
  done?(count: number): void;
}

/**
 * Makes a `followUp` step from the statements that it wants sent. Those of neighbouring steps travel as one, so none of
 * them can count on seeing what another writes. Two on one table never do, nor any after a before-hook. A large delete or
 * cascade may run it once for each batch of rows, with the `check` and `fill` beside it.
 *
 * @example followUp: sendTogether((tx, changes) => [{ table: events, query: tx.insert(events).values(eventsOf(changes)) }])
 */
export function sendTogether<TRow>(
  describe: (tx: Transaction, rows: readonly TRow[]) => Iterable<Statement>,
): (tx: Transaction, rows: readonly TRow[]) => Promise<void> {
  return Object.assign(handOver(describe, sendAll), { readAndUpdate, divide });
}

async function sendAll(tx: Transaction, work: readonly Iterable<Statement>[]): Promise<void> {
  let batch: Statement[] = [];
  for (const statements of work) {
    for (const statement of statements) {
      // Within one statement PostgreSQL changes a row once, and drops the second change in silence.
      if (batch.some(({ table }) => table === statement.table)) {
        await send(tx, batch);
        batch = [];
      }
      batch.push(statement);
    }
  }
  if (batch.length > 0) await send(tx, batch);
}

async function send(tx: Transaction, batch: readonly Statement[]): Promise<void> {
  const tables = batch.map(({ table }) => table);
  const kind = tables.map(getTableName).join();
  if (batch.length > 1 && mayShare(tx, tables[0]!, kind)) await sendShared(tables[0]!, kind, sendAsOne(tx, batch));
  else for (const each of batch) await (each.done ? sendAsOne(tx, [each]) : tx.execute(each.query.getSQL()));
  await invalidate(tx, tables);
}

async function sendAsOne(tx: Transaction, batch: readonly Statement[]): Promise<void> {
  const parts = batch.map(({ query }, index) => tx.$with(`~${index}`, {}).as(query.getSQL()));
  const counts = batch.map(({ done }, index): [number, SQL<number>] => [
    index,
    sql.raw(done ? `(select count(*) from "~${index}")` : '0').mapWith(Number),
  ]);
  const query = tx.with(...parts).select(Object.fromEntries(counts));
  const [found] = await uncached(query.from(sql`(select) as one`));
  for (const [index, statement] of batch.entries()) statement.done?.(found![index]!);
}
