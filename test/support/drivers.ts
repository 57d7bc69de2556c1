import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js';
import { type ServerDriver, serverDriver, throughPgBouncer } from './environment.js';
import { startTap } from './wire.js';

/** One type stands for every driver's database, since tests use only what they have in common. */
export type Database = PostgresJsDatabase;
export type Row = Record<string, unknown>;

export interface Connection {
  db: Database;
  /** Sends SQL past Drizzle, unrecorded. Without `params`, `text` may hold several statements. */
  query(text: string, params?: unknown[]): Promise<Row[]>;
  close(): Promise<void>;
}

export interface ConnectOptions {
  driver?: ServerDriver;
  /** The size of the pool. */
  max?: number;
  /** Passed on to `drizzle()`. */
  config?: object;
  /** Hears each statement that `db` sends. */
  onStatement?(text: string): void;
}

/** Opens a pool, by default with the driver that `TEST_DRIVER` names. */
export function connect(url: string, options: ConnectOptions = {}): Promise<Connection> {
  const settings = { driver: serverDriver, max: 20, config: {}, onStatement: () => {}, ...options };
  const { driver } = settings;
  if (driver === 'postgres' || driver === 'postgres4') return connectPostgresJs(url, settings);
  return driver === 'pg' ? connectNodePostgres(url, settings) : connectThroughTap(url, OPENERS[driver], settings);
}

async function connectPostgresJs(url: string, options: Required<ConnectOptions>): Promise<Connection> {
  const { driver, max, config, onStatement } = options;
  const { default: postgres }: { default: typeof import('postgres') } = await import(/* @vite-ignore */ driver);
  const { drizzle } = await import('drizzle-orm/postgres-js');
  const common = { max, prepare: !throughPgBouncer, onnotice: () => {} };
  const client = postgres(url, {
    ...common,
    debug: (_connection, text) => {
      const isDriversOwn = text.includes('typarray') && text.includes('pg_catalog.pg_type');
      if (!isDriversOwn) onStatement(text.trim());
    },
  });
  // Drizzle replaces the parsers of the client that it is given.
  const plain = postgres(url, common);
  return {
    db: drizzle({ client, ...config }),
    query: async (text, params) => {
      const result: unknown[] = await plain.unsafe(text, params as never[]);
      return [...(Array.isArray(result[0]) ? (result.at(-1) as unknown[]) : result)] as Row[];
    },
    close: async () => {
      await Promise.all([client.end({ timeout: 1 }), plain.end({ timeout: 1 })]);
    },
  };
}

async function connectNodePostgres(url: string, options: Required<ConnectOptions>): Promise<Connection> {
  const { max, config, onStatement } = options;
  const { default: pg } = await import('pg');
  const { drizzle } = await import('drizzle-orm/node-postgres');
  const openPool = (): InstanceType<typeof pg.Pool> =>
    // A killed connection also emits an event, which ends the process if nobody listens.
    new pg.Pool({ connectionString: url, max, idleTimeoutMillis: 0 })
      .on('error', () => {})
      .on('connect', (connection) => connection.on('error', () => {}));

  const client = openPool().on('connect', (connection) => {
    const send = connection.query.bind(connection) as (...args: unknown[]) => unknown;
    Object.assign(connection, {
      query: (query: string | { text: string }, ...rest: unknown[]) => {
        onStatement((typeof query === 'string' ? query : query.text).trim());
        return send(query, ...rest);
      },
    });
  });
  const plain = openPool();
  return {
    db: drizzle({ client, ...config }) as unknown as Database,
    query: async (text, params) => [await plain.query(text, params)].flat().at(-1)!.rows,
    close: async () => {
      await Promise.all([client.end(), plain.end()]);
    },
  };
}

/** Sets a driver up as its manual does. */
type Opener = (url: string, max: number, config: object) => Promise<{ db: unknown; close(): unknown }>;

/** Imports a module that exists in one runtime or one version of Drizzle only, which a literal `import` cannot. */
export const load = (name: string) => import(/* @vite-ignore */ name);

const OPENERS = {
  async 'pg-client'(url, _max, config) {
    const [{ default: pg }, { drizzle }] = await Promise.all([import('pg'), import('drizzle-orm/node-postgres')]);
    const client = new pg.Client(url).on('error', () => {});
    await client.connect();
    return { db: drizzle({ client, ...config }), close: () => client.end() };
  },
  async drizzle(url, max, config) {
    const { drizzle } = await load('drizzle-orm/postgres');
    const db = drizzle({ connection: { url, max }, ...config });
    return { db, close: () => db.$client.end() };
  },
  async 'bun-sql'(url, max, config) {
    const { drizzle } = await load('drizzle-orm/bun-sql');
    const db = drizzle({ connection: { url, max }, ...config });
    return { db, close: () => db.$client.close({ timeout: 1 }) };
  },
  async 'neon-serverless'(url, max, config) {
    const proxy = await (await import('./neon.js')).startNeonWebSocket(url);
    const { drizzle } = await import('drizzle-orm/neon-serverless');
    const db = drizzle({ connection: { connectionString: proxy.url, max }, ...config });
    db.$client.on('error', () => {});
    return { db, close: () => db.$client.end().then(proxy.stop) };
  },
  async 'neon-http'(url, _max, config) {
    const proxy = await (await import('./neon.js')).startNeonHttp(url);
    const { drizzle } = await import('drizzle-orm/neon-http');
    return { db: drizzle({ connection: proxy.url, ...config }), close: proxy.stop };
  },
} satisfies Partial<Record<ServerDriver, Opener>>;

async function connectThroughTap(url: string, open: Opener, options: Required<ConnectOptions>): Promise<Connection> {
  const tap = await startTap(url, options.onStatement);
  const { db, close } = await open(tap.url, options.max, options.config);
  const plain = await connectNodePostgres(url, options);
  return {
    db: db as Database,
    query: plain.query,
    close: async () => {
      await Promise.all([close(), plain.close()]);
      await tap.stop();
    },
  };
}
