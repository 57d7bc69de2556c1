import { getTableColumns, getTableName } from 'drizzle-orm';
import { withReplicas } from 'drizzle-orm/pg-core';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { scoped } from '../../src/index.js';
import { currentReads, EVERY_ROW, reads, schema, seed, steady, TENANT, writes } from '../drivers/calls.js';
import { postgresIsInstalled, startCluster, startReplica } from '../support/cluster.js';
import { type Connection, connect } from '../support/drivers.js';
import { migration } from '../support/schema.js';
import { drizzleMajor } from '../support/server.js';

const eachTable = (statement) =>
  Object.values(schema)
    .map((table) => statement(getTableName(table), table))
    .join(';');
const SAVE = eachTable((name) => `create table saved_${name} as table ${name}`);
const RESTORE = eachTable((name, table) => {
  const columns = Object.values(getTableColumns(table)).flatMap((column) =>
    column.generated ? [] : `"${column.name}"`,
  );
  return `delete from ${name}; insert into ${name} (${columns}) overriding system value select ${columns} from saved_${name}`;
});

// A replica copies a whole cluster, so this suite starts its own even where TEST_DATABASE_URL is set.
describe.skipIf(!postgresIsInstalled())('a replica that has no rows yet', () => {
  const stops = [];
  const onReplica = [];
  let primary: Connection;
  let replica: Connection;
  let secret: string;

  beforeAll(async () => {
    const cluster = await startCluster();
    stops.unshift(cluster.stop);
    primary = await connect(cluster.url);
    stops.unshift(primary.close);
    const standby = await startReplica(cluster.url);
    stops.unshift(standby.stop);
    replica = await connect(standby.url, { onStatement: (text) => onReplica.push(text) });
    stops.unshift(replica.close);

    for (const text of await migration({}, schema)) await primary.query(text);
    const until = (condition) =>
      vi.waitUntil(async () => (await replica.query(`select where ${condition}`)).length, 60_000);
    await primary.query('create table migrated ()');
    await until("to_regclass('migrated') is not null");
    await replica.query('select pg_wal_replay_pause()');
    await until("pg_get_wal_replay_pause_state() = 'paused'");

    secret = await seed(primary.db);
    await primary.query(SAVE);
  });
  afterAll(async () => {
    for (const stop of stops) await stop();
  });

  const replicated = () => withReplicas(primary.db, [replica.db]);
  const inScope = (db) => scoped(db, { tenant: TENANT });
  const routes = { withReplicas: replicated, 'scoped(withReplicas)': () => inScope(replicated()) };

  test.each(Object.entries({ ...writes, ...currentReads }))('%s uses the primary alone', async (name, call) => {
    const run = async (db) => {
      const before = await primary.query(EVERY_ROW);
      const result = steady(await call(db, secret));
      if (name in writes) {
        expect(await primary.query(EVERY_ROW)).not.toEqual(before);
        await primary.query(RESTORE);
      }
      return result;
    };
    onReplica.length = 0;
    expect(await run(replicated())).toEqual(await run(inScope(replicated())));
    expect(onReplica).toEqual([]);
  });

  describe.each(Object.entries(routes))('through %s', (_, route) => {
    test.each(Object.entries(reads))('%s reads where the selects of the database do', async (_, call) => {
      const [current, stale] = [steady(await call(primary.db)), steady(await call(replica.db))];
      expect(stale).not.toEqual(current);
      // 1.0 sends only the selects of `$replica` to a replica.
      expect(steady(await call(route()))).toEqual(drizzleMajor === 0 ? stale : current);
      if (drizzleMajor === 1) expect(steady(await call(route().$replica))).toEqual(stale);
    });
  });
});
