import { type SQL, sql } from 'drizzle-orm';
import { allOf, flatSql, textArray } from '../../toolkit/index.js';
import { formerOwner } from './history.js';
import { holders, maxLengthOf, type Slugged, slugLocks } from './options.js';
import { currentOwner, type PlaceList, type Scope } from './places.js';

/** The most locks that one transaction takes for slugs, its permit among them. Without a permit it has its share. */
export const LOCK_BUDGET = 400;

// A setting that ends with the transaction gets one character for each lock. A rollback to a savepoint undoes both.
const TALLY = `'drizzle_concerns.slug_locks'`;
const LOCKED = `length(concat(current_setting(${TALLY}, true)))`;
const COUNT_LOCK = `set_config(${TALLY}, concat(current_setting(${TALLY}, true), 1), true) is not null`;

/** Whether no other transaction is about to use the slug. Within the budget, it is then locked for this one. */
export function tryLock(self: Slugged, scope: Scope, slug: SQL): SQL {
  const { budget, key } = slugLocks(self);
  const spent = `${LOCKED} >= ${budget.share} and (${LOCKED} >= ${LOCK_BUDGET - 1} or not ${budget.tryPermit})`;
  return sql`(${sql.raw(spent)} or pg_try_advisory_xact_lock(${key([...scope.values, slug])}) and ${sql.raw(COUNT_LOCK)})`;
}

/** Whether a row has the slug or has had it. `probe` spares the planner a second plan that reads the whole table. */
export function isTaken(self: Slugged, scope: Scope, slug: SQL, { probe }: { probe: boolean }): SQL {
  const { history } = self.options;
  const taken = sql`exists (select ${currentOwner(self, scope, slug)}${probe ? sql` offset 0` : undefined})`;
  if (!history) return taken;
  const former = allOf(formerOwner(self, history, scope, slug), holders(self));
  return taken.append(sql` or exists (select from ${self.table} where ${former})`);
}

// The statement is planned on every insert, and arrays or a further level of subqueries would cost more than the search.
// So a row holds the number that was probed last and the move to the next, and one CASE gives the move after that.
const BASE = '"~base"';
const LAST = '"~last"';
const MOVE = '"~move"';
const NUMBER = `${LAST} + ${MOVE}`;

// Up to this number the search takes single steps, so it finds the lowest free one.
const WALK = 16;
const WHEN_TAKEN = `case when ${LAST} < ${WALK} then 1 else abs(${MOVE}) * 2 end`;
const WHEN_TOO_FAR = `when abs(${MOVE}) > 1 then abs(${MOVE}) / -2`;

// A hyphen and the digits of an `int`.
const LONGEST_SUFFIX = 11;

/** `candidate` in SQL, for a base that leaves room for any suffix. A negative number brings its own hyphen. */
const UNCUT_CANDIDATE = `concat(${BASE}, -nullif(${NUMBER}, 1))`;

/** `candidate` in SQL, for the number that the search is at. */
function currentCandidate(maxLength: number): string {
  const stem = `nullif(rtrim(left(${BASE}, greatest(${maxLength - 1} - length((${NUMBER})::text), 0)), '-'), '')`;
  return `case ${NUMBER} when 1 then ${BASE} else concat_ws('-', ${stem}, ${NUMBER}) end`;
}

/**
 * One step towards a free candidate that follows a taken one. The search goes twice as far on from a taken number, and
 * half as far back from a free one, so 100,000 siblings cost about 70 probes of the index. A move of 0 ends it.
 */
function stepOf(self: Slugged, scope: Scope, candidate: string, lock: boolean): SQL {
  const { reserved } = self.options;
  const slug = sql.raw(candidate);
  const taken = isTaken(self, scope, slug, { probe: true });
  if (reserved.length > 0)
    taken.append(sql` or lower(${slug}) = any(${textArray(reserved.map((word) => word.toLowerCase()))})`);
  const mine = lock ? tryLock(self, scope, slug) : sql`true`;
  const move = sql`case when ${taken} then ${sql.raw(`${WHEN_TAKEN} ${WHEN_TOO_FAR}`)} when ${mine} then 0 else 1 end`;
  return flatSql`select "~base", ${sql.raw(NUMBER)}, ${move} from "~search" where "~move" <> 0`;
}

const OPENING = /* @__PURE__ */ sql.raw('(with recursive "~search"("~base", "~last", "~move") as (select ');

/** What follows the base in a search that selects `result` where the steps end. `before` is the number before the first to try. */
function afterBase(before: SQL, step: SQL, result: string): SQL {
  return flatSql`, ${before}, 1 union all ${step}) select ${sql.raw(result)} from "~search" where "~move" = 0)`;
}

const usualEndings = /* @__PURE__ */ new WeakMap<Slugged, SQL>();

/** A free slug of the base, locked. The search starts at the candidate `from`. */
export function freeSlug(self: Slugged, scope: Scope, base: string, from = 1): SQL<string> {
  const maxLength = maxLengthOf(self);
  const uncut = base.length + LONGEST_SUFFIX <= maxLength;
  // Most rows of a table without scopes differ only in the base, and writing the rest takes a tenth as long as the insert.
  const usual = uncut && !scope.rows && from === 1;
  let ending = usual ? usualEndings.get(self) : undefined;
  if (!ending) {
    const slug = uncut ? UNCUT_CANDIDATE : currentCandidate(maxLength);
    // Where even the bare numbers have run out, the cut one is taken, so the insert reports a conflict.
    const result = maxLength < LONGEST_SUFFIX ? `left(${slug}, ${maxLength})` : slug;
    ending = afterBase(sql.raw(`${from - 1}`), stepOf(self, scope, slug, true), result);
    if (usual) usualEndings.set(self, ending);
  }
  return sql`${OPENING}${base}::text${ending}`;
}

/** The number of a free slug of the current place's base, from its number on. With `lock`, that slug is locked. */
export function freeNumber(self: Slugged, list: PlaceList, lock: boolean): SQL<number> {
  const step = stepOf(self, list.scope, currentCandidate(maxLengthOf(self)), lock);
  // The ending is a level of its own, or a select would drop the tables' names from the subquery's columns.
  return sql`${OPENING}${list.slug}${afterBase(sql`${list.number} - 1`, step, NUMBER)}`.mapWith(Number);
}
