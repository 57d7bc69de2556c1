import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { PGlite } from '@electric-sql/pglite';
import { drizzle as drizzlePglite, type PgliteDatabase } from 'drizzle-orm/pglite';
import { migrate as migratePglite } from 'drizzle-orm/pglite/migrator';
import { drizzle as drizzlePostgres, type PostgresJsDatabase } from 'drizzle-orm/postgres-js';
import { migrate as migratePostgres } from 'drizzle-orm/postgres-js/migrator';
import postgres from 'postgres';
import { config, type Relations } from './relations.js';
import { SCHEMA_NAME } from './schema.js';

export type Db = PgliteDatabase<Relations> | PostgresJsDatabase<Relations>;

export interface Connection {
  db: Db;
  migrate(): Promise<unknown>;
  close(): Promise<void>;
}

const migrations = {
  migrationsFolder: fileURLToPath(new URL('migrations', import.meta.url)),
  // The default is drizzle.__drizzle_migrations, which may be the journal of your own application.
  migrationsSchema: SCHEMA_NAME,
};

export async function openPglite(): Promise<Connection> {
  const client = await PGlite.create();
  const db = drizzlePglite({ client, ...config });
  return { db, migrate: () => migratePglite(db, migrations), close: () => client.close() };
}

export async function openServer(url: string): Promise<Connection> {
  const client = postgres(url, { onnotice: () => {} });
  const close = (): Promise<void> => client.end({ timeout: 1 });
  try {
    // The driver tries again for ever where something accepts the connection and then drops it.
    const answer = await Promise.race([client`select 1`, setTimeout(10_000, undefined, { ref: false })]);
    if (!answer) throw new Error('no answer in 10 seconds');
  } catch (cause) {
    await close();
    throw new Error(`Could not connect to PostgreSQL at ${client.options.host}:${client.options.port}`, { cause });
  }
  const db = drizzlePostgres({ client, ...config });
  return { db, migrate: () => migratePostgres(db, migrations), close };
}
