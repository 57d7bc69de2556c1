import { getTableName, type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { type Model, modelOf } from '../../core/concern/model.js';
import { ConfigError } from '../../core/errors.js';
import { visibleRows } from '../../core/scope/scope.js';
import { allOf } from '../../core/values/condition.js';
import { commas } from '../../core/values/fragments.js';
import type { Database } from '../../drizzle/database.js';
import type { Node } from '../../drizzle/relations/graph.js';
import { aliasOf } from '../../drizzle/relations/internals.js';
import { sealBuilder } from '../../drizzle/scoping/chunks.js';
import type { Expression } from '../../drizzle/select.js';
import { type Columns, nameOf, schemaOf } from '../../drizzle/tables.js';
import { naturalOrder } from '../sort/order.js';
import { checkShown, type Refuse, type Step, stepTo } from './steps.js';

/** A step between two aliases. */
interface Hop {
  step: Step;
  from: PgTable;
  to: PgTable;
  junction: PgTable | undefined;
}

/** The columns of relations that a list's filters and sort name, as in `author.name`. */
export interface Paths {
  readonly columns: Columns;
  /** Starts on the statement for one request. */
  reach(db: Database): Reach;
}

export interface Reach {
  /** A filter's condition, as one on the list's own rows. */
  filter(name: string, condition: SQL): SQL;
  sortBy(expression: Expression): void;
  /** The lateral subqueries to left-join for all that has been asked so far. None gives more than one row. */
  joins(): SQL[];
}

export function isPath({ columns }: Model, name: string): boolean {
  return name.includes('.') && !Object.hasOwn(columns, name);
}

function declared(table: PgTable): SQL {
  const names = [schemaOf(table), nameOf(table)].flatMap((name) => (name ? sql.identifier(name) : []));
  return sql`${sql.join(names, sql`.`)} ${sql.identifier(getTableName(table))}`;
}

/** `from ... where ...` for the visible rows at the end of the hops. */
function rowsOf(db: Database, hops: readonly Hop[], condition?: SQL): SQL {
  const tables = hops.flatMap(({ to, junction }) => (junction ? [junction, to] : [to]));
  const ties = hops.flatMap(({ step, from, to, junction }) => step.relation.conditions(from, to, junction));
  const visible = tables.map((table) => visibleRows(db, modelOf(table), { shared: true }));
  return sql`from ${commas(tables.map(declared))} where ${allOf(...ties, ...visible, condition)}`;
}

/** Seals SQL that holds its tables' scopes, so that a scoped database does not refuse it for naming them. */
function alreadyScoped(condition: SQL): SQL {
  return sql`${sealBuilder(() => condition)}`;
}

/** Without a limit, PostgreSQL makes an ordinary join of it. */
function joinFor(db: Database, hop: Hop): SQL {
  const name = sql.identifier(getTableName(hop.to));
  const order = naturalOrder(hop.to);
  const first = sql`${order.length > 0 ? sql` order by ${commas(order)}` : undefined} limit 1`;
  return sql`(select ${name}.* ${rowsOf(db, [hop])}${hop.step.isUnique ? undefined : first}) as ${name}`;
}

function hopsOf(model: Model, root: Node, names: readonly string[], refuse: Refuse): Hop[] {
  const hops: Hop[] = [];
  for (const [at, name] of names.entries()) {
    const last = hops.at(-1);
    const step = stepTo(last?.step.relation.target ?? root, name, refuse);
    // Cursors are bound to these names. The depth comes first, since PostgreSQL cuts a name at 63 bytes.
    const label = `${at + 1}.${names.slice(0, at + 1).join('.')}`;
    const junction = step.junction && aliasOf(step.junction, `via ${label}`);
    hops.push({ step, from: last?.to ?? model.table, to: aliasOf(step.model.table, label), junction });
  }
  return hops;
}

export function compilePaths(model: Model, root: Node, filtered: readonly string[], sorted: readonly string[]): Paths {
  const columns: Record<string, PgColumn> = {};
  const routes = new Map<string | Expression, Hop[]>();
  for (const path of new Set([...filtered, ...sorted])) {
    const refuse: Refuse = (problem) => {
      throw new ConfigError(
        `${model.name}: the ${sorted.includes(path) ? 'sort field' : 'filter'} "${path}" ${problem}`,
      );
    };
    const names = path.split('.');
    const key = names.pop()!;
    const hops = hopsOf(model, root, names, refuse);
    const { step, to } = hops.at(-1)!;
    checkShown(step.model, key, refuse);
    if (sorted.includes(path) && hops.some(isToMany))
      refuse('has many values for one row. Sort by a to-one relation, or by a counter.');
    // A row may have no related row that can be seen, and then even a NOT NULL column is NULL.
    columns[path] = Object.create(modelOf(to).columns[key]!, { notNull: { value: false } });
    routes.set(path, hops).set(columns[path]!, hops);
  }

  function reach(db: Database): Reach {
    const joined = new Map<PgTable, Hop>();
    const join = (hops: readonly Hop[] = []): void => {
      for (const hop of hops) joined.set(hop.to, hop);
    };
    return {
      filter(name, condition) {
        const hops = routes.get(name) ?? [];
        const many = hops.findIndex(isToMany);
        join(many < 0 ? hops : hops.slice(0, many));
        return many < 0 ? condition : alreadyScoped(sql`exists (select ${rowsOf(db, hops.slice(many), condition)})`);
      },
      sortBy: (expression) => join(routes.get(expression)),
      joins: () => [...joined.values()].map((hop) => joinFor(db, hop)),
    };
  }
  return { columns, reach };
}

function isToMany({ step }: Hop): boolean {
  return step.relation.many;
}
