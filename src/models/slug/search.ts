import { type SQL, sql } from 'drizzle-orm';
import { lockKey } from '../../core/locks.js';
import { arrayLiteral } from '../../drizzle/columns.js';
import { formerOwner } from './history.js';
import { maxLengthOf, type Slugged } from './options.js';
import { currentOwner, type Scope } from './places.js';

/**
 * The most slugs that one transaction locks. PostgreSQL keeps all locks in one table of fixed size, which by default has
 * room for 16 transactions of this many.
 */
export const LOCK_BUDGET = 400;

const LOCKS_HELD = `concat(0, current_setting('drizzle_concerns.slug_locks', true))::int`;
const COUNT_LOCK = `set_config('drizzle_concerns.slug_locks', (${LOCKS_HELD} + 1)::text, true) is not null`;

// A hyphen and the digits of an `int`.
const LONGEST_SUFFIX = 11;

/** Whether no other transaction is about to use the slug. Within the budget, it is then locked for this one. */
export function tryLock({ model }: Slugged, scope: Scope, slug: SQL): SQL {
  return sql`case when ${sql.raw(`${LOCKS_HELD} >= ${LOCK_BUDGET}`)} then true when pg_try_advisory_xact_lock(${lockKey(model, 'slug', [...scope.values, slug])}) then ${sql.raw(COUNT_LOCK)} else false end`;
}

/** Whether the slug is reserved, or a row has it or has had it. */
export function isTaken(self: Slugged, scope: Scope, slug: SQL): SQL {
  const { reserved, history } = self.options;
  // The offset keeps the planner from also working out a plan that reads the whole table.
  const taken = sql`exists (select ${currentOwner(self, scope, slug)} offset 0)`;
  if (history)
    taken.append(sql` or exists (select from ${self.table} where ${formerOwner(self, history, scope, slug)})`);
  if (reserved.length > 0)
    taken.append(sql` or lower(${slug}) = any(${arrayLiteral(reserved).toLowerCase()}::text::text[])`);
  return taken;
}

interface Search {
  scope: Scope;
  base: string | SQL;
  /** The number to try first. */
  start?: SQL;
  /** Whether to pass over slugs that other transactions have locked, and lock the one found. */
  lock: boolean;
}

/** `candidate` in SQL, for the number `n`. */
function nthCandidate(base: string | SQL, maxLength: number): SQL {
  // A negative number brings its own hyphen.
  if (typeof base === 'string' && base.length + LONGEST_SUFFIX <= maxLength && !base.endsWith('-'))
    return sql`concat(${base}::text, -nullif(n, 1))`;
  const stem = sql`rtrim(left(${base}::text, greatest(${sql.raw(`${maxLength - 1}`)} - length(n::text), 0)), '-')`;
  return sql`case n when 1 then ${base}::text else concat_ws('-', nullif(${stem}, ''), n) end`;
}

/**
 * A table of one row: a free `slug` of the base, and its number `hi`. The number doubles until one is free, and is then
 * bisected between `lo`, which is taken, and `hi`, which is free. So 100,000 siblings cost 35 probes of the index.
 */
function search(self: Slugged, { scope, base, start, lock }: Search, result: SQL): SQL {
  const slug = sql.raw('"~try".slug');
  const first = start ? sql`${start} - 1, ${start}` : sql.raw('0, 1');
  return sql`(with recursive "~search"(lo, hi, slug) as (select ${first}, null::text union all select case when free then lo else n end, case when free then n else nullif(hi, n) end, case when free and n = lo + 1 then slug end from (select *, case when ${isTaken(self, scope, slug)} then false when n > lo + 1 then true else ${lock ? tryLock(self, scope, slug) : sql`true`} end as free from (select *, ${nthCandidate(base, maxLengthOf(self))} as slug from (select lo, hi, coalesce((lo + hi + 1) / 2, lo * 2) as n from "~search" where slug is null) as "~step" limit 1) as "~try" offset 0) as "~tried") select ${result} from "~search" where slug is not null)`;
}

/** The first free slug of the base, locked. */
export function freeSlug(self: Slugged, scope: Scope, base: string): SQL<string> {
  const maxLength = maxLengthOf(self);
  // Where even the bare numbers have run out, the one that is left is taken, so the insert reports a conflict.
  const result = sql.raw(maxLength < LONGEST_SUFFIX ? `left(slug, ${maxLength})` : 'slug');
  return search(self, { scope, base, lock: true }, result) as SQL<string>;
}

/** The number of a free slug of the base. */
export function freeNumber(self: Slugged, options: Search): SQL<number> {
  return search(self, options, sql`hi`).mapWith(Number);
}
