import { drizzle, type PgRemoteDatabase } from 'drizzle-orm/pg-proxy';
import { beforeAll, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useFixture } from '../support/fixture.js';
import { connectPglite } from '../support/pglite.js';
import { drizzleMajor } from '../support/schema.js';
import { currentReads, EVERY_ROW, reads, schema, seed, steady, writes } from './calls.js';
import { withoutTransactions as documented } from './documented.js';

const calls = { ...writes, ...currentReads, ...reads };
const t = useFixture(schema, { reset: false }, connectPglite);

const CODECS = 'drizzle-orm/pglite/codecs';
const DATE_TYPES = [1082, 1114, 1184];
let proxy: PgRemoteDatabase;
let secret: string;

beforeAll(async () => {
  const parsers = Object.fromEntries(DATE_TYPES.map((type) => [type, (text) => text]));
  // 1.0 has to be told how the driver behind the proxy writes its values.
  const codecs = drizzleMajor === 1 ? (await import(/* @vite-ignore */ CODECS)).pgliteCodecs : undefined;
  proxy = drizzle(
    async (text, params, method) => {
      const { rows } = await t.db.$client.query(text, params, {
        rowMode: method === 'all' ? 'array' : 'object',
        parsers,
      });
      return { rows };
    },
    { codecs },
  );
  secret = await seed(t.db);
});

const everyRow = async () => (await t.query(EVERY_ROW)).map(({ row }) => row).join('\n');

/** Runs a call and takes it back. PGlite has one connection, so the rollback reaches all that the call has sent. */
async function attempt(name, db) {
  await t.query('begin');
  t.statements.length = 0;
  const [outcome] = await Promise.allSettled([calls[name](db, secret)]);
  return { ...outcome, rows: await everyRow().finally(() => t.query('rollback')) };
}

test.each(Object.keys(calls))('%s works or refuses before it writes, as the docs say', async (name) => {
  const before = await everyRow();
  const { status, reason, value, rows } = await attempt(name, proxy);
  if (status === 'rejected') {
    expect(reason).toBeInstanceOf(c.ConfigError);
    expect(reason.message).toMatch(/the driver has no transactions/);
    expect(t.statements.filter((text) => !text.startsWith('select'))).toEqual([]);
    expect(rows).toBe(before);
  } else {
    expect(rows !== before).toBe(name in writes);
    expect(value).toBeDefined();
    expect(steady(value)).toEqual(steady((await attempt(name, t.db)).value));
  }
  expect(status === 'rejected' ? 'Refuses' : 'Works').toBe(documented[name]);
});

test('lockList refuses a database that is no transaction', async () => {
  await expect(c.lockList(proxy, schema.listed)).rejects.toThrow(c.ConfigError);
});

test('every export that takes a database has a call here, and every row of the docs has one', () => {
  const takesDatabase = (value) => /^async |^(function ?\w*)?\((db|tx)\b/.test(String(value));
  const helpers = Object.entries(c).flatMap(([name, value]) => (takesDatabase(value) ? name : []));
  // `defineList` gives the function that takes one.
  expect([...helpers, 'defineList'].sort()).toEqual(
    Object.keys(calls)
      .filter((name) => !name.includes(':'))
      .sort(),
  );
  expect(Object.keys(documented).sort()).toEqual(Object.keys(calls).sort());
});
