import assert from 'node:assert/strict';
import { inBatches, purgeDeleted, purgeExpired } from 'drizzle-concerns';
import type { Database } from '../../test/support/drivers.js';
import type { Case } from '../case.js';
import * as datasets from '../datasets.js';
import { formatTime } from '../figures.js';
import { sessions } from '../tables.js';

const HEAP = 128;

// The rows' text alone is more than the heap holds.
const FILL = `insert into sessions (data, expires_at, deleted_at)
  select repeat(md5(n::text), 5), now() - interval '1 day', now() from generate_series(1, ${datasets.MILLION}) n;
  analyze sessions`;

/** Each gives the number of rows that it reached. */
const JOBS: Record<string, (db: Database, onProgress: () => void) => Promise<number>> = {
  async inBatches(db, onProgress) {
    let seen = 0;
    for await (const rows of inBatches(db, sessions, { withDeleted: true })) {
      seen += rows.length;
      onProgress();
    }
    return seen;
  },
  purgeDeleted: (db, onProgress) => purgeDeleted(db, sessions, { onProgress }),
  purgeExpired: (db, onProgress) => purgeExpired(db, sessions, { onProgress }),
};

/** A job that outgrows the heap ends the process, and with it the case. */
export const heap: Case = {
  datasets: [datasets.sessions],
  heap: HEAP,
  async *lines({ db, query }) {
    for (const [name, job] of Object.entries(JOBS)) {
      if ((await db.$count(sessions)) === 0) await query(`truncate sessions; ${FILL}`);
      let peak = 0;
      const started = performance.now();
      const reached = await job(db, () => {
        peak = Math.max(peak, Math.ceil(process.memoryUsage().heapUsed / 2 ** 20));
      });
      const ours = `${formatTime(performance.now() - started)}, peak ${peak} MB`;
      assert.equal(reached, datasets.MILLION);
      yield { work: `\`${name}\` over 1M rows`, ours, target: `${HEAP} MB heap`, met: peak <= HEAP };
    }
  },
};
