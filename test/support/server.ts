import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { sql } from 'drizzle-orm';
import { afterEach, beforeEach, describe, expect, inject } from 'vitest';
import type { SchemaExports } from '../../src/drizzle/kit.js';
import type { Database } from './drivers.js';
import { tsxTsconfig } from './environment.js';
import { connectNewDatabase, type Fixture, type FixtureOptions, type ServerAddress, useFixture } from './fixture.js';

export { serverDriver, throughPgBouncer } from './environment.js';
export { drizzleMajor } from './schema.js';

const WORKERS = 16;
const databasesInUse = new Set<Database>();
let deadlocksAllowed = false;

/** A suite that needs a server. Without one it is skipped, or with `REQUIRE_POSTGRES=1` the run fails. */
export function describeServer(name: string, suite: () => void): void {
  if (inject('server') === null) describe.skip(`${name} (no PostgreSQL server)`, suite);
  else describe(name, suite);
}

/** Lets the current test pass though PostgreSQL had to break a deadlock. */
export function allowDeadlocks(): void {
  deadlocksAllowed = true;
}

export async function deadlocksOf(fixture: Fixture): Promise<number> {
  const [row] = await fixture.query('select deadlocks::int from pg_stat_database where datname = current_database()');
  return Number(row?.deadlocks);
}

/** Like `useDatabase`, but always on a server, with a pool of 20 connections. A deadlock fails the test. */
export function useServer(schema: SchemaExports, options: FixtureOptions = {}): Fixture & ServerAddress {
  const fixture = useFixture<ServerAddress>(schema, options, connectNewDatabase);
  let deadlocks = 0;
  beforeEach(async () => {
    databasesInUse.add(fixture.db);
    deadlocksAllowed = false;
    deadlocks = await deadlocksOf(fixture);
  });
  // Helpers start again after a deadlock, so only the server can tell that there was none.
  afterEach(async () => {
    databasesInUse.delete(fixture.db);
    const rerunsByDesign = fixture.statements.some((text) => /isolation level (repeatable|serial)/i.test(text));
    if (!deadlocksAllowed && !rerunsByDesign) expect((await deadlocksOf(fixture)) - deadlocks, 'deadlocks').toBe(0);
  });
  return fixture;
}

/** Opens a connection for each worker, so that none starts late: each transaction stays open until all are. */
async function warm(db: Database): Promise<void> {
  let waiting = WORKERS;
  let release = (): void => {};
  const allOpen = new Promise<void>((resolve) => {
    release = resolve;
  });
  const hold = (): Promise<void> =>
    db.transaction(async (tx) => {
      await tx.execute(sql`select 1`);
      if (--waiting === 0) release();
      await allOpen;
    });
  await Promise.all(Array.from({ length: WORKERS }, () => hold().finally(release)));
}

/** Runs `count` jobs on 16 workers that are released together, and gives each job's outcome, in order. */
export async function raceSettled<Result>(
  count: number,
  job: (index: number) => PromiseLike<Result>,
): Promise<PromiseSettledResult<Result>[]> {
  for (const db of databasesInUse) await warm(db);
  const outcomes: PromiseSettledResult<Result>[] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < count) {
      const index = next++;
      try {
        outcomes[index] = { status: 'fulfilled', value: await job(index) };
      } catch (reason) {
        outcomes[index] = { status: 'rejected', reason };
      }
    }
  };
  await Promise.all(Array.from({ length: WORKERS }, work));
  return outcomes;
}

/** Like {@link raceSettled}, but gives the results, and throws once all have ended if any job failed. */
export async function race<Result>(count: number, job: (index: number) => PromiseLike<Result>): Promise<Result[]> {
  const outcomes = await raceSettled(count, job);
  const failures = outcomes.filter((outcome) => outcome.status === 'rejected');
  if (failures[0]) throw new Error(`${failures.length} of ${count} jobs failed`, { cause: failures[0].reason });
  return outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? [outcome.value] : []));
}

/** Runs a TypeScript file in a process of its own, on this run's Drizzle and driver, and gives its output. */
export async function runScript(file: URL, args: string[] = [], nodeFlags: string[] = []): Promise<string> {
  const command = [...nodeFlags, '--import', 'tsx', fileURLToPath(file), ...args];
  const env = { ...process.env, TSX_TSCONFIG_PATH: tsxTsconfig };
  return (await promisify(execFile)(process.execPath, command, { env })).stdout;
}
