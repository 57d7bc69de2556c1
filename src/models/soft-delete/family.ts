import { is, type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import { PgColumn, type PgTable } from 'drizzle-orm/pg-core';
import type { Link, Model, Transaction, Write } from '../../toolkit/index.js';
import {
  allOf,
  amongTexts,
  codecOf,
  keysOf,
  linkOf,
  modelOf,
  momentOf,
  uncached,
  visibleRows,
} from '../../toolkit/index.js';
import { softDeletion, unestimated } from './concern.js';

/** A table that a cascade reaches. */
export interface Member {
  readonly model: Model;
  readonly deletedAt: PgColumn;
  readonly primary: PgColumn[];
  /** Every default scope but the tenant's is lifted: a draft goes with its parent too. */
  readonly lifts: string[];
  /** The links to its children. */
  readonly links: [Link, Member][];
}

/** By the child's table, the links of every cascade that has been read. */
function upwards(): WeakMap<PgTable, Map<string, [Link, Member]>> {
  return softDeletion.shared('cascades', () => new WeakMap());
}

const searched = /* @__PURE__ */ new WeakSet<PgTable>();

/**
 * The links by which other rows cascade to the table's. A cascade is declared on the parent, so these are the ones that
 * the table's foreign keys lead to, and those that have run.
 */
export function parentsOf(table: PgTable): [Link, Member][] {
  for (const foreignKey of searched.has(table) ? [] : keysOf(table).foreign) {
    const parent = foreignKey.reference().foreignTable;
    if (softDeletion.allOn(parent)[0]?.options.cascade) familyOf(parent);
  }
  searched.add(table);
  return [...(upwards().get(table)?.values() ?? [])];
}

/** The table and all that it cascades to, parents before their children, which is the order of the locks. */
export function familyOf(root: PgTable): Member[] {
  const members = new Map<PgTable, Member>();
  const family: Member[] = [];
  const visit = (table: PgTable): Member => {
    const self = softDeletion.onTable(table);
    const { model, options, refuse } = self;
    const member: Member = {
      model,
      deletedAt: momentOf(self, 'deletedAt', 'cascade').column,
      primary: model.columnsAt(keysOf(table).primary),
      lifts: model.concerns.map(({ name }) => name),
      links: [],
    };
    members.set(table, member);
    const children = options.cascade ? options.cascade() : [];
    if (member.primary.length === 0) refuse('needs a primary key to cascade.');
    if (!children?.every?.((column) => is(column, PgColumn))) refuse('({ cascade }) must return an array of columns.');
    for (const column of children) {
      const childTable = modelOf(column).table;
      const child = members.get(childTable) ?? visit(childTable);
      const link =
        linkOf(child.model, child.model.keyOf(column)!, model) ??
        refuse(`({ cascade }) needs a foreign key on ${column.name}.`);
      member.links.push([link, child]);
      const known = upwards().get(child.model.table) ?? new Map();
      upwards().set(child.model.table, known.set(`${model.qualifiedName} ${column.name}`, [link, member]));
    }
    family.unshift(member);
    return member;
  };
  visit(root);
  return family;
}

/** A time in seconds, which compares alike with and without a zone. */
export function epoch(value: SQLWrapper): SQL {
  return sql`date_part('epoch', ${value})`;
}

/** A row that a walk has come upon. Times are in milliseconds. */
export interface Found {
  /** Its table's place in the family, or -1 for a deleted parent of a row that a delete takes. */
  member: number;
  /** A JSON array of texts that starts with its primary key. */
  key: string;
  deletedAt: number | null;
  now: number;
}

/**
 * Finds the rows that meet `roots` and their descendants, in one statement whatever the depth. A delete goes on through
 * live rows, and reports the deleted ones at which it stops. A restore follows children that have their parent's stamp.
 */
export function walk(tx: Transaction, write: Write, family: Member[], roots: SQL | undefined): PromiseLike<Found[]> {
  const restoring = write.event === 'restore';
  const inMilliseconds = (seconds: unknown): number => Math.round(Number(seconds) * 1000);
  const parents = new Map(family.map(({ model }) => [model, restoring ? [] : parentsOf(model.table)]));
  // Rows of all tables pass through one recursion, so each carries the values that identify it as JSON texts.
  const carried = ({ model, primary, links }: Member): PgColumn[] => [
    ...new Set([
      ...primary,
      ...links.flatMap(([{ to }]) => model.columnsAt(to)),
      ...parents.get(model)!.flatMap(([{ from }]) => model.columnsAt(from)),
    ]),
  ];
  const carriedAt = (member: Member, keys: readonly string[]): SQL[] =>
    member.model
      .columnsAt(keys)
      .map((column) => sql`(key ->> ${carried(member).indexOf(column)}::int)::${codecOf(column).type}`);
  const select = (member: Member, where: SQL | undefined): SQL => {
    const key = sql`jsonb_build_array${carried(member).map((column) => sql`${column}::text`)}`;
    return sql`select ${family.indexOf(member)}::int, ${key}, ${epoch(member.deletedAt)} from ${member.model.table} where ${where ?? sql`true`}`;
  };
  const steps = family.flatMap((parent, index) =>
    parent.links.map(([{ from, to }, child]) => {
      const own: SQLWrapper[] = child.model.columnsAt(from);
      const wanted = carriedAt(parent, to);
      if (restoring) {
        own.push(epoch(child.deletedAt));
        wanted.push(sql`stamp`);
      }
      const goesOn = unestimated(sql`member = ${index} and (${restoring} or stamp is null)`);
      const visible = visibleRows(write.asCaller(tx), child.model, { withDeleted: true }, child);
      return select(
        child,
        allOf(sql`${own} in (select ${sql.join(wanted, sql`, `)} from "~last" where ${goesOn})`, visible),
      );
    }),
  );
  for (const [index, child] of family.entries()) {
    for (const [{ from, to }, { model, deletedAt }] of parents.get(child.model)!) {
      const taken = unestimated(sql`member = ${index} and stamp is null`);
      steps.push(sql`select -1, '[]'::jsonb, ${epoch(deletedAt)} from ${model.table} where ${unestimated(sql`${deletedAt} is not null`)}
        and ${model.columnsAt(to)} in (select ${sql.join(carriedAt(child, from), sql`, `)} from "~last" where ${taken})`);
    }
  }
  const next = sql`with "~last" as (select * from "~") ${sql.join(steps, sql` union all `)}`;
  const found = sql`(with recursive "~"(member, key, stamp) as (${select(family[0]!, roots)} union (${next})) table "~") as found`;
  const fields = {
    member: sql<number>`member`,
    key: sql<string>`key::text`,
    deletedAt: sql`stamp`.mapWith(inMilliseconds),
    now: epoch(sql`date_trunc('milliseconds', statement_timestamp())`).mapWith(inMilliseconds),
  };
  return uncached(tx.select(fields).from(found));
}

/** Locks the rows without waiting for any, and tells whether it has got them all. */
export async function lockIfFree(
  tx: Transaction,
  family: readonly Member[],
  found: readonly Found[],
): Promise<boolean> {
  for (const [index, { model, primary }] of family.entries()) {
    const tuples = found.filter(({ member }) => member === index).map(({ key }): string[] => JSON.parse(key));
    if (tuples.length === 0) continue;
    const free = sql`(select from ${model.table} where ${amongTexts(primary, tuples)} for no key update skip locked) as free`;
    const [locked] = await uncached(tx.select({ count: sql`count(*)`.mapWith(Number) }).from(free));
    if (locked!.count < tuples.length) return false;
  }
  return true;
}
