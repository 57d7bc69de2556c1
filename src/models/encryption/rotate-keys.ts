import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { BatchOptions, ConcernError, Database, Having } from '../../toolkit/index.js';
import {
  allOf,
  amongTexts,
  ConfigError,
  ConflictError,
  codecOf,
  keysOf,
  modelOf,
  runBatches,
  runCall,
  visibleRows,
} from '../../toolkit/index.js';
import { encryption } from './encrypted.js';
import { lockStale, primaryOf, renew, type StaleRow, store } from './rotation.js';

/** What `rotateKeys` takes. */
export interface RotateKeysOptions extends BatchOptions {
  /**
   * Hears of each row that had to be left: its primary key as texts, and a `DecryptionError` or a `ConflictError`.
   * Without it, the job does all the other rows and then throws the first of those errors.
   */
  onSkip?(skipped: { key: Record<string, string>; error: ConcernError }): unknown;
}

/**
 * Encrypts with the first key each value that has another, in soft-deleted rows too, and resolves to the number of rows.
 * No hook runs, and `updatedAt`, versions and the audit log stay as they are.
 *
 * @example await rotateKeys(db, users, { onProgress: ({ done }) => console.log(done) });
 */
export async function rotateKeys<T extends PgTable>(
  db: Database,
  table: Having<T, 'encrypted'>,
  options?: RotateKeysOptions,
): Promise<number> {
  const model = modelOf(table);
  const all = encryption.allOn(table).filter((self) => self.options.plaintext !== 'write');
  if (all.length === 0)
    throw new ConfigError(`${model.name}: rotateKeys needs a column with encrypted(), and without plaintext: 'write'.`);
  const primary = primaryOf(all[0]!);
  const visible = visibleRows(db, model, { withDeleted: true }, { lifts: 'all' });
  let failure: ConcernError | undefined;

  async function skip(texts: readonly string[], error: ConcernError): Promise<void> {
    const key = Object.fromEntries(keysOf(table).primary.map((name, index) => [name, texts[index]!]));
    if (options?.onSkip) await options.onSkip({ key, error });
    else failure ??= error;
  }

  /** Gives the rows that it has looked at, and how many of them it has written. */
  async function rotate(where: SQL | undefined, limit: number): Promise<{ rows: StaleRow[]; done: number }> {
    let rows: StaleRow[] = [];
    const outcome = await runCall(db, table, async (tx) => {
      rows = await lockStale(tx, all, allOf(where, visible), limit);
      const renewed = rows.map((row) => renew(all, row));
      return { renewed, done: await store(tx, all, renewed) };
    }).catch(async (error) => {
      if (!(error instanceof ConflictError) || rows.length === 0) throw error;
      return { renewed: [], done: await rotateApart(rows, error) };
    });
    for (const { key, error } of outcome.renewed) if (error) await skip(key, error);
    return { rows, done: outcome.done };
  }

  /** A unique index has let one value in under two keys. Halving finds those rows, and gets the others done. */
  async function rotateApart(rows: readonly StaleRow[], error: ConflictError): Promise<number> {
    if (rows.length === 1) return skip(rows[0]!.key, error).then(() => 0);
    let done = 0;
    for (const half of [rows.slice(0, rows.length >> 1), rows.slice(rows.length >> 1)]) {
      const keys = half.map(({ key }) => key);
      done += (await rotate(amongTexts(primary, keys), half.length)).done;
    }
    return done;
  }

  let later: SQL | undefined;
  const total = await runBatches(options, async (size) => {
    const { rows, done } = await rotate(later, size);
    const last = rows.at(-1)?.key.map((text, index) => codecOf(primary[index]!).fromText(text));
    later = last && sql`${primary} > ${last}`;
    return last && done;
  });
  if (failure) throw failure;
  return total;
}
