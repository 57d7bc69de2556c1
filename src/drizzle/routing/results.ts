import { entityKind } from 'drizzle-orm';
import { type Database, primaryOf } from '../database.js';
import type { Statement } from './statements.js';

type Shape = (command: string, count: number) => object;

const nodePostgres: Shape = (command, rowCount) => ({
  command,
  rowCount,
  oid: command === 'INSERT' ? 0 : null,
  rows: [],
  fields: [],
});

/** An empty list of rows, with properties that are not listed. */
const postgresJs: Shape = (command, count) =>
  Object.defineProperties([], { count: { value: count }, command: { value: command } });

const SHAPES: Readonly<Record<string, Shape>> = {
  AwsDataApiSession: (_, numberOfRecordsUpdated) => ({ numberOfRecordsUpdated, rows: [] }),
  BunSQLSession: postgresJs,
  PgliteSession: (command, count) => ({ rows: [], fields: [], command, affectedRows: count, rowCount: count }),
  PgRemoteSession: () => [],
  PostgresJsSession: postgresJs,
};

/** What the driver gives for a write without `returning` that has reached this many rows. */
export function driverResult(db: Database, kind: Statement['kind'], count: number): object {
  const { session } = primaryOf(db) as unknown as { session: { constructor: { [entityKind]: string } } };
  return (SHAPES[session.constructor[entityKind]] ?? nodePostgres)(kind.toUpperCase(), count);
}
