import { getTableName } from 'drizzle-orm';
import { afterAll, beforeAll, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { currentReads, EVERY_ROW, reads, schema, seed, steady, writes } from '../drivers/calls.js';
import { withoutTransactions } from '../drivers/documented.js';
import { type Connection, connect } from '../support/drivers.js';
import { driver } from '../support/environment.js';
import { useServer } from '../support/server.js';

const calls = { ...writes, ...currentReads, ...reads };
const t = useServer(schema, { reset: false });
let nodePostgres: Connection;
let secret: string;
let putBack: string;

/** Copies the rows aside, and gives the SQL that puts them and the sequences back. */
async function snapshot() {
  const names = Object.values(schema).map(getTableName);
  await t.query(`create schema copy; ${names.map((name) => `create table copy.${name} as table ${name}`).join(';')}`);
  const steps = await t.query(`
    select format('delete from %1$I; insert into %1$I (%2$s) overriding system value select %2$s from copy.%1$I',
      table_name, string_agg(quote_ident(column_name), ', ')) as step
    from information_schema.columns where table_schema = 'public' and is_generated = 'NEVER' group by table_name
    union all
    select format('select setval(%L, %s, %L)', sequencename, coalesce(last_value, 1), last_value is not null)
    from pg_sequences`);
  return ['set local session_replication_role = replica', ...steps.map(({ step }) => step)].join(';');
}

beforeAll(async () => {
  nodePostgres = await connect(t.url, { driver: 'pg' });
  secret = await seed(nodePostgres.db);
  putBack = await snapshot();
});
afterAll(() => nodePostgres.close());

const everyRow = async () => (await t.query(EVERY_ROW)).map(({ row }) => row);

async function attempt(name, db) {
  await t.query(putBack);
  const before = await everyRow();
  const [outcome] = await Promise.allSettled([calls[name](db, secret)]);
  const after = await everyRow();
  return { ...outcome, rows: { changed: after.join() !== before.join(), added: after.length - before.length } };
}

const refuses = (name) => driver === 'neon-http' && withoutTransactions[name] === 'Refuses';

test.each(Object.keys(calls).filter((name) => !refuses(name)))(
  '%s does what it does on node-postgres',
  async (name) => {
    const expected = await attempt(name, nodePostgres.db);
    const { reason, value, rows } = await attempt(name, t.db);
    expect(reason).toBeUndefined();
    expect(steady(value)).toEqual(steady(expected.value));
    expect(rows).toEqual(expected.rows);
    expect(rows.changed).toBe(name in writes);
  },
);

test.each(Object.keys(calls).filter(refuses))('%s refuses before it writes, as the docs say', async (name) => {
  const { reason, rows } = await attempt(name, t.db);
  expect(reason).toBeInstanceOf(c.ConfigError);
  expect(reason.message).toMatch(/the driver has no transactions/);
  expect(t.statements.filter((text) => !text.startsWith('select'))).toEqual([]);
  expect(rows).toEqual({ changed: false, added: 0 });
});
