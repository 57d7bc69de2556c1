import { sql } from 'drizzle-orm';
import { ConfigError, type Finding, type Transaction, uncached } from '../../toolkit/index.js';
import { columnOf } from './column.js';
import { HEADER_LENGTH, STORED_PATTERN } from './format.js';
import { type EncryptedOnTable, faultOfKeys } from './guards.js';
import { cipherOn, storedText } from './rotation.js';

const ROTATE = 'Run rotateKeys(db, table).';

const FINDINGS = {
  unknown_key: ['that none of the keys can decrypt', 'Add the missing key to keys(), or restore these values.'],
  old_key: ['on an old key', ROTATE],
  changed_lookup: ['from before lookup was changed', ROTATE],
  plaintext: ['that is not encrypted', `Set plaintext: 'read'. ${ROTATE}`],
} as const;

/** `header` is NULL for plain text. */
function codeOf(header: string | null, headers: readonly string[]): keyof typeof FINDINGS | undefined {
  if (header === null) return 'plaintext';
  if (header === headers[0]) return undefined;
  const modeless = (text: string): string => text.replace(/:[rl]:/, ':');
  const index = headers.map(modeless).indexOf(modeless(header));
  return index < 0 ? 'unknown_key' : index > 0 ? 'old_key' : 'changed_lookup';
}

/** Goes by the headers alone, so no value leaves the database. */
async function staleRows(self: EncryptedOnTable, db: Transaction, headers: readonly string[]): Promise<Finding[]> {
  const text = storedText(columnOf(self));
  const header = sql<
    string | null
  >`case when ${text} ~ ${STORED_PATTERN} then left(${text}, ${HEADER_LENGTH}::int) end`;
  const groups = await uncached(
    db
      .select({ header, count: sql`count(*)`.mapWith(Number) })
      .from(self.table)
      .where(sql`not starts_with(${text}, ${headers[0]})`)
      .groupBy(sql`1`),
  );
  return Object.entries(FINDINGS).flatMap(([code, [what, fix]]) => {
    const count = groups.reduce((sum, group) => sum + (codeOf(group.header, headers) === code ? group.count : 0), 0);
    const problem = `${count === 1 ? '1 row has' : `${count} rows have`} a value in ${self.keys.column} ${what}.`;
    return count > 0 ? [{ code, problem, fix }] : [];
  });
}

export async function diagnoseEncryption(self: EncryptedOnTable, db: Transaction): Promise<Finding[]> {
  const fault = faultOfKeys(self);
  const findings: Finding[] = fault
    ? [{ code: 'encrypted_constraint', problem: `encrypted() ${fault}`, fix: 'Change the declaration of the table.' }]
    : [];
  let headers: string[];
  try {
    headers = cipherOn(self).headers();
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return [...findings, { code: 'bad_keys', problem: error.message, fix: 'Give this process its keys.' }];
  }
  return [...findings, ...(await staleRows(self, db, headers))];
}
