import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { PGlite, type Transaction } from '@electric-sql/pglite';
import { drizzle } from 'drizzle-orm/pglite';
import type { Connection, ConnectOptions, Database, Row } from './drivers.js';
import { databaseTimeZone } from './environment.js';

const DROP_EVERYTHING = `do $$
declare name text;
begin
  for name in select nspname from pg_namespace where nspname !~ '^pg_' and nspname <> 'information_schema' loop
    execute format('drop schema %I cascade', name);
  end loop;
  for name in select rolname from pg_roles where rolname !~ '^pg_' and rolname <> 'postgres' loop
    execute format('drop owned by %1$I; drop role %1$I', name);
  end loop;
  create schema public;
  grant usage on schema public to public;
end $$`;

let shared: Promise<PGlite> | undefined;
let inUse = false;

/** Most of PGlite's start is initdb, so its result is kept for the next worker and the next run. */
async function boot(): Promise<PGlite> {
  const modules = fileURLToPath(new URL('../../node_modules', import.meta.url));
  const { version } = JSON.parse(readFileSync(`${modules}/@electric-sql/pglite/package.json`, 'utf8'));
  const cached = `${modules}/.cache/pglite-${version}.tar`;
  if (existsSync(cached)) return PGlite.create({ loadDataDir: new Blob([readFileSync(cached)]) });

  const client = await PGlite.create();
  const dump = await client.dumpDataDir('none');
  mkdirSync(`${modules}/.cache`, { recursive: true });
  writeFileSync(`${cached}.${process.pid}`, new Uint8Array(await dump.arrayBuffer()));
  renameSync(`${cached}.${process.pid}`, cached);
  return client;
}

/** PGlite as Drizzle uses it, reporting each statement. */
function reporting(client: PGlite, onStatement: (text: string) => void): PGlite {
  const queryOn =
    (target: PGlite | Transaction): PGlite['query'] =>
    (text, ...rest) => {
      onStatement(text.trim());
      return target.query(text, ...rest);
    };
  const transaction: PGlite['transaction'] = (run) =>
    client.transaction(async (tx) => {
      onStatement('begin');
      try {
        const result = await run({ ...tx, query: queryOn(tx) });
        onStatement('commit');
        return result;
      } catch (error) {
        onStatement('rollback');
        throw error;
      }
    });
  return { query: queryOn(client), transaction } as PGlite;
}

/** Lends out this worker's PGlite, empty. A second borrower at the same time gets an instance of its own. */
export async function connectPglite({ config, onStatement = () => {} }: ConnectOptions): Promise<Connection> {
  const isShared = !inUse;
  inUse = true;
  shared ??= boot();
  const client = await (isShared ? shared : boot());
  await client.exec(`set time zone '${databaseTimeZone}'`);
  return {
    db: drizzle({ client: reporting(client, onStatement), ...config }) as unknown as Database,
    query: async (text, params) =>
      (params ? (await client.query<Row>(text, params)).rows : (await client.exec(text)).at(-1)?.rows) ?? [],
    close: async () => {
      if (!isShared) return client.close();
      for (const statement of ['rollback', 'discard all', DROP_EVERYTHING]) await client.exec(statement);
      inUse = false;
    },
  };
}
