// Runs one case on a server that main.ts has prepared, and prints its lines.
import { drizzle } from 'drizzle-orm/postgres-js';
import postgres from 'postgres';
import { connect } from '../test/support/drivers.js';
import type { Bench } from './case.js';
import { cases } from './cases/index.js';
import { formatLine } from './report.js';

const [name, url] = process.argv.slice(2) as [string, string];

// Listening slows the driver down, so the timed calls have a pool that does not.
const client = postgres(url, { max: 2, onnotice: () => {} });
const heard: string[] = [];
const listening = await connect(url, { driver: 'postgres', onStatement: (text) => heard.push(text) });

const bench: Bench = {
  db: drizzle({ client }),
  url,
  query: listening.query,
  async record(work) {
    await work(listening.db);
    return heard.splice(0);
  },
};

try {
  for await (const line of cases[name]!.lines(bench)) console.log(formatLine(line));
} finally {
  await Promise.all([client.end(), listening.close()]);
}
