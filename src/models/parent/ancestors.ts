import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { LockClaim, Model, Transaction, Values } from '../../toolkit/index.js';
import { amongTexts, codecOf, invalid, locksOf, textArray, uncached } from '../../toolkit/index.js';
import { commas, inheritedTenant, tenantOf } from './links.js';

/** A table whose rows refer to each other. */
export interface Tree {
  readonly model: Model;
  readonly id: PgColumn;
  readonly idKey: string;
  readonly parentId: PgColumn;
  readonly key: string;
  readonly maxDepth: number | undefined;
}

/** The rows that meet `start` and all their ancestors, as `"~up"("~id", "~parent")`. `union` ends it on a cycle too. */
export function upwards({ model: { table }, id, parentId }: Tree, start: SQL | undefined, lock?: SQL): SQL {
  return sql`with recursive "~up"("~id", "~parent") as (
    select ${id}, ${parentId} from ${table} where ${start ?? sql`true`} union
    select "~next".* from "~up", lateral (select ${id}, ${parentId} from ${table} where ${id} = "~parent" ${lock ?? sql`offset 0`}) as "~next")`;
}

/**
 * Locks rows with all their ancestors, in key order. Whoever moves one of them needs its lock too, so the path to the
 * root stays as it is, while other trees go on. Where the path has changed during the wait, the locks are given back
 * and taken again, since adding to them would be out of order.
 */
async function lockPaths(tx: Transaction, tree: Tree, wanted: readonly SQL[]): Promise<void> {
  const { model, id, parentId } = tree;
  const each = wanted.map((condition) => sql`select ${id} from ${model.table} where ${condition}`);
  const locked = sql`(${upwards(tree, sql`${id} in (${sql.join(each, sql` union all `)})`)}
    select ${parentId} is distinct from "~parent" as moved from ${model.table} join "~up" on ${id} = "~id"
    where ${id} = any(array(select "~id" from "~up")) order by ${id} for no key update) as locked`;
  await tx.execute(sql`savepoint tree_paths`);
  for (;;) {
    const [found] = await uncached(tx.select({ moved: sql<boolean | null>`bool_or(moved)` }).from(locked));
    if (!found!.moved) break;
    await tx.execute(sql`rollback to savepoint tree_paths`);
  }
  await tx.execute(sql`release savepoint tree_paths`);
}

/** Whether a write to one row shifts its siblings. Those may be on any other call's path, in no order. */
export function shiftsSiblings({ model }: Tree): boolean {
  return model.concerns.some(({ name }) => name === 'position');
}

/** Locks all trees of these rows' tenants, or of the table where it has no tenants. */
function lockTenants(tx: Transaction, { model }: Tree, wanted: readonly SQL[]): Promise<unknown> {
  const inherited = inheritedTenant(model);
  const owner = inherited?.owner.partitionKeys.length === 1 ? inherited.owner : model;
  const columns = owner.columnsAt(owner.partitionKeys);
  const tenant = owner === model ? columns : [codecOf(columns[0]!).fromText(tenantOf(model)!)];
  const each = wanted.map(
    (rows) => sql`select ${commas([sql`null::text`, ...tenant])} from ${model.table} where ${rows}`,
  );
  const locks = locksOf({ model: owner, purpose: `tree of ${model.qualifiedName}`, columns });
  return locks.lock(tx, sql.join(each, sql` union `));
}

/** The locks that keep these rows' paths as they are. The name sorts before the table's other row locks. */
export function claimPaths(tree: Tree, wanted: SQL | undefined): LockClaim {
  const take = shiftsSiblings(tree) ? lockTenants : lockPaths;
  return { table: tree.model.table, name: 'ancestors', wanted, take: (tx, all) => take(tx, tree, all) };
}

/** The level of each row, where a root has 1. It is `Infinity` for a row on a cycle, and `NaN` for one below a cycle. */
function levelsOf(parents: ReadonlyMap<string, string | null>): Map<string, number> {
  const levels = new Map<string, number>();
  for (const start of parents.keys()) {
    const path = new Set<string>();
    let at: string | null = start;
    for (; at !== null && parents.has(at) && !levels.has(at) && !path.has(at); at = parents.get(at)!) path.add(at);
    const rows = [...path];
    const cycle = at === null ? -1 : rows.indexOf(at);
    const above = cycle < 0 ? (levels.get(at!) ?? 0) : Number.NaN;
    for (const [index, row] of rows.entries()) {
      const level = Number.isFinite(above) ? above + rows.length - index : Number.NaN;
      levels.set(row, cycle >= 0 && index >= cycle ? Number.POSITIVE_INFINITY : level);
    }
  }
  return levels;
}

function refuseCycle({ key }: Tree): never {
  throw invalid(key, 'cannot be the row itself or one of its descendants');
}

function refuseDepth({ key, maxDepth }: Tree): never {
  throw invalid(key, `would make the tree deeper than ${maxDepth} levels`);
}

/** New rows have no descendants but each other, so a cycle can only be among them. */
export function checkAmongThemselves(tree: Tree, rows: readonly Values[]): void {
  const { toText } = codecOf(tree.id);
  const levels = levelsOf(new Map(rows.map((row) => [toText(row[tree.idKey])!, toText(row[tree.key]) ?? null])));
  for (const level of levels.values()) if (!Number.isFinite(level)) refuseCycle(tree);
}

/**
 * Throws where rows that have just been written are on a cycle or too deep. It looks at what is stored, so it holds
 * however the rows came by their parents. Its own locks wait only for a path that could not be named beforehand.
 */
export async function checkPaths(tx: Transaction, tree: Tree, rows: readonly Values[], isNew: boolean): Promise<void> {
  const { model, id, idKey, parentId, key, maxDepth } = tree;
  const placed = rows.filter((row) => row[key] !== null);
  if (placed.length === 0) return;
  const codec = codecOf(id);
  const start = amongTexts(
    [id],
    placed.map((row) => [codec.toText(row[idKey])!]),
  );
  const fields = {
    id: sql<string>`"~id"::text`,
    parent: sql<string | null>`"~parent"::text`,
    written: sql<boolean>`written`,
  };
  const walk = sql`(${upwards(tree, start, sql`for no key update`)}
    select *, "~id" in (select ${id} from ${model.table} where ${start}) as written from "~up") as path`;
  const path = await uncached(tx.select(fields).from(walk));
  const levels = levelsOf(new Map(path.map((row) => [row.id, row.parent])));
  const ids = path.filter(({ written }) => written).map((row) => row.id);
  if (ids.some((own) => levels.get(own) === Number.POSITIVE_INFINITY)) refuseCycle(tree);
  if (maxDepth === undefined) return;
  if (!ids.every((own) => levels.get(own)! <= maxDepth)) refuseDepth(tree);
  if (isNew) return;

  // A lock on a row does not show an older snapshot the descendants that it has gained.
  await locksOf({ model, purpose: 'tree', columns: [] }).requireCurrentSnapshot(tx);
  const tooDeep = sql`(with recursive "~down"("~id", "~level") as (
      select * from unnest(${textArray(ids)}::${codec.type}[], ${textArray(ids.map((own) => `${levels.get(own)}`))}::int[]) union
      select ${id}, "~level" + 1 from "~down" join ${model.table} on ${parentId} = "~id" where "~level" <= ${maxDepth}::int)
    select from "~down" where "~level" > ${maxDepth}::int limit 1) as deep`;
  if ((await uncached(tx.select({ one: sql`1` }).from(tooDeep))).length > 0) refuseDepth(tree);
}
