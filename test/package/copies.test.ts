import { mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { drizzle } from 'drizzle-orm/pglite';
import { createServer } from 'vite';
import { afterAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { root } from './project.js';

const load = (format: string) => createRequire(import.meta.url)(join(root, 'dist', format, 'index.js'));
const [esm, cjs] = [load('esm'), load('cjs')];

const client = new PGlite();
const db = drizzle({ client });
afterAll(() => client.close());
beforeEach(async () => {
  await client.exec(`drop table if exists posts, comments, log;
    create table posts (id int primary key, count int not null default 0);
    create table comments (id int primary key, post int references posts, body text);
    create table log (id serial, table_name text, event text, actor text, row_key text, tenant text, changes jsonb)`);
});

describe.each([
  ['ESM', 'CommonJS', esm, cjs],
  ['CommonJS', 'ESM', cjs, esm],
])('tables of the %s copy, with calls of the %s copy', (_, __, one, other) => {
  function declare() {
    const posts = pgTable('posts', { id: integer().primaryKey(), ...one.counterColumn() });
    const comments = pgTable('comments', { id: integer().primaryKey(), post: integer(), body: text() });
    return { posts, comments: one.withCounter(comments, 'post', posts.count) };
  }

  test('each error is an instance of its own classes in both, and of no other', () => {
    const names = Object.keys(one).filter((name) => one[name]?.prototype instanceof Error);
    expect(names).toEqual(expect.arrayContaining(['ConfigError', 'StaleRowError', 'TransitionError']));
    for (const name of names) {
      expect(one[name]).not.toBe(other[name]);
      const error = new one[name]('no');
      expect(names.filter((own) => error instanceof other[own]).sort()).toEqual(
        [...new Set([name, 'ConcernError'])].sort(),
      );
    }
    class Own extends one.ConflictError {}
    const values = [new Own('no'), new one.ConflictError('no'), new Error('no'), null, 'text', Object.create(null)];
    expect(values.map((value) => value instanceof Own)).toEqual([true, false, false, false, false, false]);
    expect(values.map((value) => value instanceof other.ConflictError)).toEqual([
      true,
      true,
      false,
      false,
      false,
      false,
    ]);
    expect(other.toErrorReply(new one.StaleRowError('no')).status).toBe(409);
  });

  test('take turns on one transaction', async () => {
    const { posts, comments } = declare();
    one.withHooks(comments, { afterCreate: () => Promise.reject(new Error('no')) });
    await db.transaction((tx) =>
      Promise.allSettled([one.createRow(tx, comments, { id: 1 }), other.createRow(tx, posts, { id: 1 })]),
    );
    expect([await db.$count(posts), await db.$count(comments)]).toEqual([1, 0]);
  });

  test("a hook may use its caller's transaction", async () => {
    const { posts, comments } = declare();
    await db.transaction((tx) => {
      one.withHooks(posts, { afterCreate: () => one.createRow(tx, comments, { id: 1, post: 1 }) });
      return other.createRow(tx, posts, { id: 1 });
    });
    expect(await db.select().from(posts)).toEqual([{ id: 1, count: 1 }]);
  });

  test('recount finds what the counter counts', async () => {
    const { posts } = declare();
    await db.insert(posts).values({ id: 1, count: 5 });
    expect(await other.recount(db, posts, one.allRows)).toEqual([{ id: 1, count: 0 }]);
  });
});

test('a module that Vite loads again declares nothing twice', async () => {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'reload-')));
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const write = (name: string, source: string) => writeFileSync(join(folder, name), source);
  write(
    'schema.js',
    `import { integer, pgTable, text } from 'drizzle-orm/pg-core';
    import { auditTable, counterColumn } from 'drizzle-concerns';
    export const posts = pgTable('posts', { id: integer().primaryKey(), ...counterColumn() });
    export const comments = pgTable('comments', { id: integer().primaryKey(), post: integer(), body: text() });
    export const log = auditTable('log');
    export const calls = [];`,
  );
  const server = await createServer({
    root: folder,
    cacheDir: join(folder, 'cache'),
    configFile: false,
    logLevel: 'silent',
    resolve: { alias: { 'drizzle-concerns': join(root, 'dist/esm/index.js') } },
    optimizeDeps: { noDiscovery: true },
    server: { middlewareMode: true, ws: false, watch: null },
  });
  onTestFinished(() => server.close());

  const { posts, comments, calls } = await server.ssrLoadModule('/schema.js');
  for (const save of [1, 2, 3]) {
    write(
      'wiring.js',
      `import { withAudit, withCounter, withHooks } from 'drizzle-concerns';
      import { calls, comments, log, posts } from './schema.js';
      withAudit(comments, log, { except: ['body'] });
      withCounter(comments, 'post', posts.count);
      withHooks(comments, { afterCreate: () => calls.push(${save}) }, { name: 'calls' });`,
    );
    server.moduleGraph.onFileChange(join(folder, 'wiring.js'));
    await server.ssrLoadModule('/wiring.js');
  }
  await esm.createRow(db, posts, { id: 1 });
  await esm.createRow(db, comments, { id: 1, post: 1 });
  expect(calls).toEqual([3]);
  expect(await db.select().from(posts)).toEqual([{ id: 1, count: 1 }]);
  expect((await client.query('select event from log')).rows).toEqual([{ event: 'create' }]);
});
