import { count, is, or, SQL, sql } from 'drizzle-orm';
import { integer, PgColumn, type PgTable } from 'drizzle-orm/pg-core';
import {
  type AppliedToTable,
  adjustColumn,
  allOf,
  type Builder,
  type Changed,
  type ColumnOptions,
  type ColumnSet,
  ConfigError,
  changeRows,
  type Database,
  type DefaultedBuilder,
  defineConcern,
  describeColumn,
  type Finding,
  type Having,
  type IntegerBuilder,
  linkOf,
  lockTogether,
  modelOf,
  type NotNullBuilder,
  type Roles,
  type RowChange,
  type RowOf,
  type Tag,
  type Target,
  uncached,
  type Values,
  type VerbOptions,
} from '../../toolkit/index.js';
import { type Filter, filterOf } from './filter.js';
import { keepingToOwnParents } from './own-parents.js';
import { type Counter, changeSteps, createSteps } from './steps.js';

export interface CounterOptions {
  /** Counts only the children that meet this condition on their own columns. It must not read the clock. */
  where?: SQL | undefined;
  /** A change of the count sets the parent's `updatedAt`, and raises its `version`. */
  touch?: boolean;
}

/** One call of `withCounter`. */
interface Source {
  table: PgTable;
  key: string;
  counter: PgColumn;
  filter: Filter | undefined;
  touch: boolean;
}

type CounterColumn = AppliedToTable<{ count: Builder }>;

/** What each counter column counts. */
function sources(): WeakMap<PgColumn, Source> {
  return counting.shared('sources', () => new WeakMap());
}

const counting = /* @__PURE__ */ defineConcern({
  name: 'counter',
  label: 'counterColumn',
  guarded: true,
  multiple: true,
  events: ['recount'],
  readOnly: true,
  columns: () => ({ count: integer().notNull().default(0) }),
  accepts: { count: ['integer'] },
  prepare: (builder) => (describeColumn(builder).hasDefault ? builder : adjustColumn(builder, { onInsert: () => 0 })),
  validate({ keys }, values, event) {
    const value = values[keys.count];
    const isAllowed = value === undefined || (event === 'create' && String(value) === '0');
    return isAllowed ? [] : [{ field: keys.count, message: 'is a counter and cannot be set' }];
  },
  tables({ columns }): PgTable[] {
    const source = sources().get(columns.count);
    return source ? [source.table] : [];
  },
  async diagnose(self, db): Promise<Finding[]> {
    if (!sources().has(self.columns.count)) {
      return [
        { code: 'unused_counter', problem: `${self.keys.count} counts nothing.`, fix: 'Call withCounter() for it.' },
      ];
    }
    const [wrong] = await uncached(db.select({ rows: count() }).from(self.table).where(isWrong(self)));
    const problem = `${self.keys.count} is wrong in ${wrong?.rows} of the rows.`;
    return wrong?.rows ? [{ code: 'wrong_count', problem, fix: 'Run recount(db, table, allRows).' }] : [];
  },
});

/** The child's side. One of a table's instances acts for all, so that one statement reads all the parents. */
const counted = /* @__PURE__ */ defineConcern({
  name: 'counted',
  label: 'withCounter',
  multiple: true,
  options: {
    table: undefined,
    key: undefined,
    counter: undefined,
    filter: undefined,
    touch: false,
  } as unknown as Source,
  references: ({ key }) => ({ key }),
  tables: ({ options }) => [modelOf(options.counter).table],
  parents: ({ options }) => [modelOf(options.counter).table],
  create(self, write) {
    const counters = countersLedBy(self);
    return counters.length > 0
      ? keepingToOwnParents(createSteps(counters, write), counters, write, (row: Values) => [undefined, row])
      : undefined;
  },
  update(self, write) {
    const counters = countersLedBy(self).filter(({ from, filter }) =>
      write.touches(...from, ...self.model.liveKeys, ...(filter?.keys ?? [])),
    );
    return counters.length > 0
      ? keepingToOwnParents(changeSteps(counters, write, write.set), counters, write, versionsOf)
      : undefined;
  },
  delete(self, write) {
    const counters = countersLedBy(self);
    return counters.length > 0
      ? keepingToOwnParents(changeSteps(counters, write), counters, write, versionsOf)
      : undefined;
  },
});

function versionsOf({ before, after }: RowChange): [Values, Values | undefined] {
  return [before, after];
}

function counterOf({ table, key, counter, filter, touch }: Source): Counter {
  const parent = modelOf(counter);
  const link = linkOf(modelOf(table), key, parent);
  if (link) return { ...link, key: parent.keyOf(counter)!, filter, touch };
  throw new ConfigError(
    `${modelOf(table).name}: withCounter() cannot tell which row of ${parent.name} ${key} means. Add a foreign key.`,
  );
}

/** The table's counters, for the instance that acts for all. The others get none. */
function countersLedBy(self: AppliedToTable<Roles, Source>): Counter[] {
  const all = counted.allOn(self.table);
  if (all.at(-1)?.options !== self.options) return [];
  // A counter that is declared again, as when a dev server reloads a module, goes by its latest options.
  const nameOf = ({ counter }: Source): string => `${modelOf(counter).qualifiedName} ${counter.name}`;
  return [...new Map(all.map(({ options }) => [nameOf(options), options])).values()].map(counterOf);
}

/**
 * `count`: the number of a row's live children, which `withCounter` keeps. A table may have several.
 *
 * @example pgTable('posts', { ...idColumn(), ...counterColumn({ key: 'commentsCount' }) });
 */
export function counterColumn<TKey extends string = 'count', TColumn extends Builder = NotNullBuilder<IntegerBuilder>>(
  options?: ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, DefaultedBuilder<TColumn>, Tag<'counter', 'recount'>> {
  return counting.columnsAs(options);
}

/**
 * Makes the helpers that write to the table keep `counter` exact in the parent that `key` refers to, and returns the
 * table. A row whose `key` is NULL counts nowhere.
 *
 * @example withCounter(comments, 'postId', posts.approvedCount, { where: eq(comments.approved, true) });
 */
export function withCounter<TTable extends PgTable>(
  table: TTable,
  key: NoInfer<keyof RowOf<TTable> & string>,
  counter: PgColumn,
  options: CounterOptions = {},
): TTable {
  const refuse = (problem: string): never => {
    throw new ConfigError(`${modelOf(table).name}: withCounter() ${problem}`);
  };
  if (typeof key !== 'string') refuse('takes the key of the column that refers to the parent.');
  if (
    !is(counter, PgColumn) ||
    !counting.allOn(modelOf(counter).table).some(({ columns }) => columns.count === counter)
  ) {
    refuse("takes a column from the parent's counterColumn().");
  }
  if (typeof options !== 'object' || is(options, SQL)) refuse('takes an object of options, such as { where }.');
  const { where, touch = false, ...others } = options ?? {};
  for (const name of Object.keys(others)) refuse(`has no option "${name}". Use: where, touch.`);
  const filter = where === undefined ? undefined : filterOf(modelOf(table), where, refuse);
  const source = { table, key, counter, filter, touch };
  const known = sources().get(counter);
  // By name, since a module that is loaded again makes a new table.
  if (known && (known.key !== key || modelOf(known.table).qualifiedName !== modelOf(table).qualifiedName))
    refuse(`has been called for ${counter.name} already. Add another counterColumn().`);
  counted.attach(table, source);
  sources().set(counter, source);
  return table;
}

/** The true count of a parent's live children. */
function actual({ columns, keys, refuse }: CounterColumn): SQL {
  const source =
    sources().get(columns.count) ?? refuse(`has nothing to count in ${keys.count}. Call withCounter() for it.`);
  const counter = counterOf(source);
  return sql`(select count(*) ${counter.children(allOf(...counter.child.live, counter.filter?.where))})`;
}

function isWrong(self: CounterColumn): SQL {
  return sql`${self.columns.count} is distinct from ${actual(self)}`;
}

/**
 * Counts the children of the targeted parents again, deleted parents too, and resolves to those whose count was wrong.
 *
 * @example await recount(db, posts, allRows);
 */
export async function recount<T extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: Having<T, 'counter'>,
  target: Target<NoInfer<T>>,
  options?: VerbOptions<TReturning>,
): Promise<Changed<T, TReturning>> {
  const all = counting.allOn(table);
  const { model } = all[0] ?? counting.onTable(table);
  return changeRows<T, TReturning>(
    db,
    table,
    target,
    {
      event: 'recount',
      withDeleted: true,
      touch: false,
      set: Object.fromEntries(all.map((self) => [self.keys.count, actual(self)])),
      where: or(...all.map(isWrong)),
      // A statement of its own: the count has to be younger than the lock, which every writer of a child holds.
      steps: ({ reach }) => ({ lock: lockTogether(() => [{ table: model.table, wanted: reach }]) }),
    },
    options,
  );
}
