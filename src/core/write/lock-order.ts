import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { selectValues, type Transaction } from '../../drizzle/database.js';
import { memo } from '../../drizzle/memo.js';
import { keysOf } from '../../drizzle/tables.js';
import { type Model, modelOf } from '../concern/model.js';
import { identityOf } from './locked-rows.js';
import { handOver } from './phase.js';

/** What a step wants locked. The claims of one table and name are taken at once, whichever writes they come from. */
export interface LockClaim<THeld = unknown> {
  readonly table: PgTable;
  /** Tells the table's kinds of lock apart, and orders them. Claims without one come last. */
  readonly name?: string;
  /** A condition on the table's rows, or whatever `take` understands. */
  readonly wanted: SQL | undefined;
  /** Takes the locks, in an order of its own. Without it the rows that meet `wanted` are locked, in key order. */
  take?(tx: Transaction, wanted: readonly SQL[]): Promise<THeld>;
  /** Without `take`: a value for the locking statement to select. It sees the tables as `wanted` does, before any wait. */
  readonly select?: SQL<THeld>;
  /** Gets what `take` or `select` gave. */
  held?(held: THeld, tx: Transaction): unknown;
}

/**
 * Makes a `lock` or `lockRelated` step from the locks that it wants. The runner takes them in the one order that every
 * call keeps: a table after those that it refers to, and otherwise by name. Row locks share one statement.
 *
 * @example lockRelated: lockTogether(() => [{ table: posts, wanted: inArray(posts.id, ids) }])
 */
export function lockTogether<THeld>(
  describe: (tx: Transaction) => readonly LockClaim<THeld>[] | Promise<readonly LockClaim<THeld>[]>,
): (tx: Transaction) => Promise<void> {
  return handOver<void, readonly LockClaim[]>(describe, takeAll);
}

async function takeAll(tx: Transaction, work: readonly (readonly LockClaim[])[]): Promise<void> {
  const groups = new Map<string, LockClaim[]>();
  for (const claim of work.flat()) {
    const place = `${placeOf(modelOf(claim.table))} ${claim.name ?? '~'}`;
    groups.set(place, [...(groups.get(place) ?? []), claim]);
  }
  let fields: Record<string, SQL> = {};
  let waiting: LockClaim[] = [];
  // PostgreSQL works out a select list from left to right, which keeps the order of the locks.
  async function send(): Promise<void> {
    if (waiting.length === 0) return;
    const found = await selectValues(tx, fields);
    for (const [index, claim] of waiting.entries()) await claim.held?.(found[`value${index}`], tx);
    [fields, waiting] = [{}, []];
  }
  for (const place of [...groups.keys()].sort()) {
    const claims = groups.get(place)!;
    const { table, take } = claims[0]!;
    const wanted = claims.map((claim) => claim.wanted ?? sql`true`);
    if (take) {
      await send();
      const held = await take(tx, wanted);
      for (const claim of claims) await claim.held?.(held, tx);
    } else {
      fields[`lock${waiting.length}`] = lockInOrder(modelOf(table), wanted);
      for (const claim of claims) {
        if (claim.select) fields[`value${waiting.length}`] = claim.select;
        waiting.push(claim);
      }
    }
  }
  await send();
}

/** In key order, so that two calls cannot wait for each other. A foreign key's check is not held up. */
function lockInOrder(model: Model, conditions: readonly SQL[]): SQL {
  const { table } = model;
  const key = sql.join(
    identityOf(model).map(([part]) => part),
    sql`, `,
  );
  // A union, since an OR of subqueries would make the planner read the whole table.
  const each = conditions.map((condition) => sql`select ${key} from ${table} where ${condition}`);
  const where = conditions.length > 1 ? sql`(${key}) in (${sql.join(each, sql` union all `)})` : conditions[0];
  const rows = sql`select from ${table} where ${where} order by ${key} for no key update`;
  return sql`(select count(*) from (${rows}) as locked)`;
}

/** Text that sorts tables in the order of their locks. A child has more ancestors than any of its parents. */
export const placeOf = /* @__PURE__ */ memo((model: Model): string => {
  const ancestors = new Set([model.table]);
  for (const table of ancestors) {
    for (const key of keysOf(table).foreign) ancestors.add(key.reference().foreignTable);
    for (const concern of modelOf(table).concerns)
      for (const parent of concern.definition.parents?.(concern) ?? []) ancestors.add(parent);
  }
  return `${String(ancestors.size).padStart(6)} ${model.qualifiedName}`;
});
