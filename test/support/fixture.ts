import { afterAll, beforeAll, beforeEach, inject, vi } from 'vitest';
import type { SchemaExports } from '../../src/drizzle/kit.js';
import { RESET_DATABASE } from '../../src/testing/reset.js';
import { createDatabase, withDatabase } from './cluster.js';
import { type Connection, type ConnectOptions, connect, type Database } from './drivers.js';
import { databaseTimeZone } from './environment.js';
import { drizzleConfig, migration, type SchemaOptions } from './schema.js';

export interface FixtureOptions extends SchemaOptions {
  /** SQL to run before drizzle-kit's statements. */
  before?: string;
  /** SQL to run after them. */
  after?: string;
  /** `false` keeps the rows from one test to the next, for data that `beforeAll` loads. */
  reset?: boolean;
  /** `false` leaves it to `before` to create the tables. */
  migrate?: boolean;
}

export interface Fixture {
  db: Database;
  /** What `db` has sent since this test began, `begin`, `commit` and savepoints included. */
  statements: string[];
  /** Runs `action` and gives the statements that `db` sent meanwhile. */
  record(action: () => unknown): Promise<string[]>;
  query: Connection['query'];
  /** Empties the tables and restarts the sequences. */
  reset(): Promise<void>;
}

export interface ServerAddress {
  /** Through PgBouncer where `TEST_PGBOUNCER=1`. */
  url: string;
  directUrl: string;
}

/** Registers the hooks that open a database, apply the schema, empty it before each test and close it. */
export function useFixture<Extra extends object>(
  schema: SchemaExports,
  options: FixtureOptions,
  open: (options: ConnectOptions) => Promise<Connection & Extra>,
): Fixture & Extra {
  let connection: Connection | undefined;
  const statements: string[] = [];
  const fixture = {
    statements,
    async record(action) {
      const start = statements.length;
      await action();
      return statements.slice(start);
    },
    async reset() {
      await fixture.query(RESET_DATABASE);
    },
  } as Fixture;

  beforeAll(async () => {
    connection = await open({ config: drizzleConfig(schema, options), onStatement: (text) => statements.push(text) });
    Object.assign(fixture, connection);
    const created = options.migrate === false ? [] : await migration({}, schema, options.casing);
    for (const text of [options.before, ...created, options.after]) if (text) await connection.query(text);
  });
  beforeEach(async () => {
    if (options.reset !== false) await fixture.reset();
    statements.length = 0;
  });
  afterAll(async () => {
    // The next file runs in this same process.
    vi.useRealTimers();
    await connection?.close();
  });
  return fixture as Fixture & Extra;
}

/** Connects to a new database on this run's server. Closing drops it. */
export async function connectNewDatabase(options: ConnectOptions): Promise<Connection & ServerAddress> {
  const server = inject('server');
  if (!server) throw new Error('No PostgreSQL server. Suites that need one go in test/postgres, in describeServer.');
  const database = await createDatabase(server.directUrl, databaseTimeZone);
  const url = withDatabase(server.url, database.name);
  const connection = await connect(url, options);
  const close = async (): Promise<void> => {
    await connection.close();
    await database.drop();
  };
  return { ...connection, url, directUrl: database.url, close };
}
