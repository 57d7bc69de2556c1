import { sql } from 'drizzle-orm';
import type { BatchOptions, Database, Duration } from '../../toolkit/index.js';
import { invalid, modelOf, purgeRows, unscoped } from '../../toolkit/index.js';
import { type AuditSource, reachOf } from './reach.js';

/** What `purgeAudit` takes. */
export interface PurgeAuditOptions extends BatchOptions {
  /** The age from which an entry goes. */
  olderThan: Duration;
  /** Counts the entries and deletes nothing. */
  dryRun?: boolean;
}

// There is no `where`: `revertTo` could not see a gap in the middle of a row's entries.
const OPTIONS = ['olderThan', 'dryRun', 'batchSize', 'onProgress', 'signal'];

/**
 * Deletes old entries, oldest first and in batches, and resolves to their number. `source` is the log, or the tables
 * whose entries should go.
 *
 * @example await purgeAudit(db, auditLog, { olderThan: { years: 2 } });
 */
export async function purgeAudit(db: Database, source: AuditSource, options: PurgeAuditOptions): Promise<number> {
  const { log, entries } = reachOf(source);
  const unknown = Object.keys(options ?? {}).find((name) => !OPTIONS.includes(name));
  if (unknown !== undefined) throw invalid(unknown, `is not an option. Use: ${OPTIONS.join(', ')}`);
  if ((options?.olderThan ?? null) === null) throw invalid('olderThan', 'is required');
  const due = entries(db, 'write') ?? sql`true`;
  return purgeRows(unscoped(db), modelOf(log).concerns[0]!, log.createdAt, due, options);
}
