import { execFile, spawnSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import {
  findProgram,
  freePort,
  memoryFolder,
  runStatements,
  type Server,
  serverAccount,
  serverFolder,
  startDaemon,
} from './daemon.js';

export type { Server };

/** Settings of postgresql.conf, by name. */
type Settings = Record<string, string | number>;

const THROWAWAY: Settings = {
  listen_addresses: '127.0.0.1',
  unix_socket_directories: '',
  max_connections: 400,
  fsync: 'off',
  synchronous_commit: 'off',
  full_page_writes: 'off',
};

function postgresFolder(): string | undefined {
  const bindir = spawnSync('pg_config', ['--bindir'], { encoding: 'utf8' }).stdout?.trim();
  const initdb = findProgram('initdb', bindir ? [bindir] : []);
  return initdb && dirname(initdb);
}

function postgresProgram(name: string): string {
  const folder = postgresFolder();
  if (!folder) throw new Error('PostgreSQL is not installed: initdb is neither in `pg_config --bindir` nor on PATH.');
  return join(folder, name);
}

/** Whether {@link startCluster} and {@link startReplica} have the programs that they need. */
export function postgresIsInstalled(): boolean {
  return postgresFolder() !== undefined;
}

/** Fills a data folder with `initdb` or `pg_basebackup`, and starts PostgreSQL on it. */
async function startPostgres(
  fill: string,
  fillArgs: string[],
  base: URL,
  settings: Settings,
  parent?: string,
): Promise<Server> {
  const program = postgresProgram(fill);
  const folder = serverFolder(parent);
  try {
    await promisify(execFile)(program, ['-D', folder, '--no-sync', ...fillArgs], { ...serverAccount(), cwd: folder });
  } catch (error) {
    rmSync(folder, { recursive: true, force: true });
    throw error;
  }
  const port = await freePort();
  const flags = Object.entries({ ...THROWAWAY, ...settings, port }).flatMap(([key, value]) => [
    '-c',
    `${key}=${value}`,
  ]);
  return startDaemon(postgresProgram('postgres'), ['-D', folder, ...flags], folder, onLoopback(base, port));
}

function onLoopback(base: URL, port: number): string {
  return Object.assign(new URL(base), { host: `127.0.0.1:${port}`, search: '' }).href;
}

/** Starts an empty PostgreSQL cluster, with its files below `parent` or else in the temporary folder. */
export function startCluster(settings: Settings = {}, parent?: string): Promise<Server> {
  const locale = process.platform === 'linux' ? 'C.UTF-8' : 'en_US.UTF-8';
  const args = ['--username=postgres', '--auth=trust', '--encoding=UTF8', `--locale=${locale}`];
  return startPostgres('initdb', args, new URL('postgres://postgres@127.0.0.1/postgres'), settings, parent);
}

/** Starts a streaming replica of a cluster from {@link startCluster}. Its URL names the same database. */
export function startReplica(primaryUrl: string, settings: Settings = {}): Promise<Server> {
  const args = ['--dbname', primaryUrl, '--write-recovery-conf', '--checkpoint=fast'];
  return startPostgres('pg_basebackup', args, new URL(primaryUrl), settings);
}

/** The server in `TEST_DATABASE_URL`, else a new cluster, else `undefined`. */
export async function obtainServer(settings: Settings = {}): Promise<Server | undefined> {
  const url = process.env.TEST_DATABASE_URL;
  if (url) return { url, stop: async () => {} };
  // Each test truncates its tables, which makes a new file for every table and index.
  return postgresIsInstalled() ? startCluster(settings, memoryFolder()) : undefined;
}

export function withDatabase(serverUrl: string, name: string): string {
  return Object.assign(new URL(serverUrl), { pathname: name }).href;
}

/** Makes an empty database with a random name. */
export async function createDatabase(
  serverUrl: string,
  timeZone = 'UTC',
): Promise<{ name: string; url: string; drop(): Promise<void> }> {
  const name = `concerns_${randomUUID().replaceAll('-', '')}`;
  await runStatements(serverUrl, `create database ${name}`, `alter database ${name} set timezone = '${timeZone}'`);
  return {
    name,
    url: withDatabase(serverUrl, name),
    drop: () => runStatements(serverUrl, `drop database ${name} with (force)`),
  };
}

/** Starts PgBouncer in transaction mode, in front of every database of a server. */
export async function startPgBouncer(serverUrl: string): Promise<Server> {
  const program = findProgram('pgbouncer');
  if (!program) throw new Error('PgBouncer is not installed: pgbouncer is not on PATH.');
  const server = new URL(serverUrl);
  const user = decodeURIComponent(server.username);
  const password = server.password && `password='${decodeURIComponent(server.password).replaceAll("'", "''")}'`;
  const port = await freePort();
  const folder = serverFolder();
  const config = [
    '[databases]',
    `* = host=${server.hostname} port=${server.port || 5432} user=${user} ${password}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    // Hands a client another server connection as often as it can, which is what breaks session state.
    'server_round_robin = 1',
    'default_pool_size = 40',
    'max_client_conn = 400',
  ];
  writeFileSync(join(folder, 'pgbouncer.ini'), `${config.join('\n')}\n`);
  return startDaemon(program, ['pgbouncer.ini'], folder, onLoopback(server, port));
}
