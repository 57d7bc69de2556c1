import { type SQL, sql } from 'drizzle-orm';
import { getTableConfig, type PgPolicy } from 'drizzle-orm/pg-core';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { regclass } from '../../drizzle/insert.js';
import type { Model } from '../concern/model.js';
import { type Fault, fixBySql } from './problem.js';

function restore({ table }: Model, { name, using, withCheck }: PgPolicy): SQL {
  const clauses = [using && sql` using (${using})`, withCheck && sql` with check (${withCheck})`];
  return sql`alter policy ${sql.identifier(name)} on ${table}${sql.join(clauses)}`;
}

/** The policies that are declared with a condition and stored with none, as `drizzle-kit push` 0.31 leaves them. */
export async function policyFaults(db: Transaction, model: Model): Promise<Fault[]> {
  const faults: Fault[] = [];
  for (const policy of getTableConfig(model.table).policies) {
    if (!policy.using && !policy.withCheck) continue;
    const { isBare } = await selectValues(db, {
      isBare: sql<boolean>`exists (select from pg_policy where polrelid = ${regclass(model.table)}
        and polname = ${policy.name}::text::name and polqual is null and polwithcheck is null)`,
    });
    if (!isBare) continue;
    const effect = policy.as === 'restrictive' ? 'holds back' : 'admits';
    faults.push({
      code: 'policy_without_condition',
      problem: `The policy ${policy.name} has no condition, so it ${effect} no row.`,
      ...fixBySql(db, [restore(model, policy)]),
    });
  }
  return faults;
}
