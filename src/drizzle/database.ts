import { entityKind, type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTransactionConfig, withReplicas } from 'drizzle-orm/pg-core';

type Method = (...args: never[]) => unknown;

/** A Drizzle database or transaction for PostgreSQL, on any driver. */
export interface Database {
  select: Method;
  selectDistinctOn: Method;
  insert: Method;
  update: Method;
  delete: Method;
  transaction: Method;
}

// The base class is `PgDatabase` in 0.45 and `PgAsyncDatabase` in 1.0; `withReplicas` takes the right one in each.
type Queries = Pick<
  Parameters<typeof withReplicas>[0],
  | '$count'
  | '$with'
  | 'delete'
  | 'execute'
  | 'insert'
  | 'select'
  | 'selectDistinct'
  | 'selectDistinctOn'
  | 'update'
  | 'with'
>;

/** The database as hooks and a concern's steps get it: Drizzle's query builders, with the driver left open. */
export interface Transaction extends Queries {
  transaction<T>(run: (tx: Transaction) => Promise<T>, config?: PgTransactionConfig): Promise<T>;
}

export function queriesOf(db: Database): Transaction {
  return db as Transaction;
}

export function isTransaction(db: Database): boolean {
  // Read, not asked for with `in`, which a Proxy may leave unanswered.
  return (db as { rollback?: unknown }).rollback !== undefined;
}

/**
 * What a database or transaction has in common with its wrappers, and with no other. One Proxy may stand for another
 * transaction in each request. Anything else, such as a driver's client, stands for itself.
 */
export function innermostOf(db: object): object {
  return (db as { _?: object })._ ?? db;
}

/** The same database, which `innermostOf` tells from the original. */
export function twinOf(db: Transaction): Transaction {
  return Object.create(db, { _: { value: { ...innermostOf(db) } } });
}

/** The database that takes writes: the primary where `withReplicas` is in use. */
export function primaryOf(db: Database): Transaction {
  return queriesOf((db as { $primary?: Database }).$primary ?? db);
}

/** Keeps a select away from 0.45's query cache. Every read that a write depends on goes through this. */
export function uncached<TQuery>(query: TQuery): TQuery {
  (query as { $withCache?(enabled: false): unknown }).$withCache?.(false);
  return query;
}

/** Runs `select <fields>` with no table, and gives the one row. */
export async function selectValues<TFields extends Record<string, SQL>>(
  db: Database,
  fields: TFields,
): Promise<{ [K in keyof TFields]: TFields[K]['_']['type'] }> {
  const [row] = await uncached(
    queriesOf(db)
      .select(fields as Record<string, SQL>)
      .from(sql`(select) as one`),
  );
  return row as never;
}

/** An insert, update or delete that has not run yet. */
export interface Mutation extends PromiseLike<unknown> {
  returning(fields?: Record<string, PgColumn | SQL>): PromiseLike<Record<string, unknown>[]>;
}

export function asMutation(query: object): Mutation {
  return query as Mutation;
}

export interface Session {
  constructor: { [entityKind]?: string };
  client: object;
}

/** The driver's client, and the name of the class of Drizzle's session, which tells the drivers apart. */
export function sessionOf(db: Database): { client: object | undefined; kind: string | undefined } {
  const { session } = db as { session?: Session };
  return { client: session?.client, kind: session?.constructor[entityKind] };
}

const COUNT_FIELDS: Readonly<Record<string, string>> = {
  BunSQLSession: 'count',
  NeonHttpSession: 'rowCount',
  NeonSession: 'rowCount',
  NodePgSession: 'rowCount',
  PgliteSession: 'affectedRows',
  PostgresJsSession: 'count',
  PostgresSession: 'rowCount',
};

/** Runs a mutation and gives the number of rows that it reached. Other drivers may not say, so their rows are counted. */
export async function countChanged(db: Database, mutation: Mutation): Promise<number> {
  const field = COUNT_FIELDS[sessionOf(db).kind!];
  if (!field) return (await mutation.returning({ one: sql`1` })).length;
  return Number(((await mutation) as Record<string, unknown>)[field]);
}
