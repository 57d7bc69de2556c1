import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { allOf } from '../../core/condition.js';
import { columnsAt, keysIn, type Link, linkOf } from '../../core/links.js';
import type { Model } from '../../core/model.js';
import { visibleRows } from '../../core/scope.js';
import type { Write } from '../../core/steps.js';
import { requireTime } from '../../core/time.js';
import { type Transaction, uncached } from '../../drizzle/database.js';
import { isColumn, keysOf, tableOf } from '../../drizzle/tables.js';
import { softDeletion } from './concern.js';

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

/** The table and all that it cascades to, parents before their children, which is the order of the locks. */
export function familyOf(root: PgTable): Member[] {
  const members = new Map<PgTable, Member>();
  const family: Member[] = [];
  const visit = (table: PgTable): Member => {
    const { model, columns, options, refuse } = softDeletion.onTable(table);
    const member: Member = {
      model,
      deletedAt: requireTime(columns.deletedAt, 'cascade'),
      primary: columnsAt(model, keysOf(table).primary),
      lifts: model.concerns.map(({ name }) => name),
      links: [],
    };
    members.set(table, member);
    const children = options.cascade ? options.cascade() : [];
    if (member.primary.length === 0) refuse('needs a primary key to cascade.');
    if (!children?.every?.(isColumn)) refuse('({ cascade }) must return an array of columns.');
    for (const column of children) {
      const child = members.get(tableOf(column)) ?? visit(tableOf(column));
      const link = linkOf(child.model, keysIn(child.model.table, [column])[0]!, model);
      member.links.push([link ?? refuse(`({ cascade }) needs a foreign key on ${column.name}.`), child]);
    }
    family.unshift(member);
    return member;
  };
  visit(root);
  return family;
}

/** A row that a walk has come upon. Times are in milliseconds. */
export interface Found {
  /** Its table's place in the family. */
  member: number;
  /** Its primary key: a JSON array of texts. */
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
  const list = (parts: SQLWrapper[], separator = sql`, `): SQL => sql.join(parts, separator);
  const time = (value: SQLWrapper): SQL => sql`extract(epoch from ${value}) * 1000`;
  const select = (member: Member, where: SQL | undefined): SQL =>
    sql`select tableoid, ctid, ${family.indexOf(member)}::int, to_json(array[${list(
      member.primary.map((column) => sql`${column}::text`),
    )}])::text, ${time(member.deletedAt)} from ${member.model.table} where ${where ?? sql`true`}`;
  const tie = ({ model, deletedAt }: Member, keys: readonly string[]): SQL =>
    list([...columnsAt(model, keys), ...(restoring ? [time(deletedAt)] : [])]);

  // Within one statement `ctid` names a row of any table, whatever the type of its key.
  const steps = family.flatMap((parent) =>
    parent.links.map(([{ from, to }, child]) => {
      const parents = sql`select ${tie(parent, to)} from ${parent.model.table} where (tableoid, ctid) in (select relation, place from "~last" where member = ${family.indexOf(parent)})`;
      const visible = visibleRows(write.asCaller(tx), child.model, { withDeleted: true, lifts: child.lifts });
      return select(child, allOf(sql`(${tie(child, from)}) in (${parents})`, visible));
    }),
  );
  const last = sql`select * from "~" where ${restoring} or stamp is null`;
  const found = sql`(with recursive "~"(relation, place, member, key, stamp) as (${select(family[0]!, roots)} union (with "~last" as (${last}) ${list(steps, sql` union all `)})) select * from "~") as found`;
  const fields = {
    member: sql<number>`member`,
    key: sql<string>`key`,
    deletedAt: sql`stamp`.mapWith(Number),
    now: time(sql`statement_timestamp()`).mapWith(Number),
  };
  return uncached(tx.select(fields).from(found));
}
