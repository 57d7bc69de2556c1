import { setTimeout } from 'node:timers/promises';
import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { startWire } from '../postgres/faults-wire.js';
import { connect, load } from '../support/drivers.js';
import { driver } from '../support/environment.js';
import { drizzleMajor, serverDriver, useServer } from '../support/server.js';

const log = c.auditTable();
const cards = pgTable(
  'cards',
  {
    ...c.idColumn({ type: 'identity' }),
    name: text('name').notNull(),
    ...c.tenantColumn(),
    ...c.slugColumn(),
    ...c.positionColumn(),
    ...c.sequenceColumns(),
  },
  (t) => c.concernIndexes(t),
);
const tallies = pgTable('tallies', { id: integer('id').primaryKey(), total: integer('total').notNull() });
c.withAudit(cards, log);

const t = useServer({ cards, log, tallies });

const card = { name: 'Go', tenantId: 'a' };
const upTo = (count) => Array.from({ length: count }, (_, index) => index + 1);
const raise = (code) => sql.raw(`do $$ begin raise sqlstate '${code}'; end $$`);

test('calls made at once lose nothing, and one that fails takes no other with it', async () => {
  const outcomes = await Promise.allSettled(
    upTo(12).map((n) => c.createRow(t.db, cards, n % 4 === 0 ? { ...card, id: 1, name: null } : card)),
  );
  const created = outcomes.flatMap(({ value }) => value ?? []).sort((a, b) => a.position - b.position);
  expect(created.map(({ position }) => position)).toEqual(upTo(9));
  expect(await t.db.select().from(cards).orderBy(cards.position)).toEqual(created);
  expect([new Set(created.map(({ slug }) => slug)).size, await t.db.$count(log)]).toEqual([9, 9]);
});

test('each of several withTenant calls at once has its own setting', async () => {
  const settingIn = (tenant) =>
    c.withTenant(t.db, tenant, async (tx) => {
      await c.createRow(tx, cards, { name: 'Go' });
      return tx
        .select({ tenant: cards.tenantId, setting: sql`current_setting('drizzle_concerns.tenant')` })
        .from(cards);
    });
  const tenants = ['a', 'b', 'c'];
  expect(await Promise.all(tenants.map(settingIn))).toEqual(tenants.map((tenant) => [{ tenant, setting: tenant }]));
});

test.runIf(driver !== 'pg-client')('calls on a pool do not wait for each other', async () => {
  let open = 0;
  const meet = () =>
    c.retryTransaction(t.db, async () => {
      open++;
      await expect.poll(() => open, { timeout: 20_000 }).toBe(2);
    });
  await Promise.all([meet(), meet()]);
});

test.runIf(driver === 'drizzle')('calls on one connection of its pool take turns', async () => {
  const { drizzle } = await load('drizzle-orm/postgres');
  const { client, release } = await t.db.$client.connect();
  const db = drizzle({ client });
  const created = await Promise.all(upTo(5).map(() => c.createRow(db, cards, card))).finally(release);
  expect(created.map(({ position }) => position)).toEqual(upTo(5));
});

test('retryTransaction runs again after a serialization failure', async () => {
  await c.createRow(t.db, tallies, { id: 1, total: 0 });
  let runs = 0;
  const addTen = async (tx) => {
    const [{ total }] = await tx.select().from(tallies);
    if (runs++ === 0) await t.query('update tallies set total = 1');
    return c.updateRows(tx, tallies, eq(tallies.id, 1), { total: total + 10 });
  };
  expect(await c.retryTransaction(t.db, addTen, { isolationLevel: 'repeatable read' })).toEqual([{ id: 1, total: 11 }]);
  expect(runs).toBe(2);
});

test('retryTransaction runs again after a deadlock, and after no other error', async () => {
  const codes = ['40P01', '22012'];
  const failing = c.retryTransaction(t.db, async (tx) => tx.execute(raise(codes.shift())));
  await expect(failing).rejects.toMatchObject({ query: expect.stringContaining('22012') });
});

test('a failed helper leaves the transaction around it usable', async () => {
  await t.db.transaction(async (tx) => {
    const { slug } = await c.createRow(tx, cards, card);
    await expect(c.createRow(tx, cards, { ...card, slug })).rejects.toMatchObject({ name: 'ConflictError' });
    await c.createRow(tx, cards, card);
  });
  expect(await t.query('select slug from cards order by position')).toEqual([{ slug: 'go' }, { slug: 'go-2' }]);
});

test.each(['kill', 'reset'])('a %s of the connection at each statement of a helper rejects the call', async (fault) => {
  const wire = await startWire(t.directUrl, t.query);
  let connection = await connect(wire.url, { max: 1 });
  const create = () => c.createRow(connection.db, cards, card);
  await create();
  wire.plan();
  await create();
  const statements = [...wire.statements];
  expect(statements.length).toBeGreaterThan(4);

  for (const [at, statement] of statements.entries()) {
    wire.plan(fault, at);
    await expect(create(), statement).rejects.toBeInstanceOf(Error);
    wire.plan();
    // A lone client never reconnects.
    if (driver === 'pg-client') {
      await connection.close();
      connection = await connect(wire.url);
    }
    // The pool has one connection, so it answers only if the broken one was given up.
    await expect.poll(() => connection.db.$count(cards), { timeout: 20_000, message: statement }).toBe(2);
  }
  expect(await create()).toMatchObject({ position: 3 });
  await connection.close();
  wire.close();
});

// On these set-ups a plain `db.transaction` ends the process when it loses its connection.
const fragile = serverDriver === 'postgres' || (drizzleMajor === 0 && ['pg', 'neon-serverless'].includes(driver));
const OPENERS = {
  retryTransaction: (db, work) => c.retryTransaction(db, work),
  ...(fragile ? {} : { 'db.transaction': (db, work) => db.transaction(work) }),
};

test.each(Object.keys(OPENERS))('work in %s that outlives its connection writes nothing', async (name) => {
  const { db, close } = await connect(t.directUrl, { max: 1 });
  let work: Promise<unknown>;
  async function outlive(tx) {
    const [{ pid }] = await tx.select({ pid: sql`pg_backend_pid()` }).from(sql`(select) as one`);
    await c.createRow(tx, cards, card);
    await t.query(`select pg_terminate_backend(${pid}, 20000)`);
    // Some pools answer this at once on a new connection. Others keep it waiting until the transaction has ended.
    await Promise.race([db.$count(cards).then(undefined, () => {}), setTimeout(200)]);
    await c.createRow(tx, tallies, { id: 1, total: 0 });
  }
  const call = OPENERS[name](db, (tx) => {
    work = outlive(tx);
    return work;
  });
  await expect(call).rejects.toBeInstanceOf(Error);
  await expect(work).rejects.toBeInstanceOf(Error);
  expect([await t.db.$count(cards), await t.db.$count(tallies)]).toEqual([0, 0]);
  await close();
});
