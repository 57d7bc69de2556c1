import { asc, desc, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type {
  Changed,
  Database,
  Having,
  RowChange,
  RowKey,
  Transaction,
  Values,
  VerbOptions,
} from '../../toolkit/index.js';
import {
  allOf,
  codecOf,
  keysOf,
  NotFoundError,
  planChange,
  runCall,
  TargetError,
  uncached,
} from '../../toolkit/index.js';
import { textsOf } from './fragments.js';
import { type Keeper, keptLists } from './keeper.js';
import { inList, type KeyedValue, keyTable, type List, type Listing, primaryKeyOf } from './list.js';
import { listsOfRows, lockLists, stillHeld } from './lock.js';
import { displace, displaceEach } from './parking.js';

/** A row that gets another value. `index` is its place among the caller's rows, if it is one of them. */
interface Reassignment extends KeyedValue {
  index: number | null;
}

/**
 * Puts rows of one list first, in this order. The list's other rows follow, in their old order. It resolves to the
 * given rows that have moved; one that is gone is passed over.
 *
 * @example await reorder(db, tasks, ids.map((id) => ({ id })));
 */
export async function reorder<T extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: Having<T, 'position' | 'rank'>,
  rowsInOrder: readonly RowKey<NoInfer<T>>[],
  options?: VerbOptions<TReturning>,
): Promise<Changed<T, TReturning>> {
  const { listing, keeper } = keptLists(table);
  const { model, key, column } = listing;
  if (!Array.isArray(rowsInOrder)) throw new TargetError(`${model.name}: reorder() takes an array of rows.`);
  const verb = { event: 'reorder', withDeleted: false, set: {} };
  const staying = planChange<T>(db, table, rowsInOrder, verb, options);
  const { reach, hooked } = staying.write;
  const source = listsOfRows(listing, reach);

  const rows = await runCall(db, table, async (tx, retry): Promise<Values[]> => {
    const held = await lockLists(tx, listing, source);
    const [list, ...others] = held.found.map((found) => found.list);
    if (others.length > 0) throw new TargetError(`${model.name}: reorder() takes rows of one list.`);
    if (!list && options?.required) throw new NotFoundError();
    if (!list) return [];
    if (!(await stillHeld(tx, listing, held, source))) retry();
    // The rows that stay in their places do not go through the change below.
    await staying.checkGuards(tx);
    await keeper.repair(tx, listing, held, [list]);
    const plan = (): Promise<Reassignment[]> => reassign(tx, listing, keeper, list, rowsInOrder, reach);
    let moving = await plan();

    async function fill(_: Transaction, changes: readonly RowChange[]): Promise<void> {
      if (hooked) moving = await plan();
      const left = new Map(moving.map((row) => [JSON.stringify(row.key), row]));
      for (const change of changes) {
        const name = JSON.stringify(change.key);
        if (left.has(name)) change.set({ [key]: left.get(name)?.value });
        left.delete(name);
      }
      const { from, match } = keyTable(listing, moving);
      if (held.unique) await displace(tx, listing, keeper.aside(listing), match, from);
      await displaceEach(tx, listing, [...left.values()]);
    }

    const targets = moving.flatMap(({ index }) => (index === null ? [] : rowsInOrder[index]!));
    const change = { ...verb, set: { [key]: sql`${column}` }, steps: () => ({ fill }) };
    const changed = await planChange<T>(db, table, targets, change, { ...options, where: undefined }).run(tx);
    const order = new Map(moving.map(({ value }, index) => [value, index]));
    return changed.sort((a, b) => order.get(String(a[key]))! - order.get(String(b[key]))!);
  });
  return (options?.returning === false ? rows.length : rows) as Changed<T, TReturning>;
}

/** The list's values stay as they are, and are handed out again in the new order. */
async function reassign(
  tx: Transaction,
  listing: Listing,
  keeper: Keeper,
  list: List,
  given: readonly Values[],
  reach: SQL | undefined,
): Promise<Reassignment[]> {
  const { model, table, column, live, descending } = listing;
  const codecs = keysOf(table).primary.map((name) => [name, codecOf(model.columns[name]!)] as const);
  const keyed = given.flatMap((row, index) => {
    const key = codecs.map(([name, codec]) => codec.toText(codec.toKey(row[name])));
    return { key: key as string[], value: String(index) };
  });
  const { from, match } = keyTable(listing, keyed);
  const fields = {
    key: textsOf(primaryKeyOf(listing)),
    value: sql<string>`${column}::text`,
    index: sql<number | null>`case when ${reach} then "~value"::int end`,
  };
  const query = tx
    .select(fields)
    .from(sql`${table} left join ${from} on ${match}`)
    .where(allOf(inList(listing, list), live));
  const rows = await uncached(query.orderBy((descending ? desc : asc)(keeper.sortable(column))));
  if (new Set(rows.map(({ key }) => key)).size < rows.length) {
    throw new TargetError(`${model.name}: reorder() takes each row once.`);
  }
  return [...rows]
    .sort((a, b) => (a.index ?? given.length) - (b.index ?? given.length))
    .flatMap((row, place) =>
      row === rows[place] ? [] : { ...row, key: JSON.parse(row.key), value: rows[place]!.value },
    );
}
