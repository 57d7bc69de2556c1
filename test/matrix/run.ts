// Runs the suites on each driver and Drizzle version. Arguments choose runs by name: `npm run test:matrix -- pg rc`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { obtainServer } from '../support/cluster.js';
import type { Driver } from '../support/environment.js';

type Run = [project: string, drizzle: 'stable' | 'rc', driver: Driver, route?: 'pgbouncer'];

const VERSIONS = ['stable', 'rc'] as const;
const DRIVERS = ['pglite', 'postgres', 'postgres4', 'pg'] as const;

// `npm test` and `npm run test:races` have the types on the stable version, and the races on it with postgres.js 3.4.
const RUNS: Run[] = [
  ['types', 'rc', 'pglite'],
  ...VERSIONS.flatMap((drizzle) => DRIVERS.map((driver): Run => ['behaviour', drizzle, driver])),
  ['postgres', 'rc', 'postgres4'],
  ['postgres', 'rc', 'pg', 'pgbouncer'],
  ['postgres-long', 'rc', 'pg', 'pgbouncer'],
];

// Daylight saving is on the database's side in one half of the runs, and on the process's in the other.
const ZONES = {
  stable: { TZ: 'Asia/Tokyo', TEST_DATABASE_TZ: 'America/Los_Angeles' },
  rc: { TZ: 'America/Los_Angeles', TEST_DATABASE_TZ: 'Asia/Tokyo' },
};

async function passes([project, drizzle, driver, route]: Run, serverUrl: string): Promise<boolean> {
  const env = {
    ...process.env,
    ...ZONES[drizzle],
    REQUIRE_POSTGRES: '1',
    TEST_DATABASE_URL: serverUrl,
    TEST_DRIVER: driver,
    TEST_DRIZZLE: drizzle,
    TEST_PGBOUNCER: route ? '1' : '0',
  };
  const command = ['node_modules/vitest/vitest.mjs', 'run', '--project', project];
  const [status] = await once(spawn(process.execPath, command, { env, stdio: 'inherit' }), 'exit');
  return status === 0;
}

const words = process.argv.slice(2);
const chosen = RUNS.filter((run) => words.every((word) => run.some((part) => part === word)));
if (chosen.length === 0) throw new Error(`No such run. There are:\n${RUNS.map((run) => run.join(' ')).join('\n')}`);

const server = await obtainServer();
if (!server) throw new Error('The matrix needs a server. Install PostgreSQL or set TEST_DATABASE_URL.');

const summary: string[] = [];
for (const run of chosen) {
  console.log(`\n=== ${run.join(' ')} ===`);
  const start = Date.now();
  const passed = await passes(run, server.url);
  if (!passed) process.exitCode = 1;
  summary.push(`${passed ? 'passed' : 'FAILED'}  ${run.join(' ')} (${Math.round((Date.now() - start) / 1000)} s)`);
}
await server.stop();
console.log(`\n${summary.join('\n')}`);
