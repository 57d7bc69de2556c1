import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, text } from 'drizzle-orm/pg-core';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  createRow,
  idColumn,
  positionColumn,
  retryTransaction,
  scoped,
  withHooks,
  withTenant,
} from '../../src/index.js';
import { startNeonWebSocket } from '../support/neon.js';
import { describeServer, useServer } from '../support/server.js';

const tasks = pgTable('tasks', { ...idColumn(), title: text().notNull(), ...positionColumn() });
const marks = pgTable('marks', { title: text().primaryKey() });
withHooks(tasks, {
  async afterCreate({ rows: [{ title }], tx }) {
    if (title === 'bad') throw new Error('no');
    if (title === 'fatal') await tx.execute(sql`select pg_terminate_backend(pg_backend_pid())`);
  },
});

async function neon(url) {
  const proxy = await startNeonWebSocket(url);
  onTestFinished(proxy.stop);
  const [driver, orm] = await Promise.all([import('@neondatabase/serverless'), import('drizzle-orm/neon-serverless')]);
  return { ...driver, drizzle: orm.drizzle, url: proxy.url };
}

/** Each gives a way to make Drizzle objects on one and the same connection. */
const CONNECTIONS = {
  async 'a node-postgres Client'(url) {
    const client = new pg.Client(url);
    await client.connect();
    onTestFinished(() => client.end());
    return () => drizzle({ client });
  },
  async 'a client that a pool has lent'(url) {
    const pool = new pg.Pool({ connectionString: url });
    const client = await pool.connect();
    onTestFinished(() => {
      client.release();
      return pool.end();
    });
    return () => drizzle({ client });
  },
  async "Neon's Client"(serverUrl) {
    const { Client, drizzle, url } = await neon(serverUrl);
    const client = new Client(url);
    await client.connect();
    onTestFinished(() => client.end());
    return () => drizzle({ client });
  },
};

describeServer('one connection', () => {
  const fixture = useServer({ tasks, marks });
  const titles = async (table) => (await fixture.db.select().from(table)).map(({ title }) => title).sort();

  describe.each(Object.entries(CONNECTIONS))('%s', (_, open) => {
    test('gives five appends five positions, through five Drizzle objects', async () => {
      const db = await open(fixture.directUrl);
      const rows = await Promise.all([...'abcde'].map((title) => createRow(db(), tasks, { title })));
      expect(rows.map(({ position }) => position)).toEqual([1, 2, 3, 4, 5]);
    });

    test('keeps the calls beside one that fails', async () => {
      const db = (await open(fixture.directUrl))();
      await Promise.allSettled([
        createRow(db, tasks, { title: 'bad' }),
        createRow(db, tasks, { title: 'good' }),
        createRow(db, marks, { title: 'one statement' }),
        scoped(db).transaction((tx) => tx.insert(marks).values({ title: 'scoped' })),
        retryTransaction(db, (tx) => tx.insert(marks).values({ title: 'retried' })),
      ]);
      expect([await titles(tasks), await titles(marks)]).toEqual([['good'], ['one statement', 'retried', 'scoped']]);
    });

    test('gives each withTenant its own setting', async () => {
      const db = (await open(fixture.directUrl))();
      const read = async (tx) => (await tx.execute(`select current_setting('drizzle_concerns.tenant') as t`)).rows[0].t;
      expect(await Promise.all([withTenant(db, 'a', read), withTenant(db, 'b', read)])).toEqual(['a', 'b']);
    });
  });

  test("a helper rejects where Neon's pool loses its connection, and the pool goes on", async () => {
    const { Pool, drizzle, url } = await neon(fixture.directUrl);
    const client = new Pool({ connectionString: url, max: 1 }).on('error', () => {});
    onTestFinished(() => client.end());
    const db = drizzle({ client });
    await expect(createRow(db, tasks, { title: 'fatal' })).rejects.toMatchObject({ cause: { code: '57P01' } });
    await createRow(db, tasks, { title: 'next' });
    expect(await titles(tasks)).toEqual(['next']);
  });
});
