import { fileURLToPath } from 'node:url';

const DRIVERS = [
  'pglite',
  'postgres',
  'postgres4',
  'pg',
  // One node-postgres `Client`, with no pool.
  'pg-client',
  // `drizzle-orm/postgres`, which needs TEST_DRIZZLE=rc.
  'drizzle',
  // Only under Bun.
  'bun-sql',
  'neon-serverless',
  'neon-http',
] as const;

export type Driver = (typeof DRIVERS)[number];
export type ServerDriver = Exclude<Driver, 'pglite'>;

function choice<Choice extends string>(variable: string, choices: readonly Choice[]): Choice {
  const value = process.env[variable] || choices[0];
  const chosen = choices.find((candidate) => candidate === value);
  if (!chosen) throw new Error(`${variable}=${value} is unknown. Use one of: ${choices.join(', ')}.`);
  return chosen;
}

/** The driver of the behaviour suite. */
export const driver: Driver = choice('TEST_DRIVER', DRIVERS);
/** The driver of the suites that need a server. */
export const serverDriver: ServerDriver = driver === 'pglite' ? 'postgres' : driver;
const drizzle = choice('TEST_DRIZZLE', ['stable', 'rc', 'oldest']);
export const onReleaseCandidate = drizzle === 'rc';
/** Drizzle 0.42, where the peer range starts. */
export const onOldest = drizzle === 'oldest';
export const throughPgBouncer = choice('TEST_PGBOUNCER', ['0', '1']) === '1';
export const serverIsRequired = choice('REQUIRE_POSTGRES', ['0', '1']) === '1';
/** The database's time zone. `TZ` sets that of the process. */
export const databaseTimeZone = process.env.TEST_DATABASE_TZ || 'UTC';

const tsconfig = (rc: string): string =>
  fileURLToPath(new URL(`../${onReleaseCandidate ? rc : 'tsconfig.json'}`, import.meta.url));

/** Maps package names to the source and to the chosen Drizzle. */
export const testTsconfig = tsconfig('tsconfig.rc.json');
/** The same for child processes. */
export const tsxTsconfig = tsconfig('tsconfig.rc-tsx.json');
