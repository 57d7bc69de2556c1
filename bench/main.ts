// npm run bench [-- <case> ...]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { startCluster } from '../test/support/cluster.js';
import { connect } from '../test/support/drivers.js';
import { migration } from '../test/support/schema.js';
import { cases } from './cases/index.js';
import type { Dataset } from './datasets.js';
import { formatHead } from './report.js';

// All data stays in memory, and no background work falls into one side's time.
const SETTINGS = { shared_buffers: '1GB', max_wal_size: '16GB', checkpoint_timeout: '1h', autovacuum: 'off' };

/** A process of its own gives the case its heap limit, and no garbage of the cases before it. */
async function runCase(name: string, url: string): Promise<void> {
  const { heap } = cases[name]!;
  const execArgv = [...process.execArgv, ...(heap ? [`--max-old-space-size=${heap}`] : [])];
  const [status] = await once(fork(new URL('run-case.ts', import.meta.url), [name, url], { execArgv }), 'exit');
  if (status === 0) return;
  console.error(`The case "${name}" failed.`);
  process.exitCode = 1;
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(cases);
const unknown = names.find((name) => !Object.hasOwn(cases, name));
if (unknown !== undefined) {
  console.error(`"${unknown}" is not a case. Use: ${Object.keys(cases).join(', ')}.`);
  process.exit(1);
}

// An exit removes the cluster's files, which a signal alone would leave behind.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

const server = await startCluster(SETTINGS);
const { query, close } = await connect(server.url, { driver: 'postgres' });
try {
  const [version] = await query('show server_version');
  console.log(formatHead(String(version!.server_version).split(' ')[0]!));
  const loaded = new Set<Dataset>();
  for (const name of names) {
    for (const dataset of cases[name]!.datasets.filter((own) => !loaded.has(own))) {
      const { table, fill } = dataset;
      for (const text of [...(await migration({}, { table })), fill, 'vacuum analyze']) if (text) await query(text);
      loaded.add(dataset);
    }
    await runCase(name, server.url);
  }
} finally {
  await close();
  await server.stop();
}
