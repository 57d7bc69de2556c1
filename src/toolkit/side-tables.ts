import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import {
  type ExtraConfigColumn,
  type PgPolicy,
  type PgTable,
  type PgTableExtraConfigValue,
  pgPolicy,
  pgSchema,
  pgTable,
  text,
} from 'drizzle-orm/pg-core';
import { defineConcern } from '../core/concern/define.js';
import type { Applied, AppliedToTable, Finding } from '../core/concern/definition.js';
import { type IndexKit, indexKit } from '../core/concern/indexes.js';
import { type Model, modelOf } from '../core/concern/model.js';
import { serve } from '../core/erase/forget.js';
import { ConfigError } from '../core/errors.js';
import type { ScopeContext } from '../core/scope/scope.js';
import type { Values } from '../core/types.js';
import { cells, commas } from '../core/values/fragments.js';
import { unnest } from '../core/values/keys.js';
import type { Builder, TextBuilder } from '../drizzle/builders.js';
import { selectValues, type Transaction } from '../drizzle/database.js';
import { ddlText } from '../drizzle/ddl.js';
import { regclass } from '../drizzle/insert.js';
import { isTable } from '../drizzle/tables.js';
import { codecOf } from './codecs.js';
import { reachOf } from './side-reach.js';

/** What the function that makes a side table takes after the table's name. */
export interface SideTableOptions {
  /** The PostgreSQL schema. The default is `public`. */
  schema?: string;
  /** Adds a row-level-security policy that hides other tenants' entries from raw SQL too, as `tenantPolicy` does rows. */
  policy?: boolean;
}

/** Where `withTenant` tells PostgreSQL the tenant. */
const TENANT_SETTING = 'drizzle_concerns.tenant';

/** The tenant for a policy, or NULL. A setting that an earlier transaction of the connection has used reads as `''`. */
function currentTenant(): SQL {
  return sql.raw(`nullif(current_setting('${TENANT_SETTING}', true), '')`);
}

function ownEntries({ columns: { tenant } }: Applied, context: ScopeContext): SQL {
  return sql`(${tenant} is null or ${tenant} = ${context.tenant?.toString() || null})`;
}

/** Whether the table is a side table, of any kind. */
export function isSideTable(table: PgTable): boolean {
  return modelOf(table).concerns.some(({ definition }) => definition.defaultScope === ownEntries);
}

/** What `defineSideTable` takes. */
export interface SideTableDefinition<TColumns> {
  /** Tells this kind of table from all others. */
  name: string;
  /** The function that users call, for messages: `'auditTable'`. */
  label: string;
  /** Fresh builders by key. `tenant` must be among them, under that key: it holds an entry's tenant as text, or NULL. */
  columns(tenant: TextBuilder): TColumns;
  /** `options` is what `create` was given. */
  indexes?(
    columns: Record<keyof TColumns, ExtraConfigColumn>,
    kit: IndexKit,
    options: SideTableOptions,
  ): PgTableExtraConfigValue[];
}

/** How a table without a tenant column finds the tenant of a row. A concern offers it in `provides.inheritedTenant`. */
export interface InheritedTenant {
  /** The table that has the column. */
  readonly owner: Model;
  /** The keys of the row that lead there. */
  readonly keys: readonly string[];
  /** The tenant as text, for a row that has these values under `keys`. */
  of(values: readonly SQLWrapper[]): SQL;
}

/** A kind of side table. */
export interface SideTable {
  /** Makes one such table. `TTable` is its type, which Drizzle's versions spell differently. */
  create<TTable extends PgTable = PgTable>(name: string, options?: SideTableOptions): TTable;
  /** Whether the value is a table from `create`. */
  is(value: unknown): boolean;
  /** The tenant for entries about a table that inherits one. It is `undefined` for any other table. */
  inheritedTenant(model: Model): InheritedTenant | undefined;
  /** Says that `table` has entries in such a table, so that an erasure finds its definition where a cascade leads to it. */
  serve(table: PgTable): void;
  /** Throws a `ConfigError` unless row-level security lets the role read, change and delete these rows' entries in `side`. */
  requireReach(tx: Transaction, side: PgTable, model: Model, changes: readonly { before: Values }[]): Promise<void>;
}

/**
 * Defines a kind of table that holds entries about the rows of any number of other tables, as a log does.
 * A scoped database shows its tenant's entries, and those with none.
 *
 * @example defineSideTable({ name: 'notes', label: 'notesTable', columns: (tenant) => ({ body: text('body'), tenant }) });
 */
export function defineSideTable<TColumns extends Record<string, Builder> & { tenant: TextBuilder }>(
  definition: SideTableDefinition<TColumns>,
): SideTable {
  const { label } = definition;
  const mark = defineConcern({
    name: definition.name,
    label,
    columns: () => ({ tenant: text() as unknown as TextBuilder }),
    defaultScope: ownEntries,
  });
  return {
    create(name, options) {
      const define = tableMaker(label, name, options);
      return define(name, definition.columns(mark.columns().tenant) as Record<never, never>, (columns) => {
        const kit = indexKit(columns);
        return [...(definition.indexes?.(columns as never, kit, options ?? {}) ?? []), ...policiesOf(kit, options)];
      }) as never;
    },
    is: (value) => isTable(value) && mark.allOn(value).length > 0,
    inheritedTenant,
    serve,
    requireReach,
  };
}

function inheritedTenant(model: Model): InheritedTenant | undefined {
  const offers = model.concerns.map(({ definition }) => definition.provides?.inheritedTenant);
  return (offers.find(Boolean) as SideTable['inheritedTenant'] | undefined)?.(model);
}

/** Whether any of the rows has a tenant other than the one that policies admit. */
async function hasOtherTenant(tx: Transaction, model: Model, rows: readonly Values[]): Promise<boolean> {
  const inherited = inheritedTenant(model);
  const keys = inherited?.keys ?? model.partitionKeys;
  if (keys.length === 0) return false;
  const codecs = model.columnsAt(keys).map(codecOf);
  const texts = unnest(codecs.map(({ toText }, index) => rows.map((row) => toText(row[keys[index]!]) ?? null)));
  const names = cells(keys);
  const values = codecs.map(({ fromText }, index) => fromText(names[index]!));
  const tenant = inherited?.of(values) ?? sql`${values[0]}::text`;
  const { found } = await selectValues(tx, {
    found: sql<boolean>`exists (select from ${texts} as "~rows"(${commas(names)})
      where ${tenant} is not null and ${tenant} is distinct from ${currentTenant()})`,
  });
  return found;
}

async function requireReach(
  tx: Transaction,
  side: PgTable,
  model: Model,
  changes: readonly { before: Values }[],
): Promise<void> {
  const reach = await reachOf(tx, side, TENANT_SETTING);
  const rows = changes.map(({ before }) => before);
  if (reach === 'all' || (reach === 'tenant' && !(await hasOtherTenant(tx, model, rows)))) return;
  const problem = `a policy on ${modelOf(side).qualifiedName} may hide entries of these rows, so they cannot be erased.`;
  const cause = reach === 'tenant' ? " Some are not the current tenant's." : '';
  throw new ConfigError(`${model.name}: ${problem}${cause} Use a role that it does not bind.`);
}

/** The `pgTable` of the schema, once the name and the schema that `label` was given are checked. */
function tableMaker(label: string, name: string, options: SideTableOptions | undefined): typeof pgTable {
  const schema = options?.schema ?? 'public';
  if ([name, schema].some((part) => typeof part !== 'string' || !part)) {
    throw new ConfigError(`${label}: the name and the schema must be text.`);
  }
  if (typeof (options?.policy ?? false) !== 'boolean') throw new ConfigError(`${label}: policy must be true or false.`);
  return (schema === 'public' ? pgTable : pgSchema(schema).table) as typeof pgTable;
}

/** The policy that the options ask for. Like the scope, it admits the tenant's entries and those with none. */
function policiesOf(kit: IndexKit, options: SideTableOptions | undefined): PgPolicy[] {
  if (!options?.policy) return [];
  const own = sql`"tenant" is null or "tenant" = ${currentTenant()}`;
  return [pgPolicy(kit.name('tenant_policy'), { using: own, withCheck: own })];
}

/** 0 where no tenant policy guards the table, 1 where one does, and 2 where it binds the owner too. NULL without a table. */
function guardLevel(table: PgTable): SQL<number | null> {
  const readsTenant = sql`strpos(pg_get_expr(polqual, polrelid), ${TENANT_SETTING}::text) > 0`;
  const hasPolicy = sql`exists (select from pg_policy where polrelid = pg_class.oid and ${readsTenant})`;
  return sql`(select (relrowsecurity and ${hasPolicy})::int * (1 + relforcerowsecurity::int)
    from pg_class where oid = ${regclass(table)})`;
}

/** The side tables that give away to raw SQL what the table's tenant policy hides. Each finding names its own table. */
async function unguardedSideTables(
  { table, model }: Pick<AppliedToTable, 'table' | 'model'>,
  db: Transaction,
): Promise<(Finding & { table: string })[]> {
  const findings = [];
  for (const side of new Set(model.concerns.flatMap((concern) => concern.definition.tables?.(concern) ?? []))) {
    const mark = modelOf(side).concerns.find(({ definition }) => definition.defaultScope === ownEntries);
    if (!mark) continue;
    const { wanted, found } = await selectValues(db, { wanted: guardLevel(table), found: guardLevel(side) });
    if (found === null || found >= (wanted ?? 0)) continue;
    const [name, owner] = [modelOf(side).qualifiedName, model.qualifiedName];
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

/** What row-level-security policies know of the tenant. */
export interface TenantSetting {
  /** The setting of PostgreSQL in which `withTenant` puts the tenant. */
  readonly name: string;
  /** Its value as text, for a policy. It is NULL where no tenant is set. */
  current(): SQL;
  /** A concern's `diagnose`: finds the side tables that show raw SQL what the table's own policy hides. */
  diagnose(self: Pick<AppliedToTable, 'table' | 'model'>, db: Transaction): Promise<Finding[]>;
}

/**
 * The tenant as a policy of your own reads it.
 *
 * @example pgPolicy('own_rows', { using: sql`account = ${tenantSetting.current()}` });
 */
export const tenantSetting: TenantSetting = {
  name: TENANT_SETTING,
  current: currentTenant,
  diagnose: unguardedSideTables,
};
