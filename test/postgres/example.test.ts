import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { describeServer, runScript, useServer } from '../support/server.js';

const start = (...args: string[]) => runScript(new URL('../../examples/places/main.ts', import.meta.url), args);

describeServer('the example on a server', () => {
  const t = useServer({}, { migrate: false });

  test("runs twice, and leaves an application's own tables and journal alone", async () => {
    await t.query(`
        create table places as select 'mine' as name;
        create schema drizzle;
        create table drizzle.__drizzle_migrations as select 1 as id, 'mine' as hash, 9999999999999 as created_at`);

    await start('--database-url', t.directUrl);
    const second = await start('--database-url', t.directUrl);
    expect(second).toMatch(/Braga restored +5,001 places/);
    expect(second).toMatch(/Imported 0 places in .* 5,000 were there already/);

    expect(await t.query('select name from places union all select hash from drizzle.__drizzle_migrations')).toEqual([
      { name: 'mine' },
      { name: 'mine' },
    ]);
  });

  test('explains a server that is gone, without the password', async () => {
    const gone = createServer().listen(0, '127.0.0.1');
    await once(gone, 'listening');
    const { port } = gone.address() as AddressInfo;
    await once(gone.close(), 'close');

    await expect(start(`--database-url=postgres://kit:hunter2@127.0.0.1:${port}/x`)).rejects.toMatchObject({
      code: 1,
      stderr: `Could not connect to PostgreSQL at 127.0.0.1:${port}\n  connect ECONNREFUSED 127.0.0.1:${port}\n`,
    });
  });

  test('answers a bad flag with the usage', async () => {
    await expect(start('--everything')).rejects.toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/--everything[\s\S]+Usage: npm start/),
    });
  });
});
