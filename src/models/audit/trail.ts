import { eq, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { allOf } from '../../core/condition.js';
import { amongTexts, asKey } from '../../core/keys.js';
import { columnsAt } from '../../core/links.js';
import type { Model } from '../../core/model.js';
import { plainOf, scopeOf, visibleRows } from '../../core/scope.js';
import { resolveTarget, type Target } from '../../core/target.js';
import type { RowOf, Values } from '../../core/types.js';
import { type Database, uncached } from '../../drizzle/database.js';
import { auditing, rowKeys } from './audit.js';
import { fromStored, storedKey } from './encoding.js';
import { loggedName } from './log.js';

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
  tenant: string | null;
  /** `'create'`, `'update'`, `'hardDelete'`, or the name of a verb. */
  event: string;
  /** NULL where the call had none. */
  actor: string | null;
  changes: { [K in keyof TRow]?: AuditChange<TRow[K]> };
  createdAt: Date;
}

/** A column that is hidden today keeps its older values to itself too. */
function readChanges(
  { columns, hiddenKeys }: Model,
  stored: Readonly<Record<string, Values>>,
): Record<string, AuditChange> {
  const read = (key: string, { from, to, hidden }: Values): AuditChange =>
    hidden || hiddenKeys.includes(key)
      ? { hidden: true }
      : { from: fromStored(columns[key], from), to: fromStored(columns[key], to) };
  return Object.fromEntries(Object.entries(stored).map(([key, change]) => [key, read(key, change)]));
}

/**
 * The entries of the targeted rows, oldest first, with values in their columns' types. A key or `allRows` reaches
 * hard-deleted rows too; a condition reaches those that still exist, deleted or not.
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
  const primary = rowKeys(self);
  const textOf = (keys: readonly string[], valueAt: (key: string) => unknown): string | null =>
    storedKey(
      columnsAt(model, keys),
      keys.map((key) => asKey(model.columns[key]!, valueAt(key))),
    );

  const visible = visibleRows(db, model, { withDeleted: true, lifts: model.concerns.map(({ name }) => name) });
  const { where, rows: given } = resolveTarget(model, target);
  const keyColumns = Object.fromEntries(primary.map((key) => [key, model.columns[key]!]));
  const rows =
    given ?? (where && (await uncached(plainOf(db).select(keyColumns).from(model.table).where(allOf(where, visible)))));
  const ofRows =
    rows &&
    amongTexts(
      [log.key],
      rows.map((row) => [textOf(primary, (key) => row[key])]),
    );
  // The entries carry the tenant themselves, since their rows may be gone.
  const ofTenant: SQL | undefined =
    visible && sql`${log.tenant} = ${textOf(model.partitionKeys, () => scopeOf(db)?.context.tenant)}`;

  const query = plainOf(db)
    .select()
    .from(log)
    .where(allOf(eq(log.table, loggedName(model)), ofRows, ofTenant));
  const entries = await uncached(query.orderBy(log.id));
  return entries.map((entry) => ({ ...entry, changes: readChanges(model, entry.changes) })) as AuditEntry<
    RowOf<TTable>
  >[];
}
