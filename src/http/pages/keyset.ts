import { getTableName, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { marksOn } from '../../core/concern/instances.js';
import { ConfigError } from '../../core/errors.js';
import type { Values } from '../../core/types.js';
import {
  clausesOf,
  copySelect,
  type Expression,
  flatFields,
  isAlwaysJoined,
  render,
  runStatement,
  type Select,
} from '../../drizzle/select.js';
import { enclosed } from '../../drizzle/sql.js';
import { isColumn, isTable, tableOf } from '../../drizzle/tables.js';
import { columnsIn } from '../../drizzle/terms.js';
import { reversed, rowKeyOf, termEnding } from '../sort/order.js';
import { isStructured, keyItem, keyText, keyValue } from './key-text.js';
import type { Source } from './page.js';
import { type Position, type RangeKey, rangesAfter } from './ranges.js';
import { isPlain, isSameColumn, orderSql, sourceOf, totalOrder } from './total-order.js';

/** A position in which a text that is too long for a cursor has given way to its SHA-256 digest, in hex. */
export type ShortPosition = readonly (string | null | { sha256: string })[];

/** Some rows in the order of the walk, and the positions of the first and the last. */
export interface Stretch<TRow> {
  rows: TRow[];
  first: Position | undefined;
  last: Position | undefined;
  hasMore: boolean;
}

/** A select that is read from a position on, not from an offset. */
export interface Keyset<TRow> {
  readonly keys: readonly RangeKey[];
  /** Names the order, so that a cursor is taken only by the order that made it. */
  describe(): string;
  /** Up to `size` rows beyond the position. With an empty position it starts at one end of the list. */
  read(position: Position, size: number, backwards?: boolean): Promise<Stretch<TRow>>;
  /** The whole position, read from its row. It is `undefined` where that row has gone or changed. */
  complete(position: ShortPosition): Promise<Position | undefined>;
}

const POSITION = 'drizzle-concerns.position';

function refuse(problem: string): never {
  throw new ConfigError(`This select cannot be paged by cursor: ${problem}`);
}

export function isHidden(column: PgColumn): boolean {
  return marksOn(column).some(({ instance }) => instance.definition.hidden);
}

/** A cursor holds its keys' values, so it would show a hidden column to the client. */
export function refuseHidden(keys: readonly Expression[]): void {
  // A search's rank is a number that gives nothing of its vector away.
  const shownBy = (key: Expression): PgColumn[] =>
    columnsIn(key).filter((column) => isColumn(key) || column.getSQLType() !== 'tsvector');
  const hidden = keys.flatMap(shownBy).find(isHidden);
  if (hidden) refuse(`its order holds the hidden column "${hidden.name}", which a cursor would give away.`);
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

/** SQL for a row's position, as JSON. It is NULL where a key has no text that could stand for it. */
function positionOf(keys: readonly RangeKey[]): string {
  const asJson = `json_build_array(${keys.map(({ expression, name }) => keyItem(expression, name)).join(', ')})::text`;
  const structured = keys.flatMap(({ expression, name }) => isStructured(expression, name) ?? []);
  return structured.length > 0 ? `case when ${structured.join(' or ')} then null else ${asJson} end` : asJson;
}

export function keysetOf<TRow>({ select: query, load }: Source<TRow>): Keyset<TRow> {
  const clauses = clausesOf(query);
  const { own, added } = totalOrder(query);
  const order = [...own, ...added];
  const unselected = order.filter(({ selectedAt }) => selectedAt < 0);
  if (order.length === 0) refuse('it has no order and no primary key. Order it by something unique.');
  if (clauses.lockingClause) refuse('it would lock rows beyond the page. Leave out for().');
  if (unselected.length > 0 && (clauses.distinct === true || clauses.setOperators.length > 0)) {
    refuse('distinct and set operations can be ordered only by what they select.');
  }

  const width = flatFields(clauses.fields).length;
  const names = Array.from({ length: width + unselected.length }, (_, at) => `c${at + 1}`);
  const plain = isPlain(clauses);
  const keys = order.map((key): RangeKey => {
    const { expression, selectedAt } = key;
    const name = names[selectedAt < 0 ? width + unselected.indexOf(key) : selectedAt]!;
    const source = isColumn(expression) ? sourceOf(expression) : undefined;
    return { name, source, nullable: !plain || isNullable(query, expression), ...key };
  });
  const extra = unselected.map(({ expression }, at) => [`${POSITION}${at}`, sql`${expression}`]);
  // The select becomes a subquery, so that groups and window functions see all their rows. PostgreSQL flattens a plain
  // one. Its own order counts only where it decides which rows there are.
  const picksRows = typeof clauses.distinct === 'object' || clauses.limit !== undefined || clauses.offset !== undefined;
  const inner = copySelect(query, {
    fields: { ...clauses.fields, ...Object.fromEntries(extra) },
    orderBy: picksRows ? [...(clauses.orderBy ?? []), ...added.map((key) => orderSql(key, clauses))] : undefined,
  });
  const source = sql`(${inner.getSQL()}) as source (${sql.raw(names.join(', '))})`;
  const positionText = positionOf(keys);
  const located = sql.raw(positionText);

  return {
    keys,

    describe: () =>
      keys
        .map(({ expression, source, descending, nullsFirst }) => {
          const name = isColumn(expression) ? `${source}.${expression.name}` : render(query, expression).sql;
          return `${name} ${descending ? 'desc' : 'asc'} nulls ${nullsFirst ? 'first' : 'last'}`;
        })
        .join(', '),

    async read(position, size, backwards) {
      const walk = backwards ? keys.map(reversed) : keys;
      // Only names and a number that are made here: as text they cost Drizzle nothing.
      const ending = `order by ${walk.map((key) => key.name + termEnding(key)).join(', ')} limit ${size + 1}`;
      const ranges = position.length === 0 ? [sql`true`] : rangesAfter(walk, position);
      const scans = (ranges.length > 0 ? ranges : [sql`false`]).map(
        (range) => sql`(select * from ${source} where ${range} ${sql.raw(ending)})`,
      );
      // A level of its own, or a sort without an index would work out the position of every row.
      const selection = `select ${[...names.slice(0, width), positionText].join(', ')}`;
      const statement = enclosed(`${selection} from (`, scans, ' union all ', `) as page ${ending}`);
      const more = { [POSITION]: located };
      const found = (await (load?.(statement, more) ??
        runStatement(query, statement, { ...clauses.fields, ...more }))) as Values[];

      if (found.some((row) => row[POSITION] === null)) {
        refuse('a term of its order gives JSON or an array. Order it by a number or text, as `->>` gives.');
      }
      const hasMore = found.length > size;
      if (hasMore && found[size]![POSITION] === found[size - 1]![POSITION]) {
        refuse('two rows tie in its order, and one would be lost. End the order with something unique.');
      }
      const page = found.slice(0, size);
      const [first, last] = [page[0], page.at(-1)].map((row) => row && JSON.parse(row[POSITION] as string));
      return { rows: page.map(({ [POSITION]: _, ...row }) => row as TRow), first, last, hasMore };
    },

    async complete(position) {
      if (position.every((text) => text === null || typeof text === 'string')) return position;
      const same = position.map((text, at) => {
        const { name, expression } = keys[at]!;
        if (text === null) return sql.raw(`${name} is null`);
        if (typeof text === 'string') return sql`${sql.raw(name)} = ${keyValue(expression, text)}`;
        return sql`encode(sha256(convert_to(${sql.raw(keyText(expression, name))}, 'UTF8')), 'hex') = ${text.sha256}`;
      });
      const statement = sql`select ${located} from ${source} where ${sql.join(same, sql` and `)} limit 1`;
      const [row] = await runStatement<{ located: string }>(query, statement, { located });
      return row && JSON.parse(row.located);
    },
  };
}
