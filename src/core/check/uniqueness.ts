import { or, type SQL, sql } from 'drizzle-orm';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { ddlText, withExtraConfig } from '../../drizzle/ddl.js';
import { sqlName } from '../../drizzle/insert.js';
import { isColumn, keysOf, schemaOf, type Uniqueness } from '../../drizzle/tables.js';
import { commas } from '../fragments.js';
import { concernIndexes, constraintName } from '../indexes.js';
import type { Model } from '../model.js';
import type { StoredIndex, StoredTable } from './catalog.js';
import { type Fault, fixBySql } from './problem.js';

function sameKeys(a: readonly (string | null)[], b: readonly string[]): boolean {
  const named = a.filter((key) => key !== null);
  return named.length === b.length && b.every((key) => named.includes(key));
}

function partsOf({ parts }: Uniqueness): SQL {
  return sql`(${commas(parts.map((part) => (isColumn(part) ? part : sql`(${part})`)))})`;
}

/** Why an index on the rule's columns does not keep the rule, if it does not. */
function shortfall(index: StoredIndex, rule: Uniqueness): string | undefined {
  if (!index.valid) return 'is invalid, as a failed CREATE INDEX CONCURRENTLY leaves one';
  if (index.partial && !rule.where) return 'covers only some of the rows';
  if (index.deferrable) return 'is deferrable, which ON CONFLICT does not work with';
  return rule.nullsNotDistinct && !index.nullsNotDistinct ? 'lets rows with a NULL in it repeat' : undefined;
}

function drop({ table }: Model, { name, constraint }: StoredIndex): SQL {
  if (constraint) return sql`alter table ${table} drop constraint ${sql.identifier(name)}`;
  const schema = schemaOf(table);
  return sql`drop index ${schema ? sql`${sql.identifier(schema)}.` : undefined}${sql.identifier(name)}`;
}

/** The statements that give the table the rule under its declared name, which an unfit index may have to give up. */
function create(db: Transaction, model: Model, rule: Uniqueness, { indexes }: StoredTable): SQL[] {
  const { table, columns } = model;
  const isPrimary = rule.keys === keysOf(table).primary;
  const suffix = isPrimary ? 'pkey' : `${rule.keys.map((key) => sqlName(db, columns[key]!)).join('_')}_key`;
  const name = rule.name ?? constraintName(model.name, suffix);
  const constraint = isPrimary ? sql`primary key` : rule.nullsNotDistinct && sql`unique nulls not distinct`;
  const where = rule.where && sql` where ${rule.where}`;
  return [
    ...indexes.filter((index) => index.name === name).map((index) => drop(model, index)),
    constraint
      ? sql`alter table ${table} add constraint ${sql.identifier(name)} ${constraint} ${partsOf(rule)}`
      : sql`create unique index ${sql.identifier(name)} on ${table} ${partsOf(rule)}${where}`,
  ];
}

function unkept(db: Transaction, model: Model, rule: Uniqueness, stored: StoredTable): Fault[] {
  const onItsParts = stored.indexes.filter(
    ({ keys }) => keys.length === rule.parts.length && sameKeys(keys, rule.keys),
  );
  if (onItsParts.some((index) => !shortfall(index, rule))) return [];
  const [index] = onItsParts;
  const parts = ddlText(db, partsOf(rule));
  return [
    {
      code: index?.valid === false ? 'invalid_unique_index' : 'missing_unique_index',
      problem: index
        ? `The unique index ${index.name} on ${parts} ${shortfall(index, rule)}.`
        : `There is no unique index on ${parts}.`,
      ...fixBySql(db, create(db, model, rule, stored)),
    },
  ];
}

/** Whether a row has a NULL scope, which a plain unique index does not guard. */
async function hasNullScope(
  db: Transaction,
  model: Model,
  { keys }: Uniqueness,
  stored: StoredTable,
): Promise<boolean> {
  const nulls = keys.slice(0, -1).flatMap((key) => (stored.columns[key] ? sql`${model.columns[key]} is null` : []));
  if (nulls.length === 0) return false;
  const { found } = await selectValues(db, {
    found: sql`exists (${sql`select from ${model.table} where ${or(...nulls)}`})`,
  });
  return found === true;
}

/** The uniqueness that the definition declares and the database lacks, and that concerns need and the definition lacks. */
export async function uniquenessFaults(db: Transaction, model: Model, stored: StoredTable): Promise<Fault[]> {
  const faults: Fault[] = [];
  const rules = new Set(keysOf(model.table).unique);
  for (const needed of keysOf(withExtraConfig(model.table, concernIndexes)).unique) {
    const alike = [...rules].filter((rule) => rule.partial === needed.partial && sameKeys(rule.keys, needed.keys));
    const nullsNotDistinct =
      needed.nullsNotDistinct &&
      !alike.some((rule) => rule.nullsNotDistinct) &&
      (await hasNullScope(db, model, needed, stored));
    if (alike.length > 0 && !nullsNotDistinct) continue;
    const own = nullsNotDistinct ? 'unique().on(…).nullsNotDistinct()' : 'uniqueIndex().on(…)';
    faults.push({
      code: 'undeclared_unique_index',
      problem: `The concerns need a unique index on ${ddlText(db, partsOf(needed))}${nullsNotDistinct ? ' that guards NULL too' : ''}, and the table's definition declares none.`,
      fix: `Add concernIndexes(t), or ${own.replace('…', needed.keys.map((key) => `t.${key}`).join(', '))}, to the third argument of pgTable.`,
      statements: [],
    });
    for (const rule of alike) rules.delete(rule);
    rules.add({ ...needed, nullsNotDistinct });
  }
  return [...faults, ...[...rules].flatMap((rule) => unkept(db, model, rule, stored))];
}
