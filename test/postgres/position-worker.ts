import { connect } from '../support/drivers.js';
import { append, churn, ROWS, tasks } from './position-workload.js';

const [url, part] = process.argv.slice(2);
const { db, close } = await connect(url, { max: 4 });

await Promise.all(
  [0, 1, 2, 3].map(async (lane) => {
    const first = Number(part) * 4 + lane;
    for (let index = first; index < ROWS; index += 16) await append(db, tasks, first * (ROWS / 16) + (index >> 4));
    for (let index = first; index < 800; index += 16) await churn(db, tasks, index);
  }),
);
await close();
