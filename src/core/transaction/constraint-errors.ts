import type { PgTable } from 'drizzle-orm/pg-core';
import { type Failure, failureOf } from '../../drizzle/failure.js';
import { columnsOf, keysOf } from '../../drizzle/tables.js';
import { ConcernError, ConflictError, ValidationError } from '../errors.js';

const PROBLEMS: Readonly<Record<string, string>> = {
  '23502': 'is required',
  '23503': 'breaks a reference between rows',
  '23001': 'breaks a reference between rows',
  '23514': 'fails a check',
  '22001': 'is too long',
  '22003': 'is out of range',
  '54000': 'is too long',
};

/** 54000 stands for many limits. The function that raised it tells a value too big for an index or a search vector. */
function blamesValue({ code, cause }: Failure): boolean {
  if (code !== '54000') return /^2[23]/.test(code);
  return /index_form|third_page|tsvector|^gi(n|st)/i.test((cause as { routine?: string }).routine ?? '');
}

/**
 * Turns a broken constraint, or a value that its column cannot hold, into a `ConflictError` or a `ValidationError`.
 * Any other error comes back as it is. With `table`, fields are named by their keys rather than their SQL names.
 * `detail` stands in for one that PostgreSQL has hidden.
 */
export function translateError(error: unknown, table?: PgTable, detail?: string): unknown {
  const failure = error instanceof ConcernError ? undefined : failureOf(error);
  if (!failure || !blamesValue(failure)) return error;
  const { code, cause, constraint } = failure;
  const fields = fieldsOf({ ...failure, detail: detail ?? failure.detail }, table);
  if (code === '23505' || code === '23P01') {
    return new ConflictError(`${fields.join(', ') || 'A value'} is already taken`, { fields, cause });
  }
  const message = PROBLEMS[code] ?? 'does not fit its column';
  const details = (fields.length > 0 ? fields : [constraint ?? 'value']).map((field) => ({ field, message }));
  return new ValidationError(details, { cause });
}

function fieldsOf({ column, constraint, detail, code }: Failure, table: PgTable | undefined): string[] {
  const declared = table && constraint && keysOf(table).unique.find(({ name }) => name === constraint);
  if (declared && declared.keys.length > 0) return declared.keys;
  // "Key (a, b)=(1, 2) ...": only the first brackets are read, since the rest is users' data. So is all of a check's.
  const listed = code === '23514' ? undefined : /^[^(]*\((.+?)\)=\(/.exec(detail ?? '')?.[1];
  const names = column
    ? [column]
    : (listed?.split(', ') ?? []).map((part) => /([^("]+?)(?:"|::|\)|$)/.exec(part)?.[1] ?? part);
  const entries = Object.entries(table ? columnsOf(table) : {});
  return names.map((name) => entries.find(([, { name: own }]) => uncased(own) === uncased(name))?.[0] ?? name);
}

// With 0.45's `casing` option a column does not know its own SQL name.
function uncased(name: string): string {
  return name.replaceAll('_', '').toLowerCase();
}
