import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { driverMethods, harmless, methods } from '../../src/drizzle/scoping/methods.js';
import { onReleaseCandidate } from '../support/environment.js';

// Most drivers need a client package that is not installed, so their classes are read and not imported.
const folder = `../${onReleaseCandidate ? 'matrix/rc' : '..'}/node_modules/drizzle-orm/`;
const root = fileURLToPath(new URL(folder, import.meta.url));

const CLASS = /^(?:class (\w+)|var (\w+) = class(?: \w+)??)(?: extends (\w+))? \{\n([\s\S]*?)^\}/gm;
const METHOD = /^(?:\t| {2})(?:async |get )?([\w$]+)(?:\(| = (?:async )?(?:\(|function))/gm;

/** Each class that descends from `PgDatabase`, with the methods that it declares. */
function databaseClasses() {
  const files = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((file) =>
    /(db|driver|driver-core|session)\.js$/.test(file),
  );
  const classes = files.flatMap((file) =>
    [...readFileSync(root + file, 'utf8').matchAll(CLASS)].map(([, plain, bundled, parent, body]) => ({
      name: plain ?? bundled,
      parent,
      methods: [...body.matchAll(METHOD)].map(([, name]) => name).filter((name) => name !== 'constructor'),
    })),
  );
  const found = new Set(classes.filter(({ name }) => name === 'PgDatabase'));
  for (const { name } of found) for (const child of classes) if (child.parent === name) found.add(child);
  return [...found];
}

const SHARED = '$count $with delete execute insert refreshMaterializedView select selectDistinct selectDistinctOn'
  .concat(' update with transaction rollback setTransaction $withAuth batch')
  .split(' ');
const OF_VERSION = onReleaseCandidate
  ? 'buildDelete buildInsert buildSelect buildUpdate bulkInsert bulkUpdate call parallel pipeline'.split(' ')
  : ['getTransactionConfigSQL'];

test("scoping has decided on each method of every driver's database and transaction", () => {
  const classes = databaseClasses();
  const drivers = ['NodePg', 'PostgresJs', 'Pglite', 'Neon', 'VercelPg', 'BunSQL', 'NetlifyDb'];
  expect(classes.map(({ name }) => name)).toEqual(
    expect.arrayContaining([
      ...drivers.flatMap((driver) => [`${driver}Database`, `${driver}Transaction`]),
      ...['NeonHttpDatabase', 'AwsDataApiPgDatabase', 'PgRemoteDatabase', 'XataHttpDatabase'],
      ...(onReleaseCandidate ? ['PostgresDatabase', 'PostgresTransaction', 'PostgresHttpDatabase'] : []),
    ]),
  );
  const shipped = [...new Set(classes.flatMap((own) => own.methods))].sort();
  expect(shipped).toEqual([...SHARED, ...OF_VERSION].sort());
  const decided = [...Object.keys(methods), ...Object.keys(driverMethods), ...harmless];
  expect(shipped.filter((name) => !decided.includes(name))).toEqual([]);
});
