import type { SQL } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { type Database, primaryOf } from '../database.js';
import type { Values } from '../scoping/rules.js';
import { CONFLICT, type Config, type Statement, statementOf } from './statements.js';

/** Where a managed database's ordinary writes go. */
export interface Router {
  /** Whether no write to the table can need more than Drizzle's statement. It spares reading the builder. */
  ignores(table: PgTable): boolean;
  /** Runs a write that is awaited, or gives `undefined` where Drizzle's own statement does it all. */
  run(db: Database, statement: Statement): Promise<unknown> | undefined;
  /** Sends Drizzle's own statement. */
  send(db: Database, send: () => Promise<unknown>): Promise<unknown>;
  /** Throws unless Drizzle's own statement does it all. `how` names the way in which the write would be sent. */
  vet(db: Database, statement: Statement, how?: string): void;
}

type Kind = Statement['kind'];
type Method<TResult = unknown> = (...args: never[]) => TResult;

interface ConflictOptions {
  target?: PgColumn | PgColumn[];
  where?: SQL;
  targetWhere?: SQL;
  setWhere?: SQL;
  set: Values;
}

interface Builder {
  config: Config;
  execute(placeholders?: Values): Promise<unknown>;
  onConflictDoNothing(options?: ConflictOptions): Builder;
  onConflictDoUpdate(options: ConflictOptions): Builder;
}

type Starts = Record<Kind, Method<object>>;

interface Internals extends Starts {
  dialect: Record<(typeof BUILDS)[Kind], (config: Config) => SQL>;
  with: Method<Starts>;
  bulkInsert?(table: PgTable, rows: Values[], ...rest: unknown[]): Promise<unknown>;
  bulkUpdate?(table: PgTable, rows: Values[], ...rest: unknown[]): Promise<unknown>;
}

const BUILDS = { insert: 'buildInsertQuery', update: 'buildUpdateQuery', delete: 'buildDeleteQuery' } as const;
const KINDS: readonly Kind[] = ['insert', 'update', 'delete'];

/** The methods that lead from `db.insert(t)` and `db.update(t)` to a builder that can run. */
const FINISHERS = { insert: ['values', 'select'], update: ['set'] } as const;

/** The write that `execute` has found to need nothing, while its SQL is being built. */
let cleared: Config | undefined;

function keepConflicts(builder: Builder): void {
  const { onConflictDoNothing, onConflictDoUpdate, config } = builder;
  builder.onConflictDoNothing = (options) => {
    const target = options?.target && [options.target].flat();
    config[CONFLICT] = { target, targetWhere: target && options?.where };
    return onConflictDoNothing.call(builder, options);
  };
  builder.onConflictDoUpdate = (options) => {
    const { target = [], targetWhere, set, where, setWhere = where } = options;
    config[CONFLICT] = { target: [target].flat(), targetWhere, set: { ...set }, setWhere };
    return onConflictDoUpdate.call(builder, options);
  };
}

/** In 0.45 `execute` is a field of each builder, so it is replaced there and not on a prototype. */
function routed(builder: Builder, kind: Kind, db: Database, router: Router): Builder {
  const { execute, config } = builder;
  function own(placeholders: Values | undefined): Promise<unknown> {
    cleared = config;
    try {
      return execute.call(builder, placeholders);
    } finally {
      cleared = undefined;
    }
  }
  builder.execute = async (placeholders) =>
    (router.ignores(config.table) ? undefined : router.run(db, statementOf(kind, config, placeholders))) ??
    router.send(db, () => own(placeholders));
  if (kind === 'insert') keepConflicts(builder);
  return builder;
}

function routeStarts(starts: Starts, db: Database, router: Router): Starts {
  for (const kind of KINDS) {
    const start = starts[kind];
    starts[kind] = (...args) => {
      const first = start.apply(starts, args) as Builder & Record<'values' | 'select' | 'set', Method<Builder>>;
      if (kind === 'delete') return routed(first, kind, db, router);
      for (const name of FINISHERS[kind]) {
        const finish = first[name];
        first[name] = (...values) => routed(finish.apply(first, values), kind, db, router);
      }
      return first;
    };
  }
  return starts;
}

/** The driver writes these statements itself. */
function vetBulkMethods(own: Internals, db: Database, router: Router): void {
  for (const name of ['bulkInsert', 'bulkUpdate'] as const) {
    const method = own[name];
    if (!method) continue;
    own[name] = async (table, rows, ...rest) => {
      const statements =
        name === 'bulkInsert'
          ? [statementOf('insert', { table, values: rows })]
          : rows.map((set) => statementOf('update', { table, set }));
      for (const statement of statements) router.vet(db, statement, `${name}()`);
      return method.call(own, table, rows, ...rest);
    };
  }
}

/**
 * Hands the writes of a scoped database, which nobody else holds yet, to the router. Every other way to send a builder
 * goes through the dialect: `prepare`, `toSQL`, a CTE, a batch and `db.execute`. So that is where those are refused.
 */
export function routeWrites(db: Database, router: Router): void {
  // `withReplicas` passes each call on to a member, and those are routed.
  if (primaryOf(db) !== db) return;
  const own = db as unknown as Internals;
  const { dialect, with: withQueries } = own;
  routeStarts(own, db, router);
  own.with = (...queries) => routeStarts(withQueries.apply(own, queries), db, router);
  for (const kind of KINDS) {
    const build = dialect[BUILDS[kind]];
    dialect[BUILDS[kind]] = function (config) {
      if (config !== cleared && !router.ignores(config.table)) router.vet(db, statementOf(kind, config));
      return build.call(this, config);
    };
  }
  vetBulkMethods(own, db, router);
}
