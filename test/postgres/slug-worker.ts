import { connect } from '../support/drivers.js';
import { mixedJob, posts } from './slug-jobs.js';

const { db, query, close } = await connect(process.argv[2]!, { max: 4 });

// Processes start at different speeds, so each waits for the other three.
await query('insert into arrivals default values');
while ((await query('select from arrivals')).length < 4) await query('select pg_sleep(0.01)');

let next = 0;
async function work(): Promise<void> {
  while (next < 100) {
    const index = next++;
    await (index % 3 ? mixedJob(db, posts, index) : db.transaction((tx) => mixedJob(tx as never, posts, index)));
  }
}
await Promise.all([work(), work(), work(), work()]).finally(close);
