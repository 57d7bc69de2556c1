import type { PgTable } from 'drizzle-orm/pg-core';
import type { Transaction } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import { canRestart, restart } from '../transaction/restart.js';

// What PostgreSQL says to a write in a WITH clause, where a trigger has changed its row first or its table has a rule.
const REFUSALS = ['27000', '0A000'];

const refused = /* @__PURE__ */ new WeakMap<PgTable, Set<string>>();

/**
 * Whether writes may share one statement. Only the database can tell, so that takes a call that can start again, and
 * writes that it has not refused before. `kind` tells a table's shared statements apart.
 */
export function mayShare(tx: Transaction, table: PgTable, kind: string): boolean {
  return !refused.get(table)?.has(kind) && canRestart(tx);
}

/** Sends such a statement. If the database refuses it, the call starts again, and from then on `mayShare` says no. */
export async function sendShared<T>(table: PgTable, kind: string, statement: PromiseLike<T>): Promise<T> {
  try {
    return await statement;
  } catch (error) {
    if (!REFUSALS.includes(failureOf(error)?.code ?? '')) throw error;
    refused.set(table, (refused.get(table) ?? new Set<string>()).add(kind));
    return restart();
  }
}
