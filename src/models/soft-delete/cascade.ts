import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import type { Change, Plan, RowChange, TargetedWrite, Transaction, UpdateSteps } from '../../toolkit/index.js';
import { allOf, amongTexts, describeColumn, planChange, stamp, timeOf } from '../../toolkit/index.js';
import { byKeys, softDeletion } from './concern.js';
import { epoch, type Found, familyOf, lockIfFree, type Member, parentsOf, walk } from './family.js';

type ChangeOf = (table: PgTable, at?: Date) => Change;

/** Under a steady stream of new children, a cascade stops starting again and takes their locks late. */
const MAX_RESTARTS = 10;

type HoldBack = (
  tx: Transaction,
  family: readonly Member[],
  found: readonly Found[],
  write: TargetedWrite,
  plan: typeof planChange,
) => Promise<Found[]>;

/** The milliseconds between two stamps that the column can tell apart. */
function unitOf(column: PgColumn): number {
  return (describeColumn(column).precision ?? 6) < 3 ? 1000 : 1;
}

/**
 * The stamp of a delete: `from`, or else the first instant after it that no deleted child or parent of its rows has.
 * A child that has its parent's stamp went with that parent. Stored rows depend on this rule, so it never changes.
 */
function freeStamp(family: readonly Member[], found: readonly Found[], from: number): Date {
  const unit = Math.max(...family.map(({ deletedAt }) => unitOf(deletedAt)));
  const taken = new Set(found.map(({ deletedAt }) => deletedAt));
  let time = Math.floor(from / unit) * unit;
  while (taken.has(time)) time += unit;
  return new Date(time);
}

/** `freeStamp` for a table without children, in the statement itself and so for each row on its own. */
function apartFromParents(table: PgTable, change: Change, time: SQL | undefined): Change {
  const parents = change.event === 'softDelete' ? parentsOf(table) : [];
  if (parents.length === 0) return change;
  const { model, columns, keys } = softDeletion.onTable(table);
  const column = columns.deletedAt;
  const stamps = Array.from(
    { length: parents.length + 1 },
    (_, step) => sql`(${time ?? stamp(column)} + ${sql.raw(`interval '${step * unitOf(column)} ms'`)})`,
  );
  // By key alone: given a test of the time, the planner may read all deleted parents for each row.
  const free = parents.map(([{ from, to }, { model: parent, deletedAt }]) => {
    const own = sql`${parent.columnsAt(to)} = ${model.columnsAt(from)}`;
    const taken = sql`array(select ${epoch(deletedAt)} from ${parent.table} where ${own})`;
    return sql`array_position(${taken}, ${epoch(sql`"~stamp"`)}) is null`;
  });
  const first = sql`select min("~stamp") from (values ${sql.join(stamps, sql`, `)}) as "~stamps"("~stamp") where ${allOf(...free)}`;
  return { ...change, set: { [keys.deletedAt]: sql`(${first})` } };
}

/** The change to a table, which goes on to its descendants where the table has `cascade`. A delete may name its `time`. */
export function cascading(table: PgTable, changeOf: ChangeOf, time?: SQL): Change {
  const change = changeOf(table);
  const { columns, keys, options } = softDeletion.onTable(table);
  if (time) change.set[keys.deletedAt] = time;
  const family = options.cascade ? familyOf(table) : [];
  if (!family[0]?.links.length) return apartFromParents(table, change, time);
  const among = (changes: readonly RowChange[]): SQL =>
    amongTexts(
      family[0]!.primary,
      changes.map(({ key }) => key),
    );

  const isTree = family.some(({ links }) => links.some(([, child]) => child === family[0]));

  // Offered by a concern that keeps live rows from having deleted parents, as `withParent` does.
  const holdBack = family
    .flatMap(({ model }) =>
      model.concerns.map(({ definition }) => definition.provides?.holdBack as HoldBack | undefined),
    )
    .find(Boolean);

  const inLists = family.map(({ model }) => model.concerns.some(({ definition }) => definition.provides?.listKeeper));
  let restarts = 0;

  const steps = (write: TargetedWrite): UpdateSteps => {
    let found: Found[] = [];
    let at: Date | undefined;
    let mayRestart = true;
    /** By table, stamp and keys. Where the second walk changes none of them, their plan holds its locks already. */
    const planned = new Map<string, Plan>();

    /** A delete's walk also reports the deleted rows at which it stops. Those are not locked. */
    const taken = (): Found[] => found.filter((row) => change.withDeleted || row.deletedAt === null);

    /** A write for each table in which the walk has found rows. `roots` of the first table's are the call's own. */
    const plans = (tx: Transaction, roots: number): Plan[] =>
      family.flatMap((member, index) => {
        const rows = taken().filter((row) => row.member === index);
        if (index === 0 ? !isTree || rows.length <= roots : rows.length === 0) return [];
        const name = `${index} ${Number(at)}${rows.map(({ key }) => key).sort()}`;
        if (planned.has(name)) return planned.get(name)!;
        const tuples = rows.map(({ key }): string[] => JSON.parse(key));
        const part = byKeys({ ...changeOf(member.model.table, at), lifts: member.lifts });
        const { actor } = write.context;
        const target = amongTexts(member.primary, tuples);
        const plan = planChange(write.asCaller(tx), member.model.table, target, part, { actor });
        planned.set(name, plan);
        return plan;
      });

    /**
     * The first walk was older than the locks. This one sees what the calls that we waited for have done. A row that
     * they have added or restored is not locked, and could gain a child that the cascade would miss. Locking it now,
     * with its list, is out of order, so the call would rather start again. A row that needs no other lock is taken
     * if that needs no wait, so that new children do not keep a large cascade starting again.
     */
    async function walkAgain(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
      const known = new Set(taken().map(({ member, key }) => member + key));
      found = await walk(tx, write, family, among(changes));
      const late = taken().filter(({ member, key }) => !known.has(member + key));
      if (!late.some(({ member }) => holdBack ?? inLists[member]) && (await lockIfFree(tx, family, late))) return;
      if (mayRestart && restarts++ < MAX_RESTARTS) write.retry();
      if (!holdBack) return;
      const [first, ...rest] = plans(tx, 0);
      await first?.lock(tx, ...rest);
      await walkAgain(tx, changes);
    }

    return {
      async alongside(tx) {
        found = await walk(tx, write, family, write.where);
        at = found[0] && freeStamp(family, found, found[0].now);
        return plans(tx, 0);
      },
      // A call cannot start again once a hook has run.
      async check(tx, changes) {
        if (holdBack && write.hooked && mayRestart) await walkAgain(tx, changes);
        if (write.hooked) mayRestart = false;
      },
      async fill(tx, changes) {
        await walkAgain(tx, changes);
        at = freeStamp(family, found, time ? timeOf(changes[0]!.next[keys.deletedAt]) : Number(at ?? found[0]!.now));
        if (change.withDeleted) {
          if (holdBack) found = await holdBack(tx, family, found, write, planChange);
          return;
        }
        const stamped = {
          [keys.deletedAt]: describeColumn(columns.deletedAt).mode === 'string' ? at.toISOString() : at,
        };
        // A before-hook may have deleted a row already, and that keeps its date.
        for (const row of changes) if (row.before[keys.deletedAt] === null) row.set(stamped);
      },
      async finish(tx, changes) {
        for (const plan of plans(tx, changes.length)) await plan.count(tx);
      },
    };
  };
  return { ...change, steps };
}
