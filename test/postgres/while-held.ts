import { setTimeout } from 'node:timers/promises';
import type { Database } from '../support/drivers.js';
import type { Fixture } from '../support/fixture.js';

const WAITING = `select 1 from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`;

/**
 * Runs `first` in a transaction that commits only once `second` waits for one of its locks, and gives `second`'s result.
 * `last` runs in that transaction during the wait.
 */
export async function whileHeld<Result>(
  t: Fixture,
  first: (tx: Database) => PromiseLike<unknown>,
  second: () => Promise<Result>,
  last?: (tx: Database) => PromiseLike<unknown>,
): Promise<Result> {
  const [result] = await t.db.transaction(async (tx) => {
    await first(tx as unknown as Database);
    let ended = false;
    const running = second();
    const end = (): void => {
      ended = true;
    };
    running.then(end, end);
    while (!ended && (await t.query(WAITING)).length === 0) await setTimeout(5);
    await last?.(tx as unknown as Database);
    return [running];
  });
  return result!;
}
