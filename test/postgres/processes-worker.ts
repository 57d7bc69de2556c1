// One of four processes with four connections each. It prints how many rows its jobs changed in each race.
import { connect } from '../support/drivers.js';
import { races, runJob } from './processes-jobs.js';

const [url, part] = process.argv.slice(2);
const { db, query, close } = await connect(url, { max: 4 });
const changed = {};

for (const [name, [jobs]] of Object.entries(races)) {
  changed[name] = 0;
  // Processes go at different speeds, so each waits for the other three.
  await query('insert into arrivals values ($1)', [name]);
  while ((await query('select from arrivals where race = $1', [name])).length < 4) await query('select pg_sleep(0.01)');

  const work = async (lane) => {
    for (let id = Number(part) * 4 + lane; id < jobs; id += 16) {
      const count = await (lane % 2 ? runJob(db, name, id) : db.transaction((tx) => runJob(tx, name, id)));
      changed[name] += count;
    }
  };
  await Promise.all([0, 1, 2, 3].map(work));
}
console.log(JSON.stringify(changed));
await close();
