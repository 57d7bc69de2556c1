import type { PgTable } from 'drizzle-orm/pg-core';
import type { Database, Transaction } from '../../drizzle/database.js';
import { isTable } from '../../drizzle/tables.js';
import { type Model, type ModelConcern, modelOf } from '../concern/model.js';
import { ConfigError } from '../errors.js';
import { runHelper } from '../transaction/transaction.js';
import { readTable, type StoredTable } from './catalog.js';
import { columnFaults } from './columns.js';
import { policyFaults } from './policies.js';
import type { DatabaseProblem, Fault } from './problem.js';
import { uniquenessFaults } from './uniqueness.js';

type Catalog = ReadonlyMap<Model, StoredTable | undefined>;

const MISSING_TABLE: Omit<Fault, 'statements'> = {
  code: 'missing_table',
  problem: 'The table does not exist.',
  fix: 'Export it from your schema, then run drizzle-kit generate and drizzle-kit migrate.',
};

function usedBy(concern: ModelConcern): Model[] {
  return (concern.definition.tables?.(concern) ?? []).map(modelOf);
}

/** The given tables, and then those that their concerns use. */
function modelsOf(tables: object): Set<Model> {
  const given: unknown[] = Array.isArray(tables) ? tables : Object.values(tables ?? {}).filter(isTable);
  if (given.length === 0 && !Array.isArray(tables))
    throw new ConfigError('checkDatabase: give an array of tables, or a schema module that exports some.');
  const models = new Set((given as PgTable[]).map(modelOf));
  for (const model of models) for (const used of model.concerns.flatMap(usedBy)) models.add(used);
  return models;
}

/** Whether the concern's queries would run. A missing column, or one of a foreign type, has been reported already. */
function canDiagnose(concern: ModelConcern, catalog: Catalog): boolean {
  const { model, keys, reads } = concern;
  const has = (owner: Model, wanted: readonly string[]): boolean =>
    wanted.every((key) => catalog.get(owner)?.columns[key]?.akin);
  return (
    has(model, [...Object.values(keys), ...reads, ...model.partitionKeys, ...model.liveKeys]) &&
    usedBy(concern).every((used) => has(used, Object.keys(used.columns)))
  );
}

/** In the order in which to fix them: an index can be built once the rows are right. */
async function faultsOf(db: Transaction, model: Model, catalog: Catalog): Promise<Fault[]> {
  const stored = catalog.get(model);
  if (!stored) return [{ ...MISSING_TABLE, statements: [] }];
  const faults = columnFaults(db, model, stored);
  for (const concern of model.concerns.filter((concern) => canDiagnose(concern, catalog))) {
    const findings = (await concern.definition.diagnose?.(concern, db)) ?? [];
    faults.push(...findings.map((finding) => ({ ...finding, statements: [] })));
  }
  return [...faults, ...(await uniquenessFaults(db, model, stored)), ...(await policyFaults(db, model))];
}

/**
 * Compares tables, or all that a schema module exports, with the live database, and gives each problem with its fix.
 * `[]` means sound. It writes nothing, reads the primary, and covers every tenant even on a scoped database.
 *
 * @example for (const { table, problem, fix } of await checkDatabase(db, schema)) console.error(table, problem, fix);
 */
export async function checkDatabase(
  db: Database,
  tables: readonly PgTable[] | Readonly<Record<string, unknown>>,
): Promise<DatabaseProblem[]> {
  const catalog = new Map<Model, StoredTable | undefined>();
  for (const model of modelsOf(tables)) catalog.set(model, await runHelper(db, model, (tx) => readTable(tx, model)));
  const problems: DatabaseProblem[] = [];
  for (const model of catalog.keys()) {
    const faults = await runHelper(db, model, (tx) => faultsOf(tx, model, catalog));
    problems.push(...faults.map((fault) => ({ table: model.qualifiedName, ...fault })));
  }
  return problems;
}
