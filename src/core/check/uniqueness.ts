import { or, type SQL, sql } from 'drizzle-orm';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { ddlText, withExtraConfig } from '../../drizzle/ddl.js';
import { isColumn, keysOf, schemaOf, type Uniqueness } from '../../drizzle/tables.js';
import { concernIndexes } from '../concern/indexes.js';
import type { Model } from '../concern/model.js';
import { commas } from '../values/fragments.js';
import type { StoredIndex, StoredTable } from './catalog.js';
import { type Fault, fixBySql } from './problem.js';

interface Rule extends Uniqueness {
  /** A concern relies on it. */
  needed?: boolean;
}

function sameKeys(a: readonly (string | null)[], b: readonly string[]): boolean {
  const named = a.filter((key) => key !== null);
  return named.length === b.length && b.every((key) => named.includes(key));
}

function partsOf({ parts }: Rule): SQL {
  return sql`(${commas(parts.map((part) => (isColumn(part) ? part : sql`(${part})`)))})`;
}

/** Why an index on the rule's columns does not keep the rule, if it does not. */
function shortfall(index: StoredIndex, rule: Rule): string | undefined {
  if (!index.unique) return 'is not unique';
  if (!index.valid) return 'is invalid: its build has failed or is not finished';
  if (index.partial && !rule.where) return 'covers only some of the rows';
  if (index.deferrable && rule.needed) return 'is deferrable, which ON CONFLICT does not work with';
  return rule.nullsNotDistinct && !index.nullsNotDistinct ? 'lets rows with a NULL in it repeat' : undefined;
}

function drop({ table }: Model, { name, constraint }: StoredIndex): SQL {
  if (constraint) return sql`alter table ${table} drop constraint ${sql.identifier(name)}`;
  const schema = schemaOf(table);
  return sql`drop index ${schema ? sql`${sql.identifier(schema)}.` : undefined}${sql.identifier(name)}`;
}

function create({ table }: Model, rule: Rule): SQL {
  const name = rule.name ? sql`${sql.identifier(rule.name)} ` : undefined;
  const isPrimary = rule.keys === keysOf(table).primary;
  if (isPrimary || rule.nullsNotDistinct) {
    const kind = isPrimary ? sql`primary key` : sql`unique nulls not distinct`;
    return sql`alter table ${table} add ${name && sql`constraint ${name}`}${kind} ${partsOf(rule)}`;
  }
  return sql`create unique index ${name}on ${table} ${partsOf(rule)}${rule.where && sql` where ${rule.where}`}`;
}

function unkept(db: Transaction, model: Model, rule: Rule, { indexes }: StoredTable): Fault[] {
  const alike = indexes.filter(({ keys }) => keys.length === rule.parts.length && sameKeys(keys, rule.keys));
  const isKept = alike.some((index) => !shortfall(index, rule));
  // ON CONFLICT refuses a deferrable index even beside a good one.
  const deferrable = alike.filter((index) => index.deferrable && rule.needed);
  if (isKept && deferrable.length === 0) return [];

  const inTheWay = indexes.filter((index) => deferrable.includes(index) || (!isKept && index.name === rule.name));
  const index = deferrable[0] ?? alike.find(({ unique }) => unique) ?? alike[0];
  const parts = ddlText(db, partsOf(rule));
  return [
    {
      code: index?.unique && !index.valid ? 'invalid_unique_index' : 'missing_unique_index',
      problem: index
        ? `The index ${index.name} on ${parts} ${shortfall(index, rule)}.`
        : `There is no unique index on ${parts}.`,
      ...fixBySql(db, [...inTheWay.map((old) => drop(model, old)), ...(isKept ? [] : [create(model, rule)])]),
    },
  ];
}

function undeclared(db: Transaction, rule: Rule): Fault {
  const on = `on(${rule.keys.map((key) => `t.${key}`).join(', ')})`;
  const own = rule.nullsNotDistinct ? `unique().${on}.nullsNotDistinct()` : `uniqueIndex().${on}`;
  const index = `a unique index on ${ddlText(db, partsOf(rule))}${rule.nullsNotDistinct ? ' that guards NULL too' : ''}`;
  return {
    code: 'undeclared_unique_index',
    problem: `A concern needs ${index}, and the table's definition declares none.`,
    fix: `Add concernIndexes(t), or ${own}, to the third argument of pgTable.`,
    statements: [],
  };
}

/** Whether a row has a NULL scope, which a plain unique index does not guard. */
async function hasNullScope(db: Transaction, model: Model, { keys }: Rule, stored: StoredTable): Promise<boolean> {
  const nulls = keys.slice(0, -1).flatMap((key) => (stored.columns[key] ? sql`${model.columns[key]} is null` : []));
  if (nulls.length === 0) return false;
  const rows = sql`select from ${model.table} where ${or(...nulls)}`;
  return (await selectValues(db, { found: sql<boolean>`exists (${rows})` })).found;
}

/** The uniqueness that concerns need and the definition lacks, and that either wants and the database lacks. */
export async function uniquenessFaults(db: Transaction, model: Model, stored: StoredTable): Promise<Fault[]> {
  const faults: Fault[] = [];
  let rules: Rule[] = keysOf(model.table).unique;
  for (const wanted of keysOf(withExtraConfig(model.table, concernIndexes)).unique) {
    const alike = rules.filter((rule) => rule.partial === wanted.partial && sameKeys(rule.keys, wanted.keys));
    const nullsNotDistinct =
      alike.some((rule) => rule.nullsNotDistinct) ||
      (wanted.nullsNotDistinct && (alike.length === 0 || (await hasNullScope(db, model, wanted, stored))));
    const declared = alike.find((rule) => rule.nullsNotDistinct === nullsNotDistinct);
    const rule = { ...(declared ?? wanted), needed: true };
    if (!declared) faults.push(undeclared(db, rule));
    rules = [...rules.filter((other) => !alike.includes(other)), rule];
  }
  return [...faults, ...rules.flatMap((rule) => unkept(db, model, rule, stored))];
}
