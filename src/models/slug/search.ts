import { type SQL, sql } from 'drizzle-orm';
import { lockKey } from '../../core/locks.js';
import { arrayLiteral } from '../../drizzle/columns.js';
import { flat } from '../../drizzle/sql.js';
import { formerOwner } from './history.js';
import { maxLengthOf, type Slugged } from './options.js';
import { currentOwner, type PlaceList, type Scope } from './places.js';

/**
 * The most slugs that one transaction locks. PostgreSQL keeps all locks in one table of fixed size, which by default has
 * room for 16 transactions of this many.
 */
export const LOCK_BUDGET = 400;

// A setting that ends with the transaction gets one character for each lock. A rollback to a savepoint undoes both.
const TALLY = `'drizzle_concerns.slug_locks'`;
const BUDGET_IS_SPENT = `length(concat(current_setting(${TALLY}, true))) >= ${LOCK_BUDGET}`;
const COUNT_LOCK = `set_config(${TALLY}, concat(current_setting(${TALLY}, true), 1), true) is not null`;

/** Whether no other transaction is about to use the slug. Within the budget, it is then locked for this one. */
export function tryLock({ model }: Slugged, scope: Scope, slug: SQL): SQL {
  const key = lockKey(model, 'slug', [...scope.values, slug]);
  return sql`(${sql.raw(BUDGET_IS_SPENT)} or pg_try_advisory_xact_lock(${key}) and ${sql.raw(COUNT_LOCK)})`;
}

/** Whether a row has the slug or has had it. `probe` spares the planner a second plan that reads the whole table. */
export function isTaken(self: Slugged, scope: Scope, slug: SQL, { probe }: { probe: boolean }): SQL {
  const { history } = self.options;
  const taken = sql`exists (select ${currentOwner(self, scope, slug)}${probe ? sql` offset 0` : undefined})`;
  if (history)
    taken.append(sql` or exists (select from ${self.table} where ${formerOwner(self, history, scope, slug)})`);
  return taken;
}

// The search's state is one array, since one CASE can then give all of it: the statement is planned on every insert,
// and a further level of subqueries would cost more than the search.
const PASSED = '"~at"[1]';
const STRIDE = '"~at"[2]';
const NUMBER = `${PASSED} + ${STRIDE}`;

// Up to this number the search takes single steps, so it finds the lowest free one.
const WALK = 16;
const WHEN_TAKEN = `array[${NUMBER}, case when ${PASSED} < ${WALK} then 1 else ${STRIDE} * 2 end]`;
const WHEN_TOO_FAR = `when ${STRIDE} > 1 then array[${PASSED}, ${STRIDE} / 2]`;
const FOUND_OR_LOCKED = `array[${PASSED} + 1, 0] else array[${PASSED} + 1, 1] end from "~search" where ${STRIDE} > 0`;

// A hyphen and the digits of an `int`.
const LONGEST_SUFFIX = 11;

/** `candidate` in SQL, for the number that the search is at. */
function currentCandidate(base: string | SQL, maxLength: number): SQL {
  // A negative number brings its own hyphen.
  if (typeof base === 'string' && base.length + LONGEST_SUFFIX <= maxLength)
    return sql`concat(${base}::text, ${sql.raw(`-nullif(${NUMBER}, 1)`)})`;
  const number = sql.raw(NUMBER);
  const room = sql.raw(`greatest(${maxLength - 1} - length((${NUMBER})::text), 0)`);
  const stem = sql`nullif(rtrim(left(${base}::text, ${room}), '-'), '')`;
  return sql`case ${number} when 1 then ${base}::text else concat_ws('-', ${stem}, ${number}) end`;
}

/**
 * Selects `result` at a free candidate that follows a taken one. The stride doubles after a taken number and halves
 * after a free one, so 100,000 siblings cost about 70 probes of the index.
 */
function search(self: Slugged, scope: Scope, slug: SQL, first: SQL, lock: boolean, result: SQL): SQL {
  const { reserved } = self.options;
  const taken = isTaken(self, scope, slug, { probe: true });
  if (reserved.length > 0)
    taken.append(sql` or lower(${slug}) = any(${arrayLiteral(reserved).toLowerCase()}::text::text[])`);
  const mine = lock ? tryLock(self, scope, slug) : sql`true`;
  const step = sql`case when ${taken} then ${sql.raw(`${WHEN_TAKEN} ${WHEN_TOO_FAR}`)} when ${mine} then ${sql.raw(FOUND_OR_LOCKED)}`;
  return sql`(with recursive "~search"("~at") as (select ${first} union all select ${step}) select ${result} from "~search" where "~at"[2] = 0)`;
}

/** A free slug of the base, locked. */
export function freeSlug(self: Slugged, scope: Scope, base: string): SQL<string> {
  const maxLength = maxLengthOf(self);
  const slug = currentCandidate(base, maxLength);
  // Where even the bare numbers have run out, the cut one is taken, so the insert reports a conflict.
  const result = maxLength < LONGEST_SUFFIX ? sql`left(${slug}, ${maxLength})` : slug;
  // Flat, since it is written anew for every row that is created.
  return flat`${search(self, scope, slug, sql`array[0, 1]`, true, result)}`;
}

/** The number of a free slug of the current place's base, from its number on. With `lock`, that slug is locked. */
export function freeNumber(self: Slugged, list: PlaceList, lock: boolean): SQL<number> {
  const slug = currentCandidate(list.slug, maxLengthOf(self));
  return search(self, list.scope, slug, sql`array[${list.number} - 1, 1]`, lock, sql.raw(NUMBER)).mapWith(Number);
}
