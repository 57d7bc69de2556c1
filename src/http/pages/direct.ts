import type { SQL } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { commas } from '../../core/values/fragments.js';
import { decodeWith, rawRows, rowReader } from '../../drizzle/raw-rows.js';
import { clausesOf, type Select, unorderedSql } from '../../drizzle/select.js';
import { enclosed, flat } from '../../drizzle/sql.js';
import { isColumn } from '../../drizzle/tables.js';
import { isDrizzle1 } from '../../drizzle/version.js';
import { reversed, termEnding } from '../sort/order.js';
import { type TextReader, textReaderOf } from './key-text.js';
import type { Layout } from './layout.js';
import { type Found, type Position, rowComparison } from './ranges.js';

// The usual order is one range of an index, and is made of selected columns whose values show their own text. A page
// in such an order needs no subquery and no column for the position, so PostgreSQL has little more to do than for
// a row comparison written by hand.

interface DirectPlan {
  /** The keys' columns, with commas between them. */
  readonly columns: SQL;
  readonly texts: readonly TextReader[];
}

const plans = /* @__PURE__ */ new WeakMap<Layout, DirectPlan | undefined>();

function planFor({ keys, isSimple }: Layout): DirectPlan | undefined {
  // 1.0 converts values before anyone can see their text.
  if (isDrizzle1() || !isSimple) return undefined;
  const fit = keys.every((key) => key.selectedAt >= 0 && !key.nullable && key.descending === keys[0]!.descending);
  const columns = keys.map((key) => key.expression).filter(isColumn);
  const texts = columns.flatMap((column) => textReaderOf(column) ?? []);
  return fit && texts.length === keys.length ? { columns: flat`${commas(columns)}`, texts } : undefined;
}

function statementFor(
  query: Select,
  layout: Layout,
  plan: DirectPlan,
  from: Position,
  limit: number,
  backwards: boolean,
): SQL {
  const { fields, where } = clausesOf(query);
  const walk = backwards ? layout.keys.map(reversed) : layout.keys;
  const range = from.length > 0 ? rowComparison(plan.columns, walk, from) : undefined;
  const condition = where && range ? enclosed('(', [where, range], ') and (', ')') : (where ?? range);
  const order = walk.map((key) => key.selectedAt + 1 + termEnding(key)).join(', ');
  return enclosed('', [unorderedSql(query, layout, fields, condition)], '', ` order by ${order} limit ${limit}`);
}

/** The rows beyond a position, from the select itself with one more condition. It is `undefined` where that will not do. */
export async function readDirectly(
  query: Select,
  layout: Layout,
  from: Position,
  size: number,
  backwards: boolean,
): Promise<Found | undefined> {
  if (!plans.has(layout)) plans.set(layout, planFor(layout));
  const plan = plans.get(layout);
  const { fields, limit, offset } = clausesOf(query);
  if (!plan || limit !== undefined || offset !== undefined) return undefined;

  const raw = await rawRows(query, statementFor(query, layout, plan, from, size + 1, backwards));
  const page = raw.slice(0, size);
  const positions = [page[0], page.at(-1), raw[size]].map(
    (row) => row && layout.keys.map((key, at) => plan.texts[at]!(row[key.selectedAt])),
  );
  if (positions.some((position) => position?.includes(undefined))) {
    // The driver or the server writes these values in a way of its own, and will again.
    plans.set(layout, undefined);
    return undefined;
  }
  const [first, last, next] = positions as (Position | undefined)[];
  const read = rowReader(Object.keys(fields), (Object.values(fields) as PgColumn[]).map(decodeWith));
  return { rows: page.map(read), first, last, next };
}
