import { type SQL, sql } from 'drizzle-orm';
import { type PgPolicy, type PgTable, pgPolicy, pgSchema, pgTable, text } from 'drizzle-orm/pg-core';
import { type Concern, defineConcern } from '../core/concern/define.js';
import type { Applied, AppliedToTable, Finding } from '../core/concern/definition.js';
import { constraintName } from '../core/concern/indexes.js';
import { modelOf, qualifiedName } from '../core/concern/model.js';
import { ConfigError } from '../core/errors.js';
import type { ScopeContext } from '../core/scope/scope.js';
import type { TextBuilder } from '../drizzle/builders.js';
import { selectValues, type Transaction } from '../drizzle/database.js';
import { ddlText } from '../drizzle/ddl.js';
import { regclass } from '../drizzle/insert.js';

// A side table holds entries about the rows of any number of other tables, as a log does.

export interface SideTableOptions {
  /** The PostgreSQL schema. The default is `public`. */
  schema?: string;
  /** Adds a row-level-security policy that hides other tenants' entries from raw SQL too, as `tenantPolicy` does rows. */
  policy?: boolean;
}

/** Where `withTenant` tells PostgreSQL the tenant. */
export const TENANT_SETTING = 'drizzle_concerns.tenant';

/** The tenant for a policy, or NULL. A setting that an earlier transaction of the connection has used reads as `''`. */
export function currentTenant(): SQL {
  return sql.raw(`nullif(current_setting('${TENANT_SETTING}', true), '')`);
}

function ownEntries({ columns: { tenant } }: Applied<{ tenant: TextBuilder }>, context: ScopeContext): SQL {
  return sql`(${tenant} is null or ${tenant} = ${context.tenant?.toString() ?? null})`;
}

/** Marks a side table, and gives its `tenant`. A scoped database shows its tenant's entries, and those with none. */
export function defineSideTable(name: string, label: string): Concern<{ tenant: TextBuilder }> {
  return defineConcern({
    name,
    label,
    columns: () => ({ tenant: text() as unknown as TextBuilder }),
    defaultScope: ownEntries,
  });
}

/** The `pgTable` of the schema, once the name and the schema that `label` was given are checked. */
export function tableMaker(label: string, name: string, options: SideTableOptions | undefined): typeof pgTable {
  const schema = options?.schema ?? 'public';
  if ([name, schema].some((part) => typeof part !== 'string' || !part)) {
    throw new ConfigError(`${label}: the name and the schema must be text.`);
  }
  if (typeof (options?.policy ?? false) !== 'boolean') throw new ConfigError(`${label}: policy must be true or false.`);
  return (schema === 'public' ? pgTable : pgSchema(schema).table) as typeof pgTable;
}

/** The policy that the options ask for. Like the scope, it admits the tenant's entries and those with none. */
export function sidePolicies(name: string, options: SideTableOptions | undefined): PgPolicy[] {
  if (!options?.policy) return [];
  const own = sql`"tenant" is null or "tenant" = ${currentTenant()}`;
  return [pgPolicy(constraintName(name, 'tenant_policy'), { using: own, withCheck: own })];
}

/** 0 where no tenant policy guards the table, 1 where one does, and 2 where it binds the owner too. NULL without a table. */
function guardLevel(table: PgTable): SQL<number | null> {
  const readsTenant = sql`strpos(pg_get_expr(polqual, polrelid), ${TENANT_SETTING}::text) > 0`;
  const hasPolicy = sql`exists (select from pg_policy where polrelid = pg_class.oid and ${readsTenant})`;
  return sql`(select (relrowsecurity and ${hasPolicy})::int * (1 + relforcerowsecurity::int)
    from pg_class where oid = ${regclass(table)})`;
}

/** The side tables that give away to raw SQL what the table's tenant policy hides. Each finding names its own table. */
export async function unguardedSideTables(
  { table, model }: Pick<AppliedToTable, 'table' | 'model'>,
  db: Transaction,
): Promise<(Finding & { table: string })[]> {
  const findings = [];
  for (const side of new Set(model.concerns.flatMap((concern) => concern.definition.tables?.(concern) ?? []))) {
    const mark = modelOf(side).concerns.find(({ definition }) => definition.defaultScope === ownEntries);
    if (!mark) continue;
    const { wanted, found } = await selectValues(db, { wanted: guardLevel(table), found: guardLevel(side) });
    if (found === null || found >= (wanted ?? 0)) continue;
    const [name, owner] = [qualifiedName(modelOf(side)), qualifiedName(model)];
    const migrate = `Give ${mark.definition.label} { policy: true }, then run drizzle-kit generate and drizzle-kit migrate.`;
    findings.push({
      table: name,
      code: 'missing_policy',
      problem: `${owner} has a tenant policy${found ? ' that binds its owner' : ''}, and this table holds its values without one.`,
      fix: found ? `Run: ${ddlText(db, sql`alter table ${side} force row level security`)};` : migrate,
    });
  }
  return findings;
}
