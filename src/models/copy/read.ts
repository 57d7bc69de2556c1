import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import { alias, type PgColumn } from 'drizzle-orm/pg-core';
import type { Model, Transaction, Values } from '../../toolkit/index.js';
import { allOf, codecOf, describeColumn, flatSql, keysOf, modelOf, uncached } from '../../toolkit/index.js';
import type { Member, Reference } from './family.js';
import { orderOf } from './rules.js';

/** A row to copy. */
export interface Source {
  readonly member: Member;
  readonly isRoot: boolean;
  readonly row: Values;
  /** The database's text for the values that JavaScript may have rounded. */
  readonly texts: Record<string, string>;
  /** The rows that it refers to, where those are copied too. */
  readonly parents: Map<Reference, Source>;
}

/** Whether a value may come back from JavaScript other than it went. */
function mayRound({ columns, concerns }: Model, key: string): boolean {
  // The stored text of an encrypted value may be under a key that is on its way out.
  if (concerns.some(({ definition, keys }) => definition.opaque && Object.values(keys).includes(key))) return false;
  const { kind, bits, customType } = describeColumn(columns[key]!);
  if (customType) return true;
  return kind === 'integer' ? bits === 64 : !['text', 'uuid', 'enum', 'boolean'].includes(kind);
}

function jsonOf(parts: readonly SQLWrapper[]): SQL {
  return sql`to_jsonb(array[${flatSql.commas(parts.map((part) => sql`${part}::text`))}]::text[])`;
}

/** A table's place in the walk. Rows of all tables pass through one recursion, each as a JSON array of texts. */
function walkerOf(family: readonly Member[], member: Member) {
  const { model } = member;
  const index = family.indexOf(member);
  const { primary } = keysOf(model.table);
  const incoming = family.flatMap(({ references }) => references.filter(({ parent }) => parent === member));
  const carried = [...new Set([...primary, ...incoming.flatMap(({ to }) => to)])];
  // Within one statement, a row without a primary key is known by where it is stored.
  const address = primary.length > 0 ? [] : ['tableoid', 'ctid'];
  const name = `~${index}`;
  const joined = modelOf(alias(model.table, name));
  const item = (at: number, type: SQL): SQL =>
    sql`(case when "~member" = ${sql.raw(`${index}`)} then "~key" ->> ${sql.raw(`${at}`)} end)::${type}`;
  const valueAt = (key: string): SQL => item(carried.indexOf(key), codecOf(model.columns[key]!).type);
  const key = jsonOf([...model.columnsAt(carried), ...address.map((part) => sql.raw(part))]);
  return {
    joined,
    key,
    valueAt,
    select: (where: SQL | undefined, isRoot = false): SQL =>
      sql`select ${sql.raw(`${index}`)}, ${key} from ${model.table} where ${where ?? sql`true`}${isRoot ? sql` limit 1` : undefined}`,
    /** `joined` is at the row that the walk has found. */
    isFound: allOf(
      ...primary.map((own) => sql`${joined.columns[own]} = ${valueAt(own)}`),
      ...address.map(
        (part, at) => sql`${sql.raw(`"${name}".${part}`)} = ${item(carried.length + at, sql.raw(at ? 'tid' : 'oid'))}`,
      ),
    ),
    order: orderOf(joined),
  };
}

/**
 * Reads the row that meets `root` and its descendants among those that meet `reach`, each table's in the order of its
 * copies. It is one statement whatever the depth, so it sees all tables at one moment and needs no lock.
 */
export async function readSources(
  tx: Transaction,
  family: readonly Member[],
  root: SQL | undefined,
  reach: (model: Model) => SQL | undefined,
): Promise<Source[]> {
  const walkers = new Map(family.map((member) => [member, walkerOf(family, member)]));
  const start = walkers.get(family[0]!)!.select(root, true);
  const steps = family.flatMap((child) =>
    child.references.flatMap(({ from, to, parent, followed }) => {
      if (!followed) return [];
      const parents = sql`select ${flatSql.commas(to.map(walkers.get(parent)!.valueAt))} from "~last"
        where "~member" = ${sql.raw(`${family.indexOf(parent)}`)}`;
      return walkers.get(child)!.select(allOf(sql`${child.model.columnsAt(from)} in (${parents})`, reach(child.model)));
    }),
  );
  // `union` drops a row that is reached again, which also ends a cycle.
  const next = sql` union (with "~last" as (table "~walk") ${sql.join(steps, sql` union all `)})`;
  const walk = sql`(with recursive "~root"("~member", "~key") as (${start}),
    "~walk"("~member", "~key") as (table "~root"${steps.length > 0 ? next : undefined})
    select *, ("~member", "~key") in (table "~root") as "~first" from "~walk") as "~found"`;

  const fields: Record<string, SQL | PgColumn> = {
    member: sql`"~member"`.mapWith(Number),
    key: sql`"~key"::text`,
    isRoot: sql`"~first"`,
  };
  const layouts = family.map((member, index) => {
    const { model, references } = member;
    const { joined } = walkers.get(member)!;
    const keys = Object.keys(model.columns).filter((key) => !describeColumn(model.columns[key]!).generated);
    const exact = keys.filter((key) => mayRound(model, key));
    // The database finds each parent, since equal values may differ as text, as in `citext`.
    const parents = references.map(
      ({ from, to, parent }) =>
        sql`(select ${walkers.get(parent)!.key} from ${parent.model.table}
          where ${parent.model.columnsAt(to)} = ${joined.columnsAt(from)} limit 1)`,
    );
    for (const key of keys) fields[`${index} ${key}`] = joined.columns[key]!;
    const texts = jsonOf([...joined.columnsAt(exact), ...parents]);
    fields[index] = sql`case when "~member" = ${sql.raw(`${index}`)} then ${texts}::text end`;
    return { keys, exact };
  });
  let query = tx.select(fields).from(walk).$dynamic();
  for (const { joined, isFound } of walkers.values()) query = query.leftJoin(joined.table, isFound) as typeof query;
  const order = [...walkers.values()].flatMap((walker) => walker.order);
  const found: Values[] = await uncached(query.orderBy(sql`"~member"`, ...order));

  const byKey = new Map<string, Source>();
  const read = found.map((result) => {
    const index = result.member as number;
    const { keys, exact } = layouts[index]!;
    const texts: (string | null)[] = JSON.parse(result[index] as string);
    const source: Source = {
      member: family[index]!,
      isRoot: result.isRoot === true,
      row: Object.fromEntries(keys.map((key) => [key, result[`${index} ${key}`]])),
      texts: Object.fromEntries(exact.flatMap((key, at) => (texts[at] === null ? [] : [[key, texts[at]!]]))),
      parents: new Map(),
    };
    byKey.set(`${index} ${result.key}`, source);
    return { source, parentKeys: texts.slice(exact.length) };
  });
  return read.map(({ source, parentKeys }) => {
    for (const [at, reference] of source.member.references.entries()) {
      const parent = byKey.get(`${family.indexOf(reference.parent)} ${parentKeys[at]}`);
      if (parent) source.parents.set(reference, parent);
    }
    return source;
  });
}
