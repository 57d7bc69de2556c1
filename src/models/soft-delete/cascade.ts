import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import type { DeleteWrite, UpdateSteps } from '../../core/concern/steps.js';
import { allOf } from '../../core/values/condition.js';
import { commas } from '../../core/values/fragments.js';
import { amongTexts } from '../../core/values/keys.js';
import { stamp } from '../../core/values/time.js';
import { type Change, changeRows } from '../../core/write/change.js';
import { amongChanges, lockRows } from '../../core/write/locked-rows.js';
import { describeTargeted } from '../../core/write/pipeline.js';
import { configOf } from '../../drizzle/builders.js';
import type { Transaction } from '../../drizzle/database.js';
import { columnsAt } from '../../toolkit/links.js';
import { byKeys, softDeletion } from './concern.js';
import { epoch, type Found, familyOf, type Member, parentsOf, walk } from './family.js';

type ChangeOf = (table: PgTable, at?: Date) => Change;

interface Plan {
  where: SQL | undefined;
  steps: UpdateSteps[];
}

/** The milliseconds between two stamps that the column can tell apart. */
function unitOf(column: PgColumn): number {
  return (configOf(column).precision ?? 6) < 3 ? 1000 : 1;
}

/**
 * The stamp of a delete: now, or else the first instant after it that no deleted child or parent of its rows has.
 * A child that has its parent's stamp went with that parent. Stored rows depend on this rule, so it never changes.
 */
function freeStamp(family: readonly Member[], found: readonly Found[]): Date {
  const unit = Math.max(...family.map(({ deletedAt }) => unitOf(deletedAt)));
  const taken = new Set(found.map(({ deletedAt }) => deletedAt));
  let time = Math.floor((found[0]?.now ?? 0) / unit) * unit;
  while (taken.has(time)) time += unit;
  return new Date(time);
}

/** `freeStamp` for a table without children, in the statement itself and so for each row on its own. */
function apartFromParents(table: PgTable, change: Change): Change {
  const parents = change.event === 'softDelete' ? parentsOf(table) : [];
  if (parents.length === 0) return change;
  const { model, columns, keys } = softDeletion.onTable(table);
  const column = columns.deletedAt;
  const stamps = Array.from(
    { length: parents.length + 1 },
    (_, step) => sql`(${stamp(column)} + ${sql.raw(`interval '${step * unitOf(column)} ms'`)})`,
  );
  // By key alone: given a test of the time, the planner may read all deleted parents for each row.
  const free = parents.map(([{ from, to }, { model: parent, deletedAt }]) => {
    const own = sql`(${commas(columnsAt(parent, to))}) = (${commas(columnsAt(model, from))})`;
    const taken = sql`array(select ${epoch(deletedAt)} from ${parent.table} where ${own})`;
    return sql`array_position(${taken}, ${epoch(sql`"~stamp"`)}) is null`;
  });
  const first = sql`select min("~stamp") from (values ${commas(stamps)}) as "~stamps"("~stamp") where ${allOf(...free)}`;
  return { ...change, set: { [keys.deletedAt]: sql`(${first})` } };
}

/** The change to a table, which goes on to its descendants where the table has `cascade`. */
export function cascading(table: PgTable, changeOf: ChangeOf): Change {
  const change = changeOf(table);
  const { model, keys, options } = softDeletion.onTable(table);
  const family = options.cascade ? familyOf(table) : [];
  if (!family[0]?.links.length) return apartFromParents(table, change);

  const steps = (write: DeleteWrite): UpdateSteps => {
    const asCaller = { actor: write.context.actor, returning: false };
    let found: Found[] = [];
    let at: Date | undefined;

    /** For each table that has rows to change, beyond the first `done` of the root: the rows, and the change. */
    const parts = (done: number): [Member, SQL, Change][] =>
      family.flatMap((member, index): [Member, SQL, Change][] => {
        const rows = found.filter((row) => row.member === index && (change.withDeleted || row.deletedAt === null));
        const tuples = rows.map(({ key }): string[] => JSON.parse(key));
        const part = byKeys({ ...changeOf(member.model.table, at), lifts: member.lifts });
        return rows.length > (index === 0 ? done : 0) ? [[member, amongTexts(member.primary, tuples), part]] : [];
      });

    /** Walks from the target, and gives each table's rows with the steps of its concerns. */
    const plansNow = async (tx: Transaction): Promise<Map<Member, Plan>> => {
      found = await walk(tx, write, family, write.where);
      const plans = parts(0).map(([member, rows, part]): [Member, Plan] => {
        const { model } = member;
        const { set } = part;
        const own = { ...describeTargeted(write.asCaller(tx), model, rows, part, asCaller), set, given: set };
        const steps = model.concerns.flatMap((concern) => concern.definition.update?.(concern, own) ?? []);
        return [member, { where: own.where, steps }];
      });
      return new Map(plans);
    };

    return {
      // Read when the statement is built, which is after `fill` has chosen the stamp.
      set: { [keys.deletedAt]: sql`${{ getSQL: () => sql`${changeOf(table, at).set[keys.deletedAt]}` }}` },
      // Locks are taken in the order in which a call on any one of the tables takes them:
      // first the concerns' own, such as a list's, and then rows, parents before children.
      async lock(tx) {
        let plans = await plansNow(tx);
        for (const { steps } of plans.values()) for (const step of steps) await step.lock?.(tx);
        for (const member of family) {
          // A child that has left during a wait would have its counter lock the new parent, out of order.
          if (member !== family[0] && plans.get(member)?.steps.some((step) => step.lockRelated))
            plans = await plansNow(tx);
          const plan = plans.get(member);
          if (!plan) continue;
          for (const step of plan.steps) await step.lockRelated?.(tx);
          await lockRows(tx, member.model, plan.where, {});
        }
      },
      // The first walk was older than the locks. This one sees what the calls that we waited for have done.
      async fill(tx, changes) {
        found = await walk(tx, write, family, amongChanges(model, changes));
        at = freeStamp(family, found);
      },
      async finish(tx, changes) {
        for (const [member, rows, part] of parts(changes.length)) {
          await changeRows(write.asCaller(tx), member.model.table, rows, part, asCaller);
        }
        // The children's concerns may have changed their parents, as a counter does.
        const fresh = await lockRows(tx, model, amongChanges(model, changes), {});
        const byKey = new Map(fresh.map(({ key, before }) => [JSON.stringify(key), before]));
        for (const { key, after } of changes) Object.assign(after!, byKey.get(JSON.stringify(key)));
      },
    };
  };
  return { ...change, steps };
}
