import { eq, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Model, RowOf, Target, Transaction, Values } from '../../toolkit/index.js';
import {
  allOf,
  amongTexts,
  codecOf,
  contextOf,
  resolveTarget,
  scopeValues,
  uncached,
  unscoped,
  visibleRows,
} from '../../toolkit/index.js';
import { auditing } from './audit.js';
import { fromStored } from './encoding.js';
import { rowKeys, storedKey } from './keys.js';
import { type AuditTable, auditLog } from './log.js';

/** One field of an entry. `from` is NULL in a new row, and `to` in a hard-deleted one. A hidden field has neither. */
export type AuditChange<TValue = unknown> =
  { from: TValue | null; to: TValue | null; hidden?: undefined } | { from?: undefined; to?: undefined; hidden: true };

/** One write to one row. */
export interface AuditEntry<TRow = Values> {
  id: number;
  /** The table's name, after its schema's where it has one. */
  table: string;
  /** The row's primary key as text. A composite one is a JSON array of texts. */
  key: string;
  /** NULL where the table has no tenant. */
  tenant: string | null;
  /** `'create'`, `'update'`, `'hardDelete'`, or the name of a verb. */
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

/** The entries carry the tenant themselves, since their rows may be gone. */
function ofTenant(db: Database, model: Model, log: AuditTable): SQL | undefined {
  const context = contextOf(db);
  const owner = auditLog.inheritedTenant(model)?.owner ?? model;
  if (!context || owner.partitionKeys.length === 0) return undefined;
  const own = sql`${log.tenant} = ${storedKey(owner, owner.partitionKeys, scopeValues(owner, {}, context))}`;
  // An entry's tenant is NULL where any partition key is, so NULL means a shared row only where there is one such key.
  const shares = owner.partitionKeys.length === 1 && owner.concerns.some((self) => self.definition.shares?.(self));
  return shares ? sql`${own} or ${log.tenant} is null` : own;
}

/** A column that is hidden today shows no values, even in entries that were written before it was hidden. */
function readChanges({ columns, hiddenKeys }: Model, stored: Readonly<Record<string, Values>>): AuditEntry['changes'] {
  const read = (key: string, { from, to, hidden }: Values): AuditChange =>
    hidden || hiddenKeys.includes(key)
      ? { hidden: true }
      : { from: fromStored(columns[key], from), to: fromStored(columns[key], to) };
  return Object.fromEntries(Object.entries(stored).map(([key, change]) => [key, read(key, change)]));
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
  const self = auditing.onTable(table);
  const { model } = self;
  const log = self.options.log!;
  const keys = await targetedKeys(db, model, rowKeys(self), target);
  const tuples = keys?.map((key) => [key]);
  const ofRows = tuples && amongTexts([log.key], tuples);
  const where = allOf(eq(log.table, model.qualifiedName), ofRows, ofTenant(db, model, log));
  const stored = await uncached(
    unscoped(db as Transaction)
      .select()
      .from(log)
      .where(where)
      .orderBy(log.id),
  );
  const entries: AuditEntry[] = stored.map((entry) => ({ ...entry, changes: readChanges(model, entry.changes) }));
  return entries as AuditEntry<RowOf<TTable>>[];
}
