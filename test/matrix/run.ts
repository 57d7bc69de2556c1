// Runs the suites on each driver and Drizzle version. Arguments choose runs by name: `npm run test:matrix -- pg rc`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { delimiter, join } from 'node:path';
import { obtainServer } from '../support/cluster.js';
import { type Driver, serverIsRequired } from '../support/environment.js';
import { bunExecutable, folderOf, type Newer } from './programs.js';

type Run = [project: string, drizzle: 'stable' | 'rc' | 'oldest', driver: Driver, variant?: 'pgbouncer' | Newer];
type Outcome = 'passed' | 'FAILED' | 'skipped';

const VERSIONS = ['stable', 'rc'] as const;
const DRIVERS = ['postgres', 'postgres4', 'pg'] as const;
const MORE_DRIVERS = ['pg-client', 'bun-sql', 'neon-serverless', 'neon-http'] as const;

// `npm test` and `npm run test:races` have the stable version's types, its run on PGlite, and its races with postgres.js 3.4.
// The longest come first, so that the lanes end together.
const RUNS: Run[] = [
  ['postgres-long', 'rc', 'pg', 'pgbouncer'],
  ['behaviour', 'rc', 'pglite'],
  ...VERSIONS.flatMap((drizzle) => DRIVERS.map((driver): Run => ['behaviour', drizzle, driver])),
  ['behaviour', 'oldest', 'pg'],
  ['types', 'rc', 'pglite'],
  ['postgres', 'rc', 'postgres4'],
  ['postgres', 'rc', 'pg', 'pgbouncer'],
  ...VERSIONS.flatMap((drizzle) => MORE_DRIVERS.map((driver): Run => ['short', drizzle, driver])),
  ['short', 'rc', 'drizzle'],
  ['short', 'stable', 'pg', 'postgres18'],
  ['short', 'rc', 'postgres4', 'node24'],
];

// Daylight saving is on the database's side in one half of the runs, and on the process's in the other.
const ZONES = {
  stable: { TZ: 'Asia/Tokyo', TEST_DATABASE_TZ: 'America/Los_Angeles' },
  oldest: { TZ: 'UTC', TEST_DATABASE_TZ: 'UTC' },
  rc: { TZ: 'America/Los_Angeles', TEST_DATABASE_TZ: 'Asia/Tokyo' },
};

const words = process.argv.slice(2);
const chosen = RUNS.filter((run) => words.every((word) => run.some((part) => part === word)));
if (chosen.length === 0) throw new Error(`No such run. There are:\n${RUNS.map((run) => run.join(' ')).join('\n')}`);

// A lane takes one run after another, on a server of its own. Races cannot share a server with other runs: above READ
// COMMITTED, a commit in any of its databases can make them start again.
const lanes = process.env.TEST_DATABASE_URL ? 1 : Math.min(availableParallelism(), chosen.length, 4);

async function outcomeOf(run: Run, serverUrl: string): Promise<Outcome> {
  const [project, drizzle, driver, variant] = run;
  const needsFolder = variant === 'postgres18' || variant === 'node24';
  const folder = needsFolder ? folderOf(variant) : undefined;
  if (needsFolder && !folder) {
    console.warn(`TEST_PROGRAMS names no folder with ${variant} in it. .ci/run shows how to install one.`);
    return serverIsRequired ? 'FAILED' : 'skipped';
  }
  const env = {
    ...process.env,
    ...ZONES[drizzle],
    REQUIRE_POSTGRES: '1',
    PATH: folder ? folder + delimiter + process.env.PATH : process.env.PATH,
    // Without a URL, the run starts a server of the first PostgreSQL on its PATH.
    TEST_DATABASE_URL: variant === 'postgres18' ? '' : serverUrl,
    // No SQL may depend on this setting, so one run has it off.
    ...(variant === 'postgres18' && { PGOPTIONS: '-c standard_conforming_strings=off' }),
    TEST_DRIVER: driver,
    TEST_DRIZZLE: drizzle,
    TEST_PGBOUNCER: variant === 'pgbouncer' ? '1' : '0',
    // Each worker loads and optimises the same code, so one to a run is the cheapest.
    ...(lanes > 1 && { VITEST_MAX_WORKERS: '1' }),
  };
  const node = variant === 'node24' ? join(folder!, 'node') : process.execPath;
  const runtime = driver === 'bun-sql' ? bunExecutable() : node;
  const command = ['node_modules/vitest/vitest.mjs', 'run', '--project', project];
  // Beside other runs, the output is held back and printed in one piece.
  const output: string[] = [];
  const print = (text: string): unknown => (lanes > 1 ? output.push(text) : process.stdout.write(text));
  print(`\n=== ${run.join(' ')} ===\n`);
  const child = spawn(runtime, command, { env, stdio: ['ignore', 'pipe', 'pipe'] });
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8').on('data', print);
  const [status] = await once(child, 'close');
  process.stdout.write(output.join(''));
  return status === 0 ? 'passed' : 'FAILED';
}

const waiting = [...chosen];
const summary: string[] = [];

async function runLane(): Promise<void> {
  const server = await obtainServer();
  if (!server) throw new Error('The matrix needs a server. Install PostgreSQL or set TEST_DATABASE_URL.');
  for (let run = waiting.shift(); run; run = waiting.shift()) {
    const start = Date.now();
    const outcome = await outcomeOf(run, server.url);
    if (outcome === 'FAILED') process.exitCode = 1;
    summary[chosen.indexOf(run)] = `${outcome}  ${run.join(' ')} (${Math.round((Date.now() - start) / 1000)} s)`;
  }
  await server.stop();
}

await Promise.all(Array.from({ length: lanes }, runLane));
console.log(`\n${summary.join('\n')}`);
