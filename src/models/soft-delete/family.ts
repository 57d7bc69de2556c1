import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { allOf } from '../../core/condition.js';
import { commas, unestimated } from '../../core/fragments.js';
import { columnsAt, keysIn, type Link, linkOf } from '../../core/links.js';
import type { Model } from '../../core/model.js';
import { visibleRows } from '../../core/scope.js';
import type { Write } from '../../core/steps.js';
import { requireTime } from '../../core/time.js';
import { castType } from '../../drizzle/columns.js';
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
  const time = (value: SQLWrapper): SQL => sql`date_part('epoch', ${value})`;
  const inMilliseconds = (seconds: number): number => Math.round(seconds * 1000);
  // Rows of all tables pass through one recursion, so each carries the values that identify it as JSON texts.
  const carried = ({ model, primary, links }: Member): PgColumn[] => [
    ...new Set([...primary, ...links.flatMap(([{ to }]) => columnsAt(model, to))]),
  ];
  const select = (member: Member, where: SQL | undefined): SQL => {
    const key = sql`jsonb_build_array(${commas(carried(member).map((column) => sql`${column}::text`))})`;
    return sql`select ${family.indexOf(member)}::int, ${key}, ${time(member.deletedAt)} from ${member.model.table} where ${where ?? sql`true`}`;
  };
  const steps = family.flatMap((parent, index) =>
    parent.links.map(([{ from, to }, child]) => {
      const own: SQLWrapper[] = columnsAt(child.model, from);
      const wanted = columnsAt(parent.model, to).map(
        (column) => sql`(key ->> ${carried(parent).indexOf(column)}::int)::${castType(column)}`,
      );
      if (restoring) {
        own.push(time(child.deletedAt));
        wanted.push(sql`stamp`);
      }
      const goesOn = unestimated(sql`member = ${index} and (${restoring} or stamp is null)`);
      const visible = visibleRows(write.asCaller(tx), child.model, { withDeleted: true, lifts: child.lifts });
      return select(
        child,
        allOf(sql`(${commas(own)}) in (select ${commas(wanted)} from "~last" where ${goesOn})`, visible),
      );
    }),
  );
  const next = sql`with "~last" as (select * from "~") ${sql.join(steps, sql` union all `)}`;
  const found = sql`(with recursive "~"(member, key, stamp) as (${select(family[0]!, roots)} union (${next})) table "~") as found`;
  const fields = {
    member: sql<number>`member`,
    key: sql<string>`key::text`,
    deletedAt: sql`stamp`.mapWith(inMilliseconds),
    now: time(sql`date_trunc('milliseconds', statement_timestamp())`).mapWith(inMilliseconds),
  };
  return uncached(tx.select(fields).from(found));
}
