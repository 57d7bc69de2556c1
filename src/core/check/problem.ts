import type { SQL } from 'drizzle-orm';
import type { Transaction } from '../../drizzle/database.js';
import { ddlText } from '../../drizzle/ddl.js';
import type { Finding } from '../concern/definition.js';

/** What `checkDatabase` has found wrong with one table. */
export interface DatabaseProblem extends Finding {
  /** The table's name, as `schema.name` in a `pgSchema`. */
  table: string;
  /** The SQL that `fix` gives, one statement each. It is empty where SQL is not the fix. */
  statements: string[];
}

/** A problem, before its table is put to it. */
export type Fault = Omit<DatabaseProblem, 'table'>;

/** The fix of a problem that SQL mends. `lead` is what comes before the statements. */
export function fixBySql(db: Transaction, sqls: readonly SQL[], lead = 'Run'): Pick<Fault, 'fix' | 'statements'> {
  const statements = sqls.map((statement) => ddlText(db, statement));
  return { fix: `${lead}: ${statements.join('; ')};`, statements };
}
