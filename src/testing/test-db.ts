import type { Extension, PGlite } from '@electric-sql/pglite';
import { ConfigError } from '../core/errors.js';
import {
  type ColumnCasing,
  isDrizzle1,
  isOutdated,
  isTableOrView,
  loadKit,
  migrationBetween,
  type PgliteDatabaseFor,
  queryConfig,
  type SchemaExports,
} from '../drizzle/kit.js';
import { RESET_DATABASE } from './reset.js';

/** Options of {@link createTestDb}. */
export interface TestDbOptions {
  /** The `casing` that your application gives to `drizzle()`. For Drizzle 0.45: 1.0 sets it on each table. */
  casing?: ColumnCasing;
  /** PGlite extensions that the schema needs, by their SQL names: `{ citext, 'uuid-ossp': uuid_ossp }`. */
  extensions?: Record<string, Extension>;
}

/** What {@link createTestDb} resolves to. */
export interface TestDb<Schema extends SchemaExports = SchemaExports, TDatabase = PgliteDatabaseFor<Schema>> {
  /** An ordinary Drizzle database. `db.query` knows the schema's tables and relations. */
  db: TDatabase;
  /** Empties every table and restarts every sequence. */
  reset: () => Promise<void>;
  /** Frees the database. A second call does nothing. */
  close: () => Promise<void>;
}

/**
 * Starts PostgreSQL inside this process (PGlite) and applies the schema through drizzle-kit. The database reads the
 * process's clock, so a faked `Date` moves it too. A second type argument gives `db` your application's own type.
 *
 * @example
 * const { db, reset, close } = await createTestDb(schema);
 * beforeEach(reset);
 * afterAll(close);
 */
export async function createTestDb<Schema extends SchemaExports, TDatabase = PgliteDatabaseFor<Schema>>(
  schema: Schema,
  { casing, extensions = {} }: TestDbOptions = {},
): Promise<TestDb<Schema, NoInfer<TDatabase>>> {
  checkArguments(schema, casing);
  const kit = await loadPeer('drizzle-kit', loadKit);
  if (await isOutdated(kit)) throw tooOld('drizzle-kit');
  const { PGlite } = await loadPeer('@electric-sql/pglite', () => import('@electric-sql/pglite'));
  if (typeof PGlite.create !== 'function') throw tooOld('@electric-sql/pglite');
  const { drizzle } = await import('drizzle-orm/pglite');
  const migration = await migrationBetween(kit, {}, schema, casing);

  const client = await PGlite.create({ extensions });
  await apply(client, [...Object.keys(extensions).map(createExtension), ...migration]);
  return {
    db: drizzle({ client, ...queryConfig(schema, casing) }) as TDatabase,
    reset: async (): Promise<void> => {
      await client.exec(RESET_DATABASE);
    },
    close: async (): Promise<void> => {
      if (!client.closed) await client.close();
    },
  };
}

function checkArguments(schema: unknown, casing: unknown): void {
  if (typeof schema !== 'object' || schema === null || isTableOrView(schema)) {
    throw new ConfigError('createTestDb takes an object that holds the tables, such as createTestDb({ articles }).');
  }
  if (casing === undefined) return;
  if (isDrizzle1()) {
    throw new ConfigError('createTestDb({ casing }) is for Drizzle 0.45. In 1.0 define tables with snakeCase.table.');
  }
  if (casing !== 'snake_case' && casing !== 'camelCase') {
    throw new ConfigError('createTestDb({ casing }) is not a casing. Use one of: snake_case, camelCase.');
  }
}

type Peer = 'drizzle-kit' | '@electric-sql/pglite';

function tooOld(name: Peer, options?: ErrorOptions): ConfigError {
  const oldest = name !== 'drizzle-kit' ? '0.2' : isDrizzle1() ? '1.0.0-rc.6' : '0.30';
  return new ConfigError(`createTestDb needs ${name} ${oldest} or later. The installed one is too old.`, options);
}

async function loadPeer<Module>(name: Peer, load: () => Promise<Module>): Promise<Module> {
  try {
    return await load();
  } catch (cause) {
    if ((cause as { code?: string }).code === 'ERR_PACKAGE_PATH_NOT_EXPORTED') throw tooOld(name, { cause });
    throw new ConfigError(
      `createTestDb could not load ${name}. Add it with "npm install --save-dev ${name}", in a version that goes with your drizzle-orm.`,
      { cause },
    );
  }
}

function createExtension(name: string): string {
  return `create extension if not exists "${name.replaceAll('"', '""')}"`;
}

async function apply(client: PGlite, statements: string[]): Promise<void> {
  try {
    for (const statement of statements) await client.exec(statement);
  } catch (cause) {
    await client.close();
    throw new ConfigError(
      'createTestDb could not apply the schema; the reason is on `cause`. Pass every enum, pgSchema, table and extension that it refers to.',
      { cause },
    );
  }
}
