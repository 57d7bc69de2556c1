import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { kindOf } from '../../drizzle/columns.js';
import { type Transaction, uncached } from '../../drizzle/database.js';
import { ddlText } from '../../drizzle/ddl.js';
import { isColumn, type Uniqueness } from '../../drizzle/tables.js';
import { filledKeys, type Model } from '../concern/model.js';
import { locksOf } from '../locks/locks.js';
import { allOf } from '../values/condition.js';
import { commas } from '../values/fragments.js';
import { identityOf } from '../write/locked-rows.js';
import { keysIn, type Proposal } from './proposal.js';

/** A rule's expression or condition with bare column names, so that it reads a stored row and a proposed one alike. */
export function bare(tx: Transaction, part: PgColumn | SQL): SQL {
  return sql.raw(`(${ddlText(tx, sql`${part}`)})`);
}

/** The keys of the columns that decide whether two rows collide under the rule. */
export function keysOfRule(tx: Transaction, model: Model, { keys, parts, where }: Uniqueness): string[] {
  const expressions = [...parts, where].flatMap((part) => (!part || isColumn(part) ? [] : ddlText(tx, part)));
  return [...new Set([...keys, ...keysIn(tx, model, expressions.join(' '))])];
}

/** Whether the rule covers a proposed row. */
function covered(tx: Transaction, model: Model, { parts, where, nullsNotDistinct }: Uniqueness): SQL {
  // Even where NULLs collide, one that stands for a value still to be made, such as a slug or an id, does not.
  const awaited = model.columnsAt(filledKeys(model));
  const filled = parts
    .filter((part) => !nullsNotDistinct || (isColumn(part) && (part.notNull || awaited.includes(part))))
    .map((part) => sql`${bare(tx, part)} is not null`);
  return allOf(...filled, where && sql`${bare(tx, where)} is true`) ?? sql`true`;
}

/** Keeps other upserts off these keys, which no row lock can do for a row that does not exist yet. */
export async function lockKeys(
  tx: Transaction,
  model: Model,
  rule: Uniqueness,
  { relation, name }: Proposal,
  count: number,
): Promise<void> {
  const locks = locksOf({ model, purpose: `key:${rule.keys}`, columns: model.columnsAt(rule.keys) });
  const source = sql`select ${commas([sql`null::text`, ...rule.keys.map(name)])} from ${relation} where ${covered(tx, model, rule)}`;
  if (count <= locks.budget.perCall) await locks.lock(tx, source);
  else await tx.execute(sql`select ${locks.lockPartitions(source)}`);
}

/** The proposed rows, ready to be joined to the stored ones. */
export interface Pairing {
  /** It has `"~n"` and `"~first"`, and hides the columns' names, which then mean the stored row's. */
  readonly relation: SQL;
  /** The relation's columns. */
  readonly names: SQL;
  /** Those of them that hold the rule's parts. */
  readonly parts: SQL;
  /** The stored row collides with the proposed one. */
  readonly on: SQL;
  /** The proposed row gives another value than the stored row has, for one of these compared keys. */
  differs(keys: readonly string[]): SQL;
  /** The proposed row's value for one of the carried keys. */
  value(key: string): SQL;
  /** Whether it has given one for a compared key. */
  gives(key: string): SQL | boolean;
}

/** Not every type has an equality, and some count different values as equal, as `citext` does. */
function comparable(column: PgColumn, value: SQL | PgColumn): SQL {
  const isExact = ['integer', 'uuid', 'boolean', 'timestamp', 'date', 'enum', 'decimal'].includes(kindOf(column));
  return isExact ? sql`${value}` : sql`${value}::text collate "C"`;
}

/** Pairs rows by the rule. The proposed values of `carried` stay within reach, and those of `compared` are among them. */
export function pair(
  tx: Transaction,
  model: Model,
  rule: Uniqueness,
  proposal: Proposal,
  compared: readonly string[],
  carried: readonly string[] = compared,
): Pairing {
  const parts = rule.parts.map((part) => bare(tx, part));
  const cell = (prefix: string, index: number): SQL => sql.raw(`"~${prefix}${index}"`);
  const value = (key: string): SQL => cell('value', carried.indexOf(key));
  const isCovered = covered(tx, model, rule);
  const fields: [SQL, SQL][] = [
    [sql`"~n"`, sql`"~n"`],
    [sql`"~covered"`, isCovered],
    [
      sql`"~first"`,
      sql`case when ${isCovered} then min("~n") over (partition by ${commas([...parts, isCovered])}) else "~n" end`,
    ],
    ...parts.map((part, index): [SQL, SQL] => [cell('part', index), part]),
    ...carried.map((key): [SQL, SQL] => [value(key), proposal.name(key)]),
  ];
  const marks = compared.map((key, index) => {
    const mark = proposal.gives(key);
    if (typeof mark === 'boolean') return mark;
    fields.push([cell('gives', index), mark]);
    return cell('gives', index);
  });
  const gives = (key: string): SQL | boolean => marks[compared.indexOf(key)]!;
  function differs(keys: readonly string[]): SQL {
    const differences = keys.flatMap((key) => {
      const [column, mark] = [model.columns[key]!, gives(key)];
      const differs = sql`${comparable(column, column)} is distinct from ${comparable(column, value(key))}`;
      return mark === true ? differs : mark ? sql`(${mark} and ${differs})` : [];
    });
    return differences.length > 0 ? sql`(${sql.join(differences, sql` or `)})` : sql`false`;
  }
  const equalities = parts.map((part, index) => {
    const own = cell('part', index);
    const takesNull = rule.nullsNotDistinct && !(rule.parts[index] as PgColumn).notNull;
    return takesNull ? sql`(${part} = ${own} or ${part} is null and ${own} is null)` : sql`${part} = ${own}`;
  });
  return {
    names: commas(fields.map(([name]) => name)),
    parts: commas(parts.map((_, index) => cell('part', index))),
    gives,
    relation: sql`(select ${commas(fields.map(([name, field]) => sql`${field} as ${name}`))} from ${proposal.relation}) as "~paired"`,
    on: allOf(sql`"~covered"`, ...equalities, rule.where && bare(tx, rule.where))!,
    differs,
    value,
  };
}

/** What a proposed row has met. */
export interface Match {
  /** The index of the first proposed row with the same key. */
  readonly first: number;
  /** The identity of the stored row as a JSON array of texts, or `null` where there is none. */
  readonly key: string | null;
  /** Those of the stored row's values that decide which locks a write to it needs, as a hash. */
  readonly place: string | null;
}

/** Finds each proposed row's stored one, whatever the scope, and selects `fields` for the two. In input order. */
export async function findMatches<TFields extends object>(
  tx: Transaction,
  model: Model,
  { relation, on }: Pairing,
  fields: { [K in keyof TFields]: SQL | Readonly<Record<string, SQL | PgColumn>> },
): Promise<(Match & TFields)[]> {
  const identity = identityOf(model).map(([part]) => part);
  const watched = model.columnsAt([...new Set(model.concerns.flatMap(({ reads }) => reads))]);
  const texts = commas(identity.map((part) => sql`${part}::text`));
  const selection = {
    ...fields,
    index: sql<number>`"~n"`,
    first: sql<number>`"~first"`,
    key: sql`case when ${identity[0]} is not null then json_build_array(${texts})::text end`,
    place: sql`hashtextextended(row(${commas(watched)})::text, 0)::text`,
  };
  const query = tx.select(selection).from(relation).leftJoin(model.table, on);
  const found = (await uncached(query)) as unknown as (Match & TFields & { index: number })[];
  const matches = new Array<Match & TFields>(found.length);
  for (const match of found) matches[match.index] = match;
  return matches;
}
