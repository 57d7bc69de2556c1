import type { PgTable } from 'drizzle-orm/pg-core';
import { ConcernError, type ConcernRow, codecOf, type Having, type RowKey, type Values } from '../../toolkit/index.js';
import { MATCHES } from './freshness.js';
import { versioning } from './version.js';

/** A request that has to say which version it changes has no `If-Match` header. */
export class PreconditionRequiredError extends ConcernError {
  protected static override readonly concernError: string = 'precondition_required';
  override name = 'PreconditionRequiredError';
  override readonly code = 'precondition_required_error';
  override readonly status = 428;
}

/**
 * A row's version as the value of an `ETag` header, such as `"3"`.
 *
 * @example return successResponse(page, { headers: { ETag: etagOf(pages, page) } });
 */
export function etagOf<T extends PgTable>(table: Having<T, 'version'>, row: NoInfer<ConcernRow<T, 'version'>>): string {
  const { keys, refuse } = versioning.onTable(table);
  const version = (row as Values)[keys.version];
  if (version === undefined) refuse(`has no ETag for a row without ${keys.version}. Select that column.`);
  return `"${version ?? 0}"`;
}

/**
 * The key as a target that holds only for the versions in an `If-Match` header. A verb throws `StaleRowError` with the
 * status 412 for any other. Without a header, this throws `PreconditionRequiredError`, which is a 428.
 *
 * @example await updateRows(db, pages, ifMatch(pages, { id }, request.headers.get('If-Match')), changes);
 */
export function ifMatch<T extends PgTable>(
  table: Having<T, 'version'>,
  key: RowKey<NoInfer<T>>,
  header: string | null | undefined,
): RowKey<T> {
  const { version } = versioning.onTable(table).columns;
  if (!header?.trim()) throw new PreconditionRequiredError('Send the ETag that you last read in an If-Match header.');
  if (header.trim() === '*') return { ...key, [MATCHES]: '*' };
  // A proxy that compresses a response marks its tag as weak, and the tag still names the same version.
  const tags = header.split(',').map((tag) => /^(?:W\/)?("?)(-?\d+)\1$/.exec(tag.trim())?.[2]);
  return { ...key, [MATCHES]: tags.flatMap((tag) => codecOf(version).toKey(tag) ?? []) };
}
