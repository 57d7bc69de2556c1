import { AsyncLocalStorage } from 'node:async_hooks';
import { sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  ConflictError,
  concernIndexes,
  createRow,
  lockList,
  positionColumn,
  retryTransaction,
  withHooks,
  withTenant,
} from '../../src/index.js';
import { driver, useDatabase } from '../support/database.js';

const notes = pgTable('notes', { title: text().primaryKey() });
const cards = pgTable('cards', { id: integer().primaryKey(), ...positionColumn() }, (t) => concernIndexes(t));
let afterCreate = () => {};
withHooks(notes, { afterCreate: (call) => afterCreate(call) });

const t = useDatabase({ notes, cards });

const bind = (value, to) => (typeof value === 'function' ? value.bind(to) : value);
/** What applications export as `db`, so that it is the request's transaction wherever there is one. */
const wrappers = {
  'a lazy Proxy': (current) => new Proxy({}, { get: (_, key) => current()[key] }),
  'a Proxy that binds': (current) =>
    new Proxy({}, { get: (_, key) => bind(current()[key], current()), has: (_, key) => key in current() }),
};
const openers = {
  "Drizzle's": (run) => t.db.transaction(run),
  "the library's": (run) => retryTransaction(t.db, run),
};

describe.each(Object.keys(wrappers))('%s for the current transaction', (name) => {
  const storage = new AsyncLocalStorage();
  const db = wrappers[name](() => storage.getStore() ?? t.db);
  const request = (open, run) => open((tx) => storage.run(tx, () => run(tx)));

  test.each(Object.keys(openers))('takes turns with %s transaction itself', async (opener) => {
    afterCreate = async ({ rows: [{ title }] }) => {
      await createRow(db, cards, { id: title.length });
      if (title === 'bad') throw new ConflictError('no');
    };
    const outcomes = await request(openers[opener], (tx) =>
      Promise.allSettled([
        createRow(db, notes, { title: 'bad' }),
        createRow(tx, notes, { title: 'a' }),
        createRow(db, notes, { title: 'bb' }),
      ]),
    );
    expect(outcomes.map(({ reason }) => reason?.message)).toEqual(['no', undefined, undefined]);
    expect(await t.query('select title from notes order by 1')).toEqual([{ title: 'a' }, { title: 'bb' }]);
    expect(await t.query('select id, position from cards order by 1')).toEqual([
      { id: 1, position: 1 },
      { id: 2, position: 2 },
    ]);
  });

  test('counts as a transaction for lockList, and for the setting that withTenant puts back', async () => {
    await request(openers["Drizzle's"], async (tx) => {
      await lockList(db, cards);
      await withTenant(db, 'a', async () => {});
      const tenant = sql`current_setting('drizzle_concerns.tenant', true)`;
      expect(await tx.select({ tenant }).from(sql`(select) as one`)).toEqual([{ tenant: '' }]);
    });
  });

  if (driver === 'pglite') return;
  test('does not make one request wait for another', async () => {
    const [started, finished] = [0, 1].map(() => {
      const signal = {};
      signal.promise = new Promise((resolve) => Object.assign(signal, { resolve }));
      return signal;
    });
    afterCreate = ({ rows: [{ title }] }) => title === 'slow' && (started.resolve() ?? finished.promise);
    const slow = request(openers["Drizzle's"], () => createRow(db, notes, { title: 'slow' }));
    await Promise.race([started.promise, slow]);
    await request(openers["Drizzle's"], () => createRow(db, notes, { title: 'quick' }));
    finished.resolve();
    await slow;
    expect(await t.db.$count(notes)).toBe(2);
  });
});
