import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, rmSync, statfsSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { freemem, tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';

/** A throwaway server on loopback. */
export interface Server {
  url: string;
  /** Stops the server and removes its files. */
  stop(): Promise<void>;
}

export function findProgram(name: string, firstChoices: string[] = []): string | undefined {
  const folders = [...firstChoices, ...(process.env.PATH ?? '').split(delimiter), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** Neither PostgreSQL nor PgBouncer runs as root. */
export function serverAccount(): { uid?: number; gid?: number } {
  if (process.getuid?.() !== 0) return {};
  const id = (flag: string): number => Number(execFileSync('id', [flag, 'postgres'], { stdio: 'pipe' }));
  return { uid: id('-u'), gid: id('-g') };
}

/** A folder in memory, where the machine has one with room to spare. A container's is often only 64 MB. */
export function memoryFolder(): string | undefined {
  const folder = '/dev/shm';
  if (!existsSync(folder)) return undefined;
  const { bavail, bsize } = statfsSync(folder);
  return Math.min(bavail * bsize, freemem()) > 3 * 2 ** 30 ? folder : undefined;
}

export function serverFolder(parent = tmpdir()): string {
  const { uid, gid } = serverAccount();
  const folder = mkdtempSync(join(parent, 'drizzle-concerns-'));
  if (uid !== undefined && gid !== undefined) chownSync(folder, uid, gid);
  return folder;
}

export async function freePort(): Promise<number> {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address() as AddressInfo;
  await new Promise((resolve) => listener.close(resolve));
  return port;
}

/** Runs statements, one by one, on a connection of their own. */
export async function runStatements(url: string, ...statements: string[]): Promise<void> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    for (const statement of statements) await client.query(statement);
  } finally {
    await client.end();
  }
}

/** Starts a server and waits until it answers at `url`. It ends with this process at the latest. */
export async function startDaemon(program: string, args: string[], folder: string, url: string): Promise<Server> {
  const child = spawn(program, args, { ...serverAccount(), cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'exit');
  let log = '';
  child.stderr.on('data', (chunk) => {
    log = (log + chunk).slice(-4000);
  });

  const kill = (): void => void child.kill('SIGQUIT');
  const remove = (): void => rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
  const stop = async (): Promise<void> => {
    process.off('exit', kill).off('exit', remove);
    kill();
    await exited;
    remove();
  };
  process.once('exit', kill).once('exit', remove);

  for (const deadline = Date.now() + 60_000; ; await sleep(50)) {
    try {
      await runStatements(url, 'select 1');
      return { url, stop };
    } catch (cause) {
      if (child.exitCode === null && Date.now() < deadline) continue;
      await stop();
      throw new Error(`${program} did not start:\n${log}`, { cause });
    }
  }
}
