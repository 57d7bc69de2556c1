import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { drizzle as onNodePostgres } from 'drizzle-orm/node-postgres';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { drizzle as onPostgresJs } from 'drizzle-orm/postgres-js';
import pg from 'pg';
import postgres from 'postgres';
import postgres4 from 'postgres4';
import { expect, onTestFinished, test } from 'vitest';
import { createRow, idColumn, retryTransaction, updateRows, withHooks } from '../../src/index.js';
import { describeServer, useServer } from '../support/server.js';
import { listenAs, socketTo } from '../support/wire.js';

// The recipe is run from the page itself, so that the two cannot drift apart.
const page = readFileSync(new URL('../../docs/drivers.md', import.meta.url), 'utf8');
const folder = new URL(`./.drivers-${process.pid}/`, import.meta.url);
mkdirSync(folder, { recursive: true });
writeFileSync(new URL('recipe.ts', folder), /^## Round trips.*?^```ts\n(.*?)^```/ms.exec(page)[1]);
const { preparing } = await import(new URL('recipe.ts', folder).href).finally(() =>
  rmSync(folder, { recursive: true }),
);

const notes = pgTable('notes', { ...idColumn({ type: 'identity' }), text: text('text') });
withHooks(notes, { afterUpdate() {} });

describeServer('round trips', () => {
  const t = useServer({ notes });

  /** A relay that counts how often the client speaks after an answer. Answers are held back, so that none splits a trip. */
  async function counting() {
    const count = { trips: 0, answered: true };
    const relay = createServer((client) => {
      const server = socketTo(t.directUrl);
      client.setNoDelay().on('data', () => {
        if (count.answered) count.trips++;
        count.answered = false;
      });
      server.on('data', (bytes) =>
        setTimeout(() => {
          count.answered = true;
          client.write(bytes);
        }, 10),
      );
      client.on('error', () => server.destroy()).pipe(server);
      server.on('error', () => client.destroy()).on('close', () => client.end());
    });
    onTestFinished(() => void relay.close());
    return { count, url: await listenAs(relay, t.directUrl) };
  }

  const viaPostgresJs = (client) => onPostgresJs({ client });
  // begin, savepoint, the update, the check after the hook, release and commit. The update alone has parameters.
  test.each([
    ['node-postgres', 6, (url) => onNodePostgres({ client: new pg.Pool({ connectionString: url, max: 1 }) })],
    ['postgres.js 3', 7, (url) => viaPostgresJs(postgres(url, { max: 1 }))],
    ['postgres.js 4', 7, (url) => viaPostgresJs(postgres4(url, { max: 1 }))],
    ['postgres.js 3, preparing', 6, (url) => viaPostgresJs(preparing(postgres(url, { max: 1 })))],
    ['postgres.js 4, preparing', 6, (url) => viaPostgresJs(preparing(postgres4(url, { max: 1 })))],
    [
      'postgres.js 3 with prepare: false',
      7,
      (url) => viaPostgresJs(preparing(postgres(url, { max: 1, prepare: false }))),
    ],
  ])('an update in a savepoint takes %s %i', async (_, trips, open) => {
    const { count, url } = await counting();
    const db = open(url);
    onTestFinished(() => db.$client.end());
    const note = await createRow(t.db, notes, {});
    const update = (text) => retryTransaction(db, (tx) => updateRows(tx, notes, note, { text }));
    await update('first');
    count.trips = 0;
    expect(await update('second')).toMatchObject([{ text: 'second' }]);
    expect(count.trips).toBe(trips);
  });
});
