import type { PgTable } from 'drizzle-orm/pg-core';
import type { Transaction } from '../../drizzle/database.js';
import type { Erasure } from '../concern/erasure.js';
import { type Model, modelOf } from '../concern/model.js';
import { shared } from '../shared.js';

/** Whether any of the table's concerns keeps values outside its rows. */
export function keepsValues({ concerns }: Model): boolean {
  return concerns.some(({ definition }) => definition.erasure?.forget);
}

/** Has each concern remove what it keeps of the rows. */
export async function forget(tx: Transaction, { concerns }: Model, erasure: Erasure): Promise<void> {
  if (erasure.changes.length === 0) return;
  for (const concern of concerns) await concern.definition.erasure?.forget?.(concern, tx, erasure);
}

/** The tables that side tables serve, by name, so that a module which is loaded again replaces its own. */
export function servedTables(): Map<string, PgTable> {
  return shared('servedTables', () => new Map());
}

/** Lets an erasure find the table where a foreign key leads to it. A parent's definition does not name its children. */
export function serve(table: PgTable): void {
  servedTables().set(modelOf(table).qualifiedName, table);
}
