import type { PgTransactionConfig } from 'drizzle-orm/pg-core';
import { isTransaction, type Session, sessionOf, type Transaction } from './database.js';

/** Runs Drizzle's own transaction with this in place of the driver's client. */
type Through<T> = (client: object) => Promise<T>;

/** The driver's client, where it is one connection: a `Client`, one that a pool has lent out, or PGlite. */
export function loneClientOf(db: Transaction): object | undefined {
  const { client, kind } = sessionOf(db);
  if (!client) return undefined;
  // The pool of `drizzle-orm/postgres` has a `release` too, and its connections have none.
  if (kind === 'PostgresSession') return 'acquire' in client ? undefined : client;
  return kind === 'PgliteSession' || 'connectionParameters' in client || 'release' in client ? client : undefined;
}

/**
 * `db.transaction`, but a lost connection is only ever an error. Left alone it ends the process on three drivers.
 * The database and the driver's client stay as they were.
 */
export function transact<T>(
  db: Transaction,
  work: (tx: Transaction) => Promise<T>,
  config?: PgTransactionConfig,
): Promise<T> {
  const { session } = db as unknown as { session: Session };
  if (isTransaction(db)) return savepoint(db, work, config);
  const through: Through<T> = (client) =>
    derive(db, { session: derive(session, { client }) }).transaction(work, config);
  const { client, kind } = sessionOf(db);
  if ((kind === 'NodePgSession' || kind === 'NeonSession') && 'totalCount' in client!)
    return onPool(client as never, through);
  if (kind === 'PostgresJsSession') return onPostgresJs(client as PostgresJs, through);
  return db.transaction(work, config);
}

const OWN: unique symbol = Symbol.for('drizzle-concerns.transaction');

type Replaced = Transaction & { [OWN]?: Transaction['transaction'] };

/** Gives a transaction another `transaction` method, which may lead to `transact`. That still finds Drizzle's own. */
export function replaceTransaction(tx: Replaced, method: Transaction['transaction']): void {
  tx[OWN] ??= tx.transaction;
  tx.transaction = method;
}

/**
 * A savepoint that is always released. Each one that stays keeps a lock once anything is written in it, and some
 * thousands fill the server's lock table. No driver releases one that it has rolled back to, and postgres.js none at all.
 */
async function savepoint<T>(
  tx: Transaction,
  work: (tx: Transaction) => Promise<T>,
  config?: PgTransactionConfig,
): Promise<T> {
  // These drivers keep their savepoints' names to themselves. Releasing one of ours around theirs releases both.
  const { client, kind = '' } = sessionOf(tx);
  const wraps = /^(Postgres|BunSQL)/.test(kind);
  const name = wraps ? 'drizzle_concerns' : `sp${(tx as Transaction & { nestedIndex: number }).nestedIndex + 1}`;
  const release = async (): Promise<unknown> => tx.execute(`release savepoint ${name}`);
  // postgres.js sends ours and its own in one trip. Where ours fails, so does the other, which reports it.
  if (kind === 'PostgresJsSession') (client as PostgresJs).unsafe(`savepoint ${name}`).catch(ignore);
  else if (wraps) await tx.execute(`savepoint ${name}`);
  let result: T;
  try {
    result = (await ((tx as Replaced)[OWN] ?? tx.transaction).call(tx, work, config)) as T;
  } catch (error) {
    // postgres.js never answers a statement that is sent to a failing socket.
    if (!isSocketError(error)) await release().catch(ignore);
    throw error;
  }
  if (wraps) await release();
  return result;
}

function derive<T extends object>(base: T, own: object): T {
  return Object.create(base, Object.getOwnPropertyDescriptors(own));
}

function ignore(): void {}

interface PoolClient {
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
  release(destroy?: unknown): void;
}

/** Drizzle 0.45 does not listen for the errors of a node-postgres or Neon connection, and keeps it for ever if `begin` fails. */
async function onPool<T>(pool: { connect(): Promise<PoolClient> }, through: Through<T>): Promise<T> {
  let release: PoolClient['release'] | undefined;
  async function connect(): Promise<PoolClient> {
    const client = await pool.connect();
    const giveBack = client.release;
    client.on('error', ignore);
    client.release = release = (destroy) => {
      release = undefined;
      client.off('error', ignore);
      giveBack(destroy);
    };
    return client;
  }
  try {
    return await through(derive(pool, { connect }));
  } finally {
    release?.(true);
  }
}

type Scope = (client: PostgresJs) => Promise<unknown>;

interface PostgresJs {
  begin(scope: Scope): Promise<unknown>;
  savepoint(scope: Scope): Promise<unknown>;
  unsafe(...args: unknown[]): Promise<unknown>;
}

/**
 * postgres.js 3.4 rejects a transaction whose connection closes, but goes on sending its statements and its rollback.
 * On the closed socket that is an uncaught exception. Once the pool has reconnected, they run outside the transaction.
 * So from then on statements are refused, and the driver never hears that a scope has ended.
 */
function onPostgresJs<T>(pool: PostgresJs, through: Through<T>): Promise<T> {
  let lost: { error: unknown } | undefined;
  const savepoints = new Set<(error: unknown) => void>();

  function fence(client: PostgresJs): PostgresJs {
    const { unsafe, savepoint } = client;
    client.unsafe = (...args) => {
      if (lost) throw lost.error;
      return unsafe(...args);
    };
    client.savepoint = (scope) =>
      new Promise((resolve, reject) => {
        if (lost) throw lost.error;
        savepoints.add(reject);
        savepoint(fenced(scope))
          .then(resolve, reject)
          .finally(() => savepoints.delete(reject));
      });
    return client;
  }

  function fenced(scope: Scope): Scope {
    return async (client) => {
      try {
        return await scope(fence(client));
      } catch (error) {
        // A socket fails its query first, and closes before the next timer.
        if (!lost && isSocketError(error)) await new Promise((resolve) => setTimeout(resolve, 0));
        throw error;
      } finally {
        if (lost) await new Promise(ignore);
      }
    };
  }

  const begin: PostgresJs['begin'] = (scope) =>
    pool.begin(fenced(scope)).catch((error) => {
      lost = { error };
      for (const reject of savepoints) reject(error);
      throw error;
    });
  return through(derive(pool, { begin }));
}

function isSocketError(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return 'syscall' in error || (error as { code?: unknown }).code === 'CONNECTION_CLOSED' || isSocketError(error.cause);
}
