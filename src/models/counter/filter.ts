import { is, SQL, sql } from 'drizzle-orm';
import { PgDialect } from 'drizzle-orm/pg-core';
import type { Model, Transaction, Values } from '../../toolkit/index.js';
import { ConfigError, codecOf, describeColumn, flatSql, keysOf, textArray, uncached } from '../../toolkit/index.js';

/** A counter's `where`, checked. */
export interface Filter {
  readonly where: SQL;
  /** The keys whose values decide it. */
  readonly keys: readonly string[];
}

const CLOCK =
  /\b(now|(statement|transaction|clock)_timestamp|timeofday)\s*\(|\bage\s*\([^,()]*\)|\b(current_(date|time|timestamp)|localtime(stamp)?)\b/i;
const TIME_WORD = /^\s*(now|today|tomorrow|yesterday)\b/i;
const UNSTEADY = /\b(select|random|gen_random_uuid|nextval|current_setting|current_user|session_user)\b/i;

/** The concerns that change their columns in rows which the call has not targeted. */
const SHIFTING = ['counter', 'position', 'rank'];

/** Refuses a condition whose answer can change without a helper's write to the row, since no count could follow that. */
export function filterOf(model: Model, where: SQL, refuse: (problem: string) => never): Filter {
  if (!is(where, SQL)) refuse('takes a condition in where, such as eq(comments.approved, true).');
  const { sql: text, params } = new PgDialect().sqlToQuery(where);
  const literals = Array.from(text.matchAll(/'((?:[^']|'')*)'/g), ([, literal]) => literal);
  const named = text.replace(/'(?:[^']|'')*'/g, "''");
  const code = named.replace(/"[^"]*"/g, '""');
  // By name, so that a column in raw SQL counts too.
  const names = named.replace(/"[^"]*"\./g, '').matchAll(/"([^"]*)"|[\p{L}\d_]+/gu);
  const words = new Set(Array.from(names, ([word, quoted]) => plain(quoted ?? word)));
  const all = Object.keys(model.columns);
  const keys = all.filter((key) => words.has(plain(model.columns[key]!.name)));
  const columns = model.columnsAt(keys).map(describeColumn);

  const hasTime = columns.some(({ kind }) => kind === 'timestamp' || kind === 'date');
  if (CLOCK.test(code) || (hasTime && [...literals, ...params].some((value) => TIME_WORD.test(String(value)))))
    refuse('cannot count by a condition that reads the clock. Use one on stored values, such as isNotNull(column).');
  const tables = Array.from(named.matchAll(/"([^"]*)"\."[^"]*"(?!\.)/g), ([, table]) => table);
  if (UNSTEADY.test(code) || tables.some((table) => table !== model.name))
    refuse(`takes a condition on the columns of ${model.name} alone. Store what it needs in one of them.`);
  const shifting = model.concerns.filter(({ name }) => SHIFTING.includes(name)).flatMap((c) => Object.values(c.keys));
  const moving = keys.find((key) => shifting.includes(key) || key in model.onUpdateColumns);
  if (moving) refuse(`cannot count by ${moving}, which changes along with other rows. Use another column.`);
  // A generated column may follow from any other.
  return { where, keys: columns.some(({ generated }) => generated) ? all : keys };
}

/** With 0.45's `casing` option a column does not know its own SQL name. */
function plain(name: string): string {
  return name.replaceAll('_', '').toLowerCase();
}

/** Which versions of a write's rows meet its counters' conditions. The database decides, as it does in a recount. */
export class Matches {
  private readonly met = new WeakMap<Values, Filter[]>();
  private readonly filters: Filter[];
  private readonly child: Model;

  constructor(counters: readonly { child: Model; filter: Filter | undefined }[]) {
    this.filters = counters.flatMap(({ filter }) => filter ?? []);
    this.child = counters[0]!.child;
    if (this.filters.length > 0 && keysOf(this.child.table).primary.length === 0)
      throw new ConfigError(`${this.child.name}: withCounter({ where }) needs a primary key. Add idColumn().`);
  }

  /** Asks about rows that are locked, and stored as they are given. */
  async read(tx: Transaction, rows: readonly Values[]): Promise<void> {
    const { filters } = this;
    if (filters.length === 0 || rows.length === 0) return;
    const { table, columns } = this.child;
    const primary = keysOf(table).primary.map((key) => ({ key, column: columns[key]!, ...codecOf(columns[key]!) }));
    const cells = flatSql.cells(primary);
    const arrays = primary.map(({ key, toText }) => textArray(rows.map((row) => toText(row[key]) ?? null)));
    const isRow = primary.map(({ column, fromText }, index) => sql`${column} = ${fromText(cells[index]!)}`);
    const answers = filters.map(({ where }) => sql`((${where}) is true)::int`);
    // Drizzle writes an array as `(a, b)`.
    const source = sql`unnest${arrays} with ordinality as "~"${[...cells, sql`"~at"`]} join ${table} on ${sql.join(isRow, sql` and `)}`;
    const fields = { at: sql`"~at"`.mapWith(Number), answers: sql<string>`concat${answers}` };
    for (const { at, answers } of await uncached(tx.select(fields).from(source))) {
      const met = filters.filter((_, index) => answers[index] === '1');
      this.met.set(rows[at - 1]!, met);
    }
  }

  has(filter: Filter | undefined, row: Values): boolean {
    return !filter || this.met.get(row)?.includes(filter) === true;
  }
}
