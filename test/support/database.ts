import type { SchemaExports } from '../../src/drizzle/kit.js';
import { driver } from './environment.js';
import { connectNewDatabase, type Fixture, type FixtureOptions, useFixture } from './fixture.js';
import { connectPglite } from './pglite.js';

export { drizzleMajor, migration, snakeCaseTable } from './schema.js';
export { driver };

/** A database with the schema applied, on the driver that `TEST_DRIVER` names, emptied before each test. */
export function useDatabase(schema: SchemaExports, options: FixtureOptions = {}): Fixture {
  return useFixture<object>(schema, options, driver === 'pglite' ? connectPglite : connectNewDatabase);
}
