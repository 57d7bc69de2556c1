import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import { type PgDialect, type PgTable, QueryBuilder } from 'drizzle-orm/pg-core';
import { nameOf } from '../tables.js';
import { adopt, checked } from './check.js';
import { seal } from './chunks.js';
import type { Dialect, ScopedDialect, Source } from './internals.js';
import { SCOPE } from './rules.js';
import { outermost } from './select.js';
import { declared, isRelation, scopeOfSource, tagsOf, within } from './sources.js';

// Every method of a scoped database is in one of the three lists below. Any other is refused.

export interface Session {
  prepareQuery(...args: unknown[]): unknown;
}

type Method = (...args: unknown[]) => unknown;
type Query = SQLWrapper | ((builder: QueryBuilder) => SQLWrapper);

/** A database or transaction, or an application's wrapper around one. */
export interface Internals {
  dialect: Dialect;
  session: Session;
  query: Record<string, Record<string, Method> | undefined>;
  builders?: object;
  $primary?: Internals;
  $replica?: Internals;
  $replicas?: Internals[];
  select: Method;
  selectDistinct: Method;
  selectDistinctOn: Method;
  insert: Method;
  update: Method;
  delete: Method;
  with(...queries: unknown[]): Record<string, Method>;
  $with(alias: string, selection?: object): { as(query: Query): unknown };
  $count(source: Source, filter?: SQLWrapper): unknown;
  execute(query: SQLWrapper | string, ...rest: unknown[]): unknown;
  refreshMaterializedView(view: object): unknown;
  transaction(run: (tx: Internals) => unknown, config?: object): unknown;
}

export const STATE = Symbol('state');

export interface Scoped extends Internals {
  dialect: ScopedDialect;
  [STATE]: {
    plain: Internals;
    apply(db: Internals): Internals;
    transact(db: Internals, run: (tx: Internals) => unknown, config?: object): unknown;
    /** `db.query`, once it has been asked for, and the plain one that it stands for. */
    query?: { of: Internals['query']; scoped: Internals['query'] };
  };
}

const AUTHOR = Symbol('author');

/** A query that has not been sent. */
interface Built extends Partial<SQLWrapper> {
  dialect?: Partial<ScopedDialect>;
  /** 0.45's `$count` has its dialect here. */
  session?: { dialect?: object };
  /** In 1.0, the statement that values have been bound to. */
  prepared?: Built;
  [AUTHOR]?: ScopedDialect;
}

export const WRAPPED =
  'wraps a database in a way that no scope reaches. Scope the inner database, and wrap what scoped() gives.';

/**
 * A wrapper's method may be bound to the plain database, or build its query elsewhere. A builder has sent nothing yet,
 * and its dialect shows whether it will keep to the scope.
 */
function proved(built: unknown, name: string, { dialect }: Scoped): unknown {
  const own = (built as Built | undefined)?.dialect ?? (built as Built | undefined)?.session?.dialect;
  return own === dialect ? built : dialect.rules.refuse(`${name}() of this object ${WRAPPED}`);
}

function builder(name: 'select' | 'selectDistinct' | 'selectDistinctOn' | 'insert' | 'update' | 'delete'): Method {
  return function (this: Scoped, ...args) {
    return proved(this[STATE].plain[name]?.apply(this, args), name, this);
  };
}

/** A statement that is scoped already, so that it does not matter whose dialect turns it into text. */
function settled(statement: SQL, { dialect }: Scoped): SQL {
  return sql`${seal(checked(outermost(statement), dialect), dialect.rules)}`;
}

/** Marks a prepared statement or the result of `execute`, which has no dialect to tell a batch who wrote it. */
export function signed(query: unknown, { dialect }: { dialect: ScopedDialect }): unknown {
  if (typeof query === 'object' && query !== null) (query as Built)[AUTHOR] = dialect;
  return query;
}

/** `db.query`. A builder is made when it is first asked for, so the size of the schema costs nothing. */
function scopedBuilders(builders: Internals['query'], db: Scoped): Internals['query'] {
  const { dialect, session } = db;
  const made = new WeakMap<object, object>();
  return new Proxy(builders, {
    get(_, key: string) {
      const plain = builders[key];
      if (typeof plain?.findMany !== 'function') return plain;
      const finder = (name: string): PropertyDescriptor => ({
        value: (...args: unknown[]) => proved(plain[name]!.apply(own, args), name, db),
        // As on Drizzle's own, so that a test can spy on it.
        writable: true,
        configurable: true,
      });
      const own: object =
        made.get(plain) ??
        Object.create(plain, {
          dialect: { value: dialect },
          session: { value: session },
          findMany: finder('findMany'),
          findFirst: finder('findFirst'),
        });
      made.set(plain, own);
      return own;
    },
  });
}

/** What every driver has. */
export const methods: Partial<Internals> & ThisType<Scoped> = {
  // Each scoped database sets these four. Listed here, they are set without the slow trap of `guarded`.
  dialect: undefined as never,
  session: undefined as never,
  [STATE as never]: undefined,
  [SCOPE as never]: undefined,
  select: /* @__PURE__ */ builder('select'),
  selectDistinct: /* @__PURE__ */ builder('selectDistinct'),
  selectDistinctOn: /* @__PURE__ */ builder('selectDistinctOn'),
  insert: /* @__PURE__ */ builder('insert'),
  update: /* @__PURE__ */ builder('update'),
  delete: /* @__PURE__ */ builder('delete'),
  with(...queries) {
    const starts = Object.entries(this[STATE].plain.with.apply(this, queries));
    return Object.fromEntries(starts.map(([name, start]) => [name, (...args) => proved(start(...args), name, this)]));
  },
  get query() {
    const state = this[STATE];
    const of = state.plain.query;
    if (!state.query || state.query.of !== of) state.query = { of, scoped: scopedBuilders(of, this) };
    return state.query.scoped;
  },
  $with(alias, selection) {
    const { dialect } = this;
    const { as } = new QueryBuilder(dialect as unknown as PgDialect).$with(alias, selection as never);
    return { as: (query) => as((typeof query === 'function' ? query : adopt(query, dialect)) as never) };
  },
  $count(source, filter) {
    const { dialect } = this;
    const { $count } = this[STATE].plain;
    if (!isRelation(source)) return proved($count.call(this, source, filter), '$count', this);
    const where = filter as SQL | undefined;
    // Worked out late, so that a refusal comes where other queries give theirs.
    const getSQL = (): SQL =>
      within(where, [scopeOfSource(source, tagsOf([where]), dialect.rules)], dialect.rules) ?? sql`true`;
    return proved($count.call(this, declared(source, dialect), { getSQL }), '$count', this);
  },
  execute(query, ...rest) {
    const statement = typeof query === 'string' ? query : settled(query.getSQL(), this);
    return signed(this[STATE].plain.execute.call(this, statement, ...rest), this);
  },
  // It shows the caller no rows.
  refreshMaterializedView(view) {
    return this[STATE].plain.refreshMaterializedView(view);
  },
  transaction(run, config) {
    const { plain, apply, transact } = this[STATE];
    return transact(plain, (tx) => run(apply(tx)), config);
  },
};

/** Takes the driver's own method, and the caller's arguments. */
type DriverMethod = (db: Scoped, method: Method, args: unknown[]) => unknown;

/** Each query is sent as its own database wrote it, so that one has to be within this scope. */
const several: DriverMethod = async (db, method, [queries, ...rest]) => {
  const { rules } = db.dialect;
  const given = [...(queries as Built[])];
  for (const query of given) {
    const author = (query[AUTHOR] ?? query.prepared?.[AUTHOR] ?? query.dialect)?.rules;
    if (author === rules) continue;
    // Rules learn which tables they have scoped when the SQL is built.
    query.getSQL?.();
    if (!author || !rules.admits(author))
      rules.refuse('A batch holds a query that is not within this scope. Build each one with this database.');
  }
  return method.call(db, given, ...rest);
};

/** The driver writes these statements itself, and has no place for a condition. */
const bulk: DriverMethod = async (db, method, args) => {
  const { rules } = db.dialect;
  const table = args[0] as PgTable;
  if (rules.condition(table, []) || rules.filler(table))
    rules.refuse(`${nameOf(table)}: a bulk method cannot be scoped. Use createRows or updateRows, or unscoped(db).`);
  return method.apply(db, args);
};

/** What only some drivers have. */
export const driverMethods: Readonly<Record<string, DriverMethod>> = {
  batch: several,
  pipeline: several,
  parallel: several,
  bulkInsert: bulk,
  bulkUpdate: bulk,
  call(db, method, [procedure, ...rest]) {
    const plain = procedure as { getCallSQL(args: unknown): SQL };
    const getCallSQL = (args: unknown): SQL => settled(plain.getCallSQL(args), db);
    return signed(method.call(db, Object.create(plain, { getCallSQL: { value: getCallSQL } }), ...rest), db);
  },
  $withAuth(db, method, args) {
    const { plain, apply } = db[STATE];
    // 0.45 leaves the token on `this`, which must not be the database that all requests share.
    return apply(method.apply(Object.create(plain), args) as Internals);
  },
};

/** What reaches no row. 1.0 makes its builders with the last four, and `$client` is a function on some drivers. */
export const harmless: readonly string[] = [
  '$client',
  'rollback',
  'setTransaction',
  'getTransactionConfigSQL',
  'buildSelect',
  'buildInsert',
  'buildUpdate',
  'buildDelete',
];

function refusal(name: string, method: Method, { dialect }: Scoped): Method {
  const fix = `Call it on unscoped(db), or add it to what scoped() gives.`;
  const refuse = (): never => dialect.rules.refuse(`${name}() is not a method that a scope is known to reach. ${fix}`);
  return Reflect.get(method, Symbol.toStringTag) === 'AsyncFunction' ? async () => refuse() : refuse;
}

/** The plain database as the end of a scoped one's prototype chain. It gives its data, and no method unchecked. */
export function guarded(plain: Internals): object {
  return new Proxy(Object.create(plain), {
    get(_, key, db: Scoped) {
      const value = Reflect.get(plain, key, db);
      if (typeof value !== 'function' || typeof key === 'symbol') return value;
      if (harmless.includes(key) || key in Object.prototype) return value;
      const known = driverMethods[key];
      return known ? (...args: unknown[]) => known(db, value, args) : refusal(key, value, db);
    },
    // The `set` trap of an application's Proxy could write to the plain database.
    set: (_, key, value, db) =>
      Reflect.defineProperty(db, key, { value, writable: true, enumerable: true, configurable: true }),
  });
}
