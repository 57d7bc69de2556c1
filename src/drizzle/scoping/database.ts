import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import { type PgDialect, QueryBuilder, withReplicas } from 'drizzle-orm/pg-core';
import type { Database } from '../database.js';
import { adopt } from './check.js';
import { scopedDialect } from './dialect.js';
import type { Dialect, ScopedDialect, Source } from './internals.js';
import type { Rules } from './rules.js';
import { declared, isRelation, scopeOfSource, tagsOf, within } from './sources.js';

interface Session {
  prepareQuery(...args: unknown[]): unknown;
}

type Query = SQLWrapper | ((builder: QueryBuilder) => SQLWrapper);

interface Internals {
  dialect: Dialect;
  session: Session;
  query: Record<string, object>;
  $primary?: Internals;
  $replica?: Internals;
  $replicas?: Internals[];
  select(): { dialect: Dialect; session: Session };
  $with(alias: string, selection?: object): { as(query: Query): unknown };
  $count(source: Source, filter?: SQLWrapper): unknown;
  refreshMaterializedView(view: object): unknown;
  transaction(run: (tx: Internals) => unknown, config?: object): unknown;
}

/** One scope: its rules, and the way to put it on the transactions and replicas that a database hands out. */
export interface Scoping {
  readonly rules: Rules;
  apply(db: Database): Database;
}

const STATE = Symbol('state');

interface Scoped extends Internals {
  dialect: ScopedDialect;
  [STATE]: { plain: Internals; apply(db: Internals): Internals };
}

const overrides: Partial<Internals> & ThisType<Scoped> = {
  get query() {
    const { dialect, session } = this;
    // A builder is made when it is asked for, so the size of the schema costs nothing.
    return new Proxy(this[STATE].plain.query, {
      get: (builders, key: string) =>
        Object.hasOwn(builders, key)
          ? Object.assign(Object.create(builders[key]!), { dialect, session })
          : builders[key],
    });
  },
  $with(alias, selection) {
    const { dialect } = this;
    const { as } = new QueryBuilder(dialect as unknown as PgDialect).$with(alias, selection as never);
    return { as: (query) => as((typeof query === 'function' ? query : adopt(query, dialect)) as never) };
  },
  $count(source, filter) {
    const { dialect } = this;
    const { $count } = this[STATE].plain;
    if (!isRelation(source)) return $count.call(this, source, filter);
    const where = filter as SQL | undefined;
    // Worked out late, so that a refusal comes where other queries give theirs.
    const getSQL = (): SQL =>
      within(where, [scopeOfSource(source, tagsOf([where]), dialect.rules)], dialect.rules) ?? sql`true`;
    return $count.call(this, declared(source, dialect), { getSQL });
  },
  // It shows the caller no rows.
  refreshMaterializedView(view) {
    return this[STATE].plain.refreshMaterializedView(view);
  },
  transaction(run, config) {
    const { plain, apply } = this[STATE];
    return plain.transaction((tx) => run(apply(tx)), config);
  },
};

/** 0.45 turns `$count` into text with the session's dialect, and has its query cache here. */
function sessionPrototype(plain: Session): object {
  return Object.assign(Object.create(plain), {
    prepareQuery(this: { dialect: ScopedDialect }, ...args: unknown[]): unknown {
      // Any other key of the cache holds the statement and its values, and with them the scope.
      if ((args[6] as { tag?: string } | undefined)?.tag !== undefined)
        this.dialect.rules.refuse('A cache tag would share one result between scopes. Use $withCache() without a tag.');
      return plain.prepareQuery(...args);
    },
  });
}

// All that does not depend on the rules is made once for each database, so a scope costs three small objects.
const prototypes = /* @__PURE__ */ new WeakMap<Internals, [database: object, session: object]>();

function derive(plain: Internals, rules: Rules, apply: (db: Internals) => Internals): Scoped {
  let known = prototypes.get(plain);
  if (!known) {
    known = [Object.create(plain, Object.getOwnPropertyDescriptors(overrides)), sessionPrototype(plain.session)];
    prototypes.set(plain, known);
  }
  const db: Scoped = Object.create(known[0]);
  const session = Object.create(known[1]);
  db.dialect = session.dialect = scopedDialect(plain.dialect, rules);
  db.session = session;
  db[STATE] = { plain, apply };
  return db;
}

/** A database of the same kind whose queries keep to the rules. `plain` is left as it was. */
export function scopedDatabase(db: Database, { rules, apply: applyTo }: Scoping): Database {
  const plain = db as unknown as Internals;
  const apply = applyTo as unknown as (db: Internals) => Internals;
  const { $primary, $replicas } = plain;
  if (!$primary || !$replicas) return derive(plain, rules, apply) as unknown as Database;

  const replica = (): Internals => {
    if ('$replica' in plain) return apply(plain.$replica!);
    // 0.45 keeps its choice to itself, but a builder shows where it would run.
    const { dialect, session } = plain.select();
    return apply(Object.assign(Object.create($primary), { dialect, session }));
  };
  const replicated = withReplicas(apply($primary) as never, $replicas.map(apply) as never, replica as never) as object;
  // 0.45 has copied only the scoped primary's own properties, and not those that it inherits, such as `$client`.
  return '$replica' in plain ? (replicated as Database) : Object.setPrototypeOf(replicated, plain);
}
