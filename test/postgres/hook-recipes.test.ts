import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { PgBoss } from 'pg-boss';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { allRows, createRow, createRows, expire, extendExpiry, publish, scoped, updateRows } from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';

// The recipes are run from the page itself, so that the two cannot drift apart.
const page = readFileSync(new URL('../../docs/hooks.md', import.meta.url), 'utf8');
const folder = new URL(`./.hooks-${process.pid}/`, import.meta.url);
mkdirSync(folder, { recursive: true });
writeFileSync(
  new URL('recipes.ts', folder),
  [...page.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code).join('\n'),
);
const { offers, pageCache, sweep, watchPrices } = await import(new URL('recipes.ts', folder).href).finally(() =>
  rmSync(folder, { recursive: true }),
);

describeServer('the recipes of the hooks page', () => {
  // Emptying every table would take pg-boss's queues too.
  const t = useServer({ offers }, { reset: false });
  let boss: PgBoss;
  beforeAll(async () => {
    boss = await new PgBoss({ connectionString: t.directUrl, max: 2, supervise: false, schedule: false }).start();
    for (const queue of ['offer-live', 'offer-expired']) await boss.createQueue(queue);
    await watchPrices(boss);
  });
  afterAll(() => boss.stop({ graceful: false }));

  /** What a worker gets from the queue now. */
  const take = async (queue) => (await boss.fetch(queue, { batchSize: 1000 })).map((job) => job.data);
  const ids = (rows) => rows.map(({ id }) => id).sort();

  test('a job commits with its write, and goes with its rollback', async () => {
    const offer = await createRow(t.db, offers, { title: 'Tea', price: 10 });
    pageCache.set(offer.id, 'page');
    const undone = scoped(t.db).transaction(async (tx) => {
      await updateRows(tx, offers, offer, { price: 1 });
      tx.rollback();
    });
    await expect(undone).rejects.toThrow('Rollback');
    expect(pageCache.has(offer.id)).toBe(true);
    await scoped(t.db).transaction(async (tx) => {
      await updateRows(tx, offers, offer, { price: 12 });
      await updateRows(tx, offers, offer, { price: 8 });
      expect(await take('price-drop')).toEqual([]);
    });
    expect(await take('price-drop')).toEqual([{ id: offer.id, price: 8 }]);
    expect(pageCache.has(offer.id)).toBe(false);
  });

  test('of 16 sweeps at once, one acts on each row whose time has come', async () => {
    const values = Array.from({ length: 30 }, () => ({ title: 'Tea', price: 1 }));
    const rows = await createRows(t.db, offers, values);
    await publish(t.db, offers, allRows, { at: new Date(Date.now() + 3_600_000) });
    await sweep(t.db, boss);
    expect(await take('offer-live')).toEqual([]);

    const [live, expired] = [rows.slice(0, 20), rows.slice(10, 15)];
    await publish(t.db, offers, live, { at: new Date(Date.now() - 1000) });
    await expire(t.db, offers, expired);
    await race(32, () => sweep(t.db, boss));
    expect(ids(await take('offer-live'))).toEqual(ids(live));
    expect(ids(await take('offer-expired'))).toEqual(ids(expired));
    await expect(updateRows(t.db, offers, live[0], { title: 'Coffee' })).rejects.toThrow('The title is final');

    await extendExpiry(t.db, offers, expired, { days: 1 });
    await expire(t.db, offers, expired[0]);
    await race(16, () => sweep(t.db, boss));
    expect([await take('offer-live'), await take('offer-expired')]).toEqual([[], [{ id: expired[0].id }]]);
  });
});
