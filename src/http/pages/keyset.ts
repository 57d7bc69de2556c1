import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { marksOn } from '../../core/concern/instances.js';
import type { Values } from '../../core/types.js';
import {
  clausesOf,
  copySelect,
  type Expression,
  runStatement,
  type Select,
  unorderedSql,
} from '../../drizzle/select.js';
import { enclosed } from '../../drizzle/sql.js';
import { isColumn } from '../../drizzle/tables.js';
import { columnsIn } from '../../drizzle/terms.js';
import { reversed, termEnding } from '../sort/order.js';
import { readDirectly } from './direct.js';
import { keyText, keyValue } from './key-text.js';
import { type Layout, layoutOf, POSITION, refuse } from './layout.js';
import type { Source } from './page.js';
import { type Found, type Position, rangesAfter } from './ranges.js';
import { orderSql } from './total-order.js';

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
export interface Keyset<TRow> extends Pick<Layout, 'keys' | 'description'> {
  /** Up to `size` rows beyond the position. With an empty position it starts at one end of the list. */
  read(position: Position, size: number, backwards?: boolean): Promise<Stretch<TRow>>;
  /** The whole position, read from its row. It is `undefined` where that row has gone or changed. */
  complete(position: ShortPosition): Promise<Position | undefined>;
}

export function isHidden(column: PgColumn): boolean {
  return marksOn(column).some(({ instance }) => instance.definition.hidden);
}

/** A cursor holds its keys' values, so it would show a hidden column to the client. */
export function refuseHidden(keys: readonly Expression[]): void {
  // A search's rank is a number that gives nothing of its vector away.
  const shownBy = (key: Expression): PgColumn[] =>
    isColumn(key) ? [key] : columnsIn(key).filter((column) => column.getSQLType() !== 'tsvector');
  const hidden = keys.flatMap(shownBy).find(isHidden);
  if (hidden) refuse(`its order holds the hidden column "${hidden.name}", which a cursor would give away.`);
}

/** The select with all its keys among its fields. Its own order counts only where it decides which rows there are. */
function withKeys(query: Select, layout: Layout): SQL {
  const clauses = clausesOf(query);
  const picksRows = typeof clauses.distinct === 'object' || clauses.limit !== undefined || clauses.offset !== undefined;
  const fields = { ...clauses.fields, ...layout.unselected };
  if (layout.isSimple && !picksRows) return unorderedSql(query, layout, fields, clauses.where);
  const ties = layout.added.map((key) => orderSql(key, clauses));
  return copySelect(query, { fields, orderBy: picksRows ? [...(clauses.orderBy ?? []), ...ties] : undefined }).getSQL();
}

/** A loop, since rest syntax takes several times as long for each row. */
function withoutPosition(rows: readonly Values[]): Values[] {
  const names = Object.keys(rows[0] ?? {}).filter((name) => name !== POSITION);
  return rows.map((row) => {
    const copy: Values = {};
    for (const name of names) copy[name] = row[name];
    return copy;
  });
}

/** The select as a subquery, so that groups and window functions see all their rows. PostgreSQL flattens a plain one. */
function subqueryOf(query: Select, layout: Layout): SQL {
  return enclosed('(', [withKeys(query, layout)], '', `) as source (${layout.names})`);
}

function statementFor(query: Select, layout: Layout, from: Position, limit: number, backwards: boolean): SQL {
  const source = subqueryOf(query, layout);
  const walk = backwards ? layout.keys.map(reversed) : layout.keys;
  // Only names and a number that are made here: as text they cost Drizzle nothing.
  const ending = `order by ${walk.map((key) => key.name + termEnding(key)).join(', ')} limit ${limit}`;
  const ranges = from.length === 0 ? [sql`true`] : rangesAfter(walk, from);
  const scans = (ranges.length > 0 ? ranges : [sql`false`]).map((range) =>
    enclosed('(select * from ', [source, range], ' where ', ` ${ending})`),
  );
  // A level of its own, or a sort without an index would work out the position of every row.
  const start = `select ${layout.selection} from `;
  return scans.length > 1
    ? enclosed(`${start}(`, scans, ' union all ', `) as page ${ending}`)
    : enclosed(start, scans, '', ' as page');
}

/** The rows beyond a position, in any order of any select. PostgreSQL writes each row's position. */
async function readInSubquery(
  { select: query, load }: Source<unknown>,
  layout: Layout,
  from: Position,
  size: number,
  backwards: boolean,
): Promise<Found> {
  const statement = statementFor(query, layout, from, size + 1, backwards);
  const more = { [POSITION]: layout.position };
  const found = (await (load?.(statement, more) ??
    runStatement(query, statement, { ...clausesOf(query).fields, ...more }))) as Values[];
  if (found.some((row) => row[POSITION] === null)) {
    refuse('a term of its order gives JSON or an array. Order it by a number or text, as `->>` gives.');
  }
  const page = found.slice(0, size);
  const [first, last, next] = [page[0], page.at(-1), found[size]].map(
    (row) => row && JSON.parse(row[POSITION] as string),
  );
  return { rows: withoutPosition(page), first, last, next };
}

export function keysetOf<TRow>(source: Source<TRow>): Keyset<TRow> {
  const { select: query, load } = source;
  const layout = layoutOf(query);
  if (clausesOf(query).lockingClause) refuse('it would lock rows beyond the page. Leave out for().');
  const { keys, description, position: located } = layout;

  return {
    keys,
    description,

    async read(position, size, backwards = false) {
      const direct = load ? undefined : await readDirectly(query, layout, position, size, backwards);
      const { rows, first, last, next } = direct ?? (await readInSubquery(source, layout, position, size, backwards));
      if (next?.every((text, at) => text === last![at])) {
        refuse('two rows tie in its order, and one would be lost. End the order with something unique.');
      }
      return { rows: rows as TRow[], first, last, hasMore: next !== undefined };
    },

    async complete(position) {
      if (position.every((text) => text === null || typeof text === 'string')) return position;
      const same = position.map((text, at) => {
        const { name, expression, cast } = keys[at]!;
        if (text === null) return sql.raw(`${name} is null`);
        if (typeof text === 'string') return sql`${sql.raw(name)} = ${keyValue(text, cast)}`;
        return sql`encode(sha256(convert_to(${sql.raw(keyText(expression, name))}, 'UTF8')), 'hex') = ${text.sha256}`;
      });
      const statement = sql`select ${located} from ${subqueryOf(query, layout)} where ${sql.join(same, sql` and `)} limit 1`;
      const [row] = await runStatement<{ located: string }>(query, statement, { located });
      return row && JSON.parse(row.located);
    },
  };
}
