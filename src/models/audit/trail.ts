import type { SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Model, RowOf, Target, Transaction, Values } from '../../toolkit/index.js';
import { allOf, amongTexts, codecOf, resolveTarget, uncached, unscoped, visibleRows } from '../../toolkit/index.js';
import { auditing } from './audit.js';
import { fromStored } from './encoding.js';
import { rowKeys, storedKey } from './keys.js';
import type { AuditTable, StoredChange } from './log.js';
import { reachOf } from './reach.js';

/** One field of an entry. `from` is NULL in a new row, and `to` in a hard-deleted one. A hidden or erased field has neither. */
export type AuditChange<TValue = unknown> =
  | { from: TValue | null; to: TValue | null; hidden?: undefined; erased?: undefined }
  | { from?: undefined; to?: undefined; hidden: true; erased?: true };

/** One write to one row. */
export interface AuditEntry<TRow = Values> {
  id: number;
  /** The table's name, after its schema's where it has one. */
  table: string;
  /** The row's primary key as text. A composite one is a JSON array of texts. */
  key: string;
  /** NULL where the table has no tenant. */
  tenant: string | null;
  /** `'create'`, `'update'`, `'hardDelete'`, `'revert'`, or the name of a verb. */
  event: string;
  /** NULL where the call had none. */
  actor: string | null;
  changes: { [K in keyof TRow]?: AuditChange<TRow[K]> };
  createdAt: Date;
}

/** The stored keys of the targeted rows, or `undefined` for all rows. */
async function targetedKeys(
  db: Database,
  model: Model,
  primary: string[],
  target: unknown,
): Promise<(string | null)[] | undefined> {
  const { table, columns } = model;
  const { where, rows } = resolveTarget(model, target);
  if (rows) {
    const keys = rows.map((row) =>
      Object.fromEntries(primary.map((key) => [key, codecOf(columns[key]!).toKey(row[key])])),
    );
    return keys.map((row) => storedKey(model, primary, row));
  }
  if (!where) return undefined;
  const fields = Object.fromEntries(primary.map((key) => [key, columns[key]!]));
  const visible = visibleRows(db, model, { where, withDeleted: true }, { lifts: 'all', shared: true });
  const found = await uncached(
    unscoped(db as Transaction)
      .select(fields)
      .from(table)
      .where(visible),
  );
  return found.map((row) => storedKey(model, primary, row));
}

/** Picks the targeted rows' entries from among their table's. */
export async function ofTarget(db: Database, table: PgTable, target: unknown): Promise<SQL | undefined> {
  const self = auditing.onTable(table);
  const keys = await targetedKeys(db, self.model, rowKeys(self), target);
  const tuples = keys?.map((key) => [key]);
  return tuples && amongTexts([self.options.log!.key], tuples);
}

/**
 * A stored entry with values in their types. A column that is hidden today shows none, even in entries from before it
 * was hidden. `model` is missing for a table that the program no longer defines.
 */
export function readEntry(model: Model | undefined, entry: RowOf<AuditTable>): AuditEntry {
  function read(key: string, { from, to, hidden, erased }: StoredChange): AuditChange {
    if (hidden || model?.hiddenKeys.includes(key)) return { hidden: true, ...(erased && { erased }) };
    return { from: fromStored(model?.columns[key], from), to: fromStored(model?.columns[key], to) };
  }
  const changes = Object.entries(entry.changes).map(([key, change]) => [key, read(key, change)]);
  return { ...entry, changes: Object.fromEntries(changes) };
}

/**
 * The entries of the targeted rows, oldest first, with values in their columns' types. A key or `allRows` reaches
 * hard-deleted rows too; a condition reaches those that still exist, soft-deleted or not.
 *
 * @example const [created, ...later] = await auditTrail(db, posts, { id });
 */
export async function auditTrail<TTable extends PgTable>(
  db: Database,
  table: TTable,
  target: Target<NoInfer<TTable>>,
): Promise<AuditEntry<RowOf<TTable>>[]> {
  const { model } = auditing.onTable(table);
  const { log, entries } = reachOf(table);
  const where = allOf(await ofTarget(db, table, target), entries(db, 'read'));
  const stored = await uncached(
    unscoped(db as Transaction)
      .select()
      .from(log)
      .where(where)
      .orderBy(log.id),
  );
  return stored.map((entry) => readEntry(model, entry)) as AuditEntry<RowOf<TTable>>[];
}
