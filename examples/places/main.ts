import { once } from 'node:events';
import { openPglite, openServer } from './database.js';
import { importPlaces, loadCities } from './import.js';
import { type Options, readOptions, USAGE } from './options.js';
import { SCHEMA_NAME } from './schema.js';
import { startServer } from './server.js';
import { runTour } from './tour.js';

async function run({ all, databaseUrl, serve, port }: Options): Promise<void> {
  console.log('A small travel guide, built with drizzle-concerns');
  console.log('Places from GeoNames (https://www.geonames.org), CC BY 4.0\n');

  const { db, migrate, close } = await (databaseUrl ? openServer(databaseUrl) : openPglite());
  try {
    await migrate();
    console.log(`Migrated ${databaseUrl ? `the schema ${SCHEMA_NAME}` : 'PGlite, a PostgreSQL inside this process'}.`);

    const cities = loadCities();
    await importPlaces(db, all ? cities : cities.slice(0, 5000));
    const shareToken = await runTour(db);

    if (serve) await once(await startServer(db, port, shareToken), 'close');
    else console.log('\nThe code is in examples/places. To try the API yourself: npm start -- --serve');
  } finally {
    await close();
  }
}

/** An error and its causes, one a line. Some network errors have a code and no message. */
function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const message = error.message || ('code' in error ? String(error.code) : error.name);
  return error.cause ? `${message}\n  ${explain(error.cause)}` : message;
}

let options: Options | undefined;
try {
  options = readOptions(process.argv.slice(2));
  if (options.help) console.log(USAGE);
  else await run(options);
} catch (error) {
  console.error(options ? explain(error) : `${explain(error)}\n\n${USAGE}`);
  process.exitCode = options ? 1 : 2;
}
