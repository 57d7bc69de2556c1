import { isTransaction, type Transaction } from '../../drizzle/database.js';
import type { Model } from '../concern/model.js';
import type { Collision } from '../concern/steps.js';
import { ConflictError } from '../errors.js';
import { explainError } from '../transaction/conflict-fields.js';
import { inOwnTurn } from '../transaction/transaction.js';

const MAX_ATTEMPTS = 100;

/** Runs a write until the concerns have got past every collision on values that they made. */
export async function pastCollisions<TRow, T>(
  db: Transaction,
  model: Model,
  collisions: readonly Collision<TRow>[],
  rows: readonly TRow[],
  write: (db: Transaction) => Promise<T>,
): Promise<T> {
  if (collisions.length === 0) return write(db);
  for (let attempt = 1; ; attempt++) {
    try {
      return await (isTransaction(db) ? inOwnTurn(db, model, write) : write(db));
    } catch (raw) {
      const error = await explainError(db, raw, model.table);
      const fields = error instanceof ConflictError ? [...error.fields].sort().join() : undefined;
      const collision = collisions.find(({ keys }) => [...keys].sort().join() === fields);
      if (attempt === MAX_ATTEMPTS || !(await collision?.resolve(db, rows, attempt))) throw error;
    }
  }
}
