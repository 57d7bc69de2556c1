import { getTableName, type SQL, sql } from 'drizzle-orm';
import { ConfigError } from '../../core/errors.js';
import { clausesOf, type Expression, flatFields, isAlwaysJoined, render, type Select } from '../../drizzle/select.js';
import { isColumn, isTable, tableOf } from '../../drizzle/tables.js';
import { rowKeyOf } from '../sort/order.js';
import { isStructured, keyCast, keyItem } from './key-text.js';
import type { RangeKey } from './ranges.js';
import { isPlain, isSameColumn, type OrderKey, sourceOf, type TotalOrder, totalOrder } from './total-order.js';

/** How a select's fields and keys appear as the columns of a subquery. Its conditions and limits have no part in that. */
export interface Layout extends Pick<TotalOrder, 'added' | 'isSimple'> {
  readonly keys: readonly (OrderKey & RangeKey)[];
  /** The keys that the select lacks, as fields to follow its own. */
  readonly unselected: Readonly<Record<string, SQL>>;
  /** The names of all the subquery's columns, with commas between them. */
  readonly names: string;
  /** The same for the select's own fields, and then the position. */
  readonly selection: string;
  /** A row's position, as JSON. It is NULL where a key has no text that could stand for it. */
  readonly position: SQL;
  /** Names the order, so that a cursor is taken only by the order that made it. */
  readonly description: string;
}

export const POSITION = 'drizzle-concerns.position';

export function refuse(problem: string): never {
  throw new ConfigError(`This select cannot be paged by cursor: ${problem}`);
}

/** Whether a key of a plain select may be NULL. */
function isNullable(query: Select, key: Expression): boolean {
  const clauses = clausesOf(query);
  if (!isColumn(key) || !isAlwaysJoined(query, sourceOf(key))) return true;
  // A subquery's column says that it is NOT NULL even if it comes from an outer join.
  const sources = [clauses.table, ...(clauses.joins ?? []).map((join) => join.table)].filter(isTable);
  const isOwn = sources.some((table) => getTableName(table) === sourceOf(key));
  return !isOwn || !(key.notNull || rowKeyOf(tableOf(key)).some((column) => isSameColumn(column, key)));
}

function positionOf(keys: readonly RangeKey[]): string {
  const asJson = `json_build_array(${keys.map(({ expression, name }) => keyItem(expression, name)).join(', ')})::text`;
  const structured = keys.flatMap(({ expression, name }) => isStructured(expression, name) ?? []);
  return structured.length > 0 ? `case when ${structured.join(' or ')} then null else ${asJson} end` : asJson;
}

function describe(query: Select, { expression, source, descending, nullsFirst }: RangeKey): string {
  const name = isColumn(expression) ? `${source}.${expression.name}` : render(query, expression).sql;
  return `${name} ${descending ? 'desc' : 'asc'} nulls ${nullsFirst ? 'first' : 'last'}`;
}

function layOut(query: Select, { own, added, isSimple }: TotalOrder): Layout {
  const clauses = clausesOf(query);
  const order = [...own, ...added];
  const unselected = order.filter(({ selectedAt }) => selectedAt < 0);
  if (order.length === 0) refuse('it has no order and no primary key. Order it by something unique.');
  if (unselected.length > 0 && (clauses.distinct === true || clauses.setOperators.length > 0)) {
    refuse('distinct and set operations can be ordered only by what they select.');
  }

  const width = flatFields(clauses.fields).length;
  const names = Array.from({ length: width + unselected.length }, (_, at) => `c${at + 1}`);
  const plain = isPlain(clauses);
  const keys = order.map((key) => {
    const { expression, selectedAt } = key;
    const name = names[selectedAt < 0 ? width + unselected.indexOf(key) : selectedAt]!;
    const source = isColumn(expression) ? sourceOf(expression) : undefined;
    return { name, source, nullable: !plain || isNullable(query, expression), cast: keyCast(expression), ...key };
  });
  const position = positionOf(keys);
  return {
    keys,
    added,
    isSimple,
    unselected: Object.fromEntries(unselected.map(({ expression }, at) => [`${POSITION}${at}`, sql`${expression}`])),
    names: names.join(', '),
    selection: [...names.slice(0, width), position].join(', '),
    position: sql.raw(position),
    description: keys.map((key) => describe(query, key)).join(', '),
  };
}

const layouts = /* @__PURE__ */ new WeakMap<TotalOrder, Layout>();

/** Selects that share one `TotalOrder` object have the same table and fields, so they share a layout too. */
export function layoutOf(query: Select): Layout {
  const order = totalOrder(query);
  if (!layouts.has(order)) layouts.set(order, layOut(query, order));
  return layouts.get(order)!;
}
