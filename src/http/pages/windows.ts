import { type SQL, sql } from 'drizzle-orm';
import { allOf } from '../../core/values/condition.js';
import { commas } from '../../core/values/fragments.js';
import {
  clausesOf,
  copySelect,
  type Expression,
  flatFields,
  runSelect,
  runStatement,
  type Select,
} from '../../drizzle/select.js';
import { isColumn, isTable } from '../../drizzle/tables.js';
import { reversed, rowKeyOf, termSql } from '../sort/order.js';
import type { Source } from './page.js';
import { isPlain, type OrderKey, orderSql, totalOrder } from './total-order.js';

/** From this offset on, the rows that a page skips cost more than the ways around them. */
export const DEEP_OFFSET = 1000;

/** The number of rows that a select gives, or `cap` if that is less. */
export async function countRows(query: Select, cap?: number): Promise<number> {
  const { limit: own } = clausesOf(query);
  const limit = own === undefined ? cap : Math.min(own, cap ?? own);
  const counted = copySelect(query, { orderBy: undefined, limit, lockingClause: undefined });
  const statement = sql`select count(*) from (${counted.getSQL()}) as counted`;
  const [row] = await runStatement<{ total: number }>(query, statement, { total: sql`total`.mapWith(Number) });
  return row!.total;
}

/** Skips rows in an index that holds the order and the key, and reads only the page's rows from the table. */
function deferred<TRow>(query: Select<TRow>, orderBy: SQL[], offset: number, limit: number): Select<TRow> | undefined {
  const { table, joins, fields, where } = clausesOf(query);
  const key = isTable(table) ? rowKeyOf(table) : [];
  // A field in SQL may be a window function, which has to see all the rows.
  if (key.length === 0 || joins?.length || !flatFields(fields).every(isColumn)) return undefined;
  const keys = copySelect(query, { fields: { ...key } as Record<number, Expression>, orderBy, offset, limit });
  return copySelect(query, { where: allOf(where, sql`(${commas(key)}) in (${keys.getSQL()})`), orderBy });
}

/** Up to `limit` rows from `offset` on. With the `total`, a window near the end is read from the end. */
export async function readWindow<TRow>(
  { select: query, load }: Source<TRow>,
  offset: number,
  limit: number,
  total?: number,
): Promise<TRow[]> {
  const run = (window: Select): Promise<TRow[]> => (load ? load(window.getSQL()) : runSelect(window as Select<TRow>));
  const clauses = clausesOf(query);
  const { own, added } = totalOrder(query);
  const keys = [...own, ...added];
  // Without a bare column the select may be one aggregate, which cannot be ordered by a key.
  const hasRows = [...flatFields(clauses.fields), ...own.map((key) => key.expression)].some(isColumn);
  const isBounded = clauses.limit !== undefined || clauses.offset !== undefined;
  const isFree = hasRows && isPlain(clauses) && !isBounded && !clauses.lockingClause;

  if (offset >= DEEP_OFFSET && isFree && keys.length > 0 && keys.every((key) => isColumn(key.expression))) {
    const fromEnd = total === undefined ? offset : total - offset - limit;
    const backwards = fromEnd < offset;
    const orderBy = (backwards ? keys.map(reversed) : keys).map(termSql);
    const window = backwards
      ? { offset: Math.max(fromEnd, 0), limit: limit + Math.min(fromEnd, 0) }
      : { offset, limit };
    const skipping = window.offset >= DEEP_OFFSET ? deferred(query, orderBy, window.offset, window.limit) : undefined;
    const rows = await run(skipping ?? copySelect(query, { orderBy, ...window }));
    return backwards ? rows.reverse() : rows;
  }

  const usable = isPlain(clauses) ? () => hasRows : (key: OrderKey) => key.selectedAt >= 0 || isColumn(key.expression);
  const ties = added.filter(usable).map((key) => orderSql(key, clauses));
  return run(
    copySelect(query, {
      orderBy: [...(clauses.orderBy ?? []), ...ties],
      offset: offset + (clauses.offset ?? 0) || undefined,
      limit: Math.max(0, Math.min(limit, (clauses.limit ?? Number.POSITIVE_INFINITY) - offset)),
    }),
  );
}
