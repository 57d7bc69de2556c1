import { count, sql } from 'drizzle-orm';
import { type AppliedToTable, type Finding, type Transaction, uncached } from '../../toolkit/index.js';

/** Marks that show nothing. The first group catches a joiner between letters outside ASCII, which is spelling in Persian. */
const INVISIBLE = /(?<=(?![a-z]|\p{DI})[\p{L}\p{M}])([\u200c\u200d])(?=(?![a-z]|\p{DI})\p{L})|\p{DI}/gu;

export function withoutMarks(text: string): string {
  return text.replace(INVISIBLE, '$1');
}

/** The common ones of those marks, listed for PostgreSQL, whose patterns know no Unicode properties. */
const STORED_MARKS =
  '[\\u00ad\\u034f\\u061c\\u180e\\u200b\\u200e\\u200f\\u202a-\\u202e\\u2060-\\u206f\\u3164\\ufe00-\\ufe0f\\ufeff]|(^|[ -~])[\\u200c\\u200d]|[\\u200c\\u200d]([ -~]|$)';

/** Version 0.1.0 stored addresses with their invisible marks. `eq` drops those from what it looks for, so it misses them. */
export async function findMarkedEmails(self: AppliedToTable, db: Transaction): Promise<Finding[]> {
  const marked = sql`${self.columns.column}::text collate "C" ~ ${STORED_MARKS}`;
  const { rows } = (await uncached(db.select({ rows: count() }).from(self.table).where(marked)))[0]!;
  if (rows === 0) return [];
  const key = self.keys.column;
  const problem = `${rows === 1 ? '1 row has' : `${rows} rows have`} invisible marks in ${key}, which eq cannot match.`;
  return [
    { code: 'invisible_marks', problem, fix: `Write each back: updateRows(db, table, row, { ${key}: row.${key} }).` },
  ];
}
