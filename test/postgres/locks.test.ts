import { sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  backfillSlugs,
  checkDatabase,
  concernIndexes,
  containsText,
  createRow,
  createRows,
  idColumn,
  lockList,
  positionColumn,
  resolveSlug,
  scoped,
  sequenceColumns,
  slugColumn,
  slugHistoryTable,
  tenantColumn,
  updateRows,
} from '../../src/index.js';
import { postgresIsInstalled, startCluster } from '../support/cluster.js';
import { connect } from '../support/drivers.js';
import { migration } from '../support/schema.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const define = (name, columns) =>
  pgTable(name, { ...idColumn({ type: 'identity' }), name: text('name'), ...columns }, (t) => concernIndexes(t));
const tenant = () => tenantColumn({ column: text('tenant_id').notNull() });
const list = () => ({ list: integer('list').notNull() });
const tasks = define('tasks', { ...tenant(), ...list(), ...positionColumn({ scope: 'list' }) });
const bills = define('bills', { ...tenant(), ...list(), ...sequenceColumns({ scope: 'list' }) });
const pages = define('pages', { ...tenant(), ...list(), ...slugColumn() });
const posts = define('posts', slugColumn());
const history = slugHistoryTable();
const stories = define('stories', slugColumn({ history }));
const every = define('every', {
  ...list(),
  ...slugColumn(),
  ...positionColumn({ scope: 'list' }),
  ...sequenceColumns({ scope: 'list' }),
});
const blind = (name, columns) => define(name, { team: text('team').notNull(), ...columns });
const blindLists = blind('blind_lists', positionColumn({ scope: 'team' }));
const blindSlugs = blind('blind_slugs', slugColumn({ scope: 'team' }));
const blindNumbers = blind('blind_numbers', sequenceColumns({ scope: 'team' }));

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const inLists = (count, from = 0) => times(count, (index) => ({ list: from + index, name: `Row ${from + index}` }));
const of = (db, tenant) => scoped(db, { tenant });
const locksOf = (tx) => tx.$count(sql`pg_locks`, sql`locktype = 'advisory' and pid = pg_backend_pid()`);

describeServer('advisory locks', () => {
  const after = `create collation blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    alter table blind_lists alter team type text collate blind;
    alter table blind_numbers alter team type text collate blind;
    alter table blind_slugs alter team type text collate blind, alter slug type text collate blind`;
  const t = useServer({ tasks, bills, pages, history, stories, blindLists, blindSlugs, blindNumbers }, { after });

  /** Whether `second` has to wait for a transaction that has run `first`. */
  const waits = (first, second) =>
    t.db.transaction(async (holder) => {
      await first(holder);
      const impatient = t.db.transaction(async (tx) => {
        await tx.execute(sql`set local lock_timeout = 200`);
        await second(tx);
      });
      return impatient.then(
        () => false,
        (error) => ((error.cause ?? error).code === '55P03' ? true : Promise.reject(error)),
      );
    });
  const write = (table, tenant, rows) => (tx) => createRows(of(tx, tenant), table, rows);
  const oneByOne = (table, tenant, rows) => async (tx) => {
    for (const row of rows) await createRow(of(tx, tenant), table, row);
  };

  describe.each([
    ['lists', tasks],
    ['number scopes', bills],
  ])('on %s', (_, table) => {
    test.each([
      ['in one call', write(table, 'a', inLists(65))],
      ['in 260 calls', oneByOne(table, 'a', inLists(260))],
    ])('a tenant that writes many %s holds up itself alone', async (_, many) => {
      expect(await waits(many, write(table, 'b', inLists(200)))).toBe(false);
      expect(await waits(many, write(table, 'b', inLists(1)))).toBe(false);
      expect(await waits(many, write(table, 'a', inLists(1, 5000)))).toBe(true);
    });

    test('calls on one of them do not use up the budget', async () => {
      const same = oneByOne(table, 'a', Array(260).fill({ list: 0 }));
      expect(await waits(same, write(table, 'a', inLists(1, 1)))).toBe(false);
    });

    test('calls for 300 tenants end in a lock on the table', async () => {
      const many = async (tx) => {
        for (let index = 0; index < 300; index++) await createRow(of(tx, `t${index}`), table, { list: 0 });
        // The budget, its permit, one more tenant, and the table in both modes. Numbers add the first release's slots.
        expect(await locksOf(tx)).toBeLessThanOrEqual(256 + 4 + (table === bills ? 300 : 0));
      };
      expect(await waits(many, write(table, 't299', inLists(1)))).toBe(true);
    });
  });

  test('a call under a lock on its tenant sees the lists as their last holder left them', async () => {
    await write(tasks, 'a', inLists(100))(t.db);
    await whileHeld(t, write(tasks, 'a', inLists(1, 99)), () =>
      updateRows(of(t.db, 'a'), tasks, sql`list > 0`, { list: 0 }),
    );
    expect(await t.query('select count(distinct position)::int, max(position) from tasks')).toEqual([
      { count: 101, max: 101 },
    ]);
  });

  test("large batches of slugs take turns within a tenant, and not with another's", async () => {
    expect(await waits(write(pages, 'a', inLists(401)), write(pages, 'b', inLists(401)))).toBe(false);
    expect(await waits(write(pages, 'a', inLists(401, 1000)), write(pages, 'a', inLists(401, 2000)))).toBe(true);
  });

  describe('beside the locks of the first release', () => {
    const seed = (purpose) => `hashtextextended('public.${purpose}', 0)`;
    const key = (purpose) => `hash_record_extended(row('a'::text, 0), ${seed(purpose)})`;
    const old =
      (...locks) =>
      (tx) =>
        tx.execute(sql.raw(`select ${locks}`));
    const oneList = old(
      `pg_advisory_xact_lock_shared(${seed('tasks:lists')})`,
      `pg_advisory_xact_lock(${key('tasks:list')})`,
    );
    const allLists = old(`pg_advisory_xact_lock(${seed('tasks:lists')})`);
    const scope = old(
      `pg_advisory_xact_lock(${seed('bills:sequence:sequence')} # (${key('bills:sequence:sequence')} & 1023))`,
    );
    const batch = old(`pg_advisory_xact_lock(${seed('pages:slug batch')})`);
    const onTables = (run) => async (tx) => {
      await tx.execute(sql`set local drizzle_concerns.lock_tables = 'on'`);
      await run(tx);
    };

    test.each([
      ['a list', oneList, (tx) => lockList(of(tx, 'a'), tasks, { list: 0 })],
      ['all lists and one', allLists, write(tasks, 'a', inLists(1))],
      ["all lists and a tenant's", allLists, write(tasks, 'a', inLists(65))],
      ['a list and many, with lock_tables', oneList, onTables(write(tasks, 'a', inLists(65)))],
      ['a number scope', scope, write(bills, 'a', inLists(1))],
      ['a number scope and several', scope, write(bills, 'a', inLists(3))],
      ['a number scope and many, with lock_tables', scope, onTables(write(bills, 'a', inLists(65)))],
      ['a batch of slugs', batch, write(pages, 'a', inLists(401))],
    ])('each waits for the other: %s', async (_, earlier, current) => {
      expect([await waits(earlier, current), await waits(current, earlier)]).toEqual([true, true]);
    });
  });

  test('slug history and backfills work with standard_conforming_strings off', async () => {
    await t.db.transaction(async (tx) => {
      await tx.execute(sql`set local standard_conforming_strings = off`);
      const row = await createRow(tx, stories, { name: 'Go' });
      await updateRows(tx, stories, row, { name: 'Halt' });
      expect(await resolveSlug(tx, stories, 'go')).toMatchObject({ row: { slug: 'halt' } });
      await tx.insert(stories).values({ name: 'Blank', slug: ' \t' });
      expect(await backfillSlugs(tx, stories)).toBe(1);
    });
  });

  test.each([
    ['positions', blindLists, 'position'],
    ['slugs', blindSlugs, 'slug'],
    ['numbers', blindNumbers, 'sequence'],
  ])('under a case-blind collation "A" and "a" are one scope of %s', async (_, table, column) => {
    const row = (index) => ({ team: 'Aa'[index % 2], name: 'Go' });
    await race(40, (index) => createRow(t.db, table, row(index)));
    await createRows(t.db, table, times(4, row));
    expect(await t.db.select({ count: sql`count(distinct ${sql.raw(column)})::int` }).from(table)).toEqual([
      { count: 44 },
    ]);
    expect(await checkDatabase(t.db, [table])).toEqual([]);
    expect(await t.db.$count(table, containsText(table.team, 'a'))).toBe(44);
  });
});

// The other suites' server has four times the connections, and so four times the room for locks.
describe.skipIf(!postgresIsInstalled())('a server with default settings', () => {
  const stops = [];
  const pools = [];

  beforeAll(async () => {
    const cluster = await startCluster({ max_connections: 100 });
    stops.unshift(cluster.stop);
    for (let count = 0; count < 96; count++) {
      pools.push(await connect(cluster.url));
      stops.unshift(pools[count].close);
    }
    for (const text of await migration({}, { posts, every })) await pools[0].query(text);
  });
  afterAll(async () => {
    for (const stop of stops) await stop();
  });

  test.each([
    ['different', (batch) => batch],
    ['the same', () => 'all'],
  ])('48 batches of 400 slugs with %s names all succeed', async (_, prefix) => {
    await pools[0].query('truncate posts');
    const rows = (batch) => times(400, (index) => ({ name: `${prefix(batch)} ${index} x` }));
    await Promise.all(times(48, (batch) => createRows(pools[batch].db, posts, rows(batch), { returning: false })));
    expect(await pools[0].db.$count(posts)).toBe(48 * 400);
  });

  test('96 open transactions each hold their whole share', async () => {
    let resolve: () => void;
    const allHold = new Promise<void>((done) => {
      resolve = done;
    });
    let waiting = pools.length;
    const hold = (pool, index) =>
      pool.db.transaction(async (tx) => {
        const rows = times(32, (row) => ({ list: index * 16 + (row % 16), name: `Row ${index} ${row}` }));
        await createRows(tx, every, rows).finally(() => --waiting === 0 && resolve());
        await allHold;
      });
    await Promise.all(pools.map(hold));
    expect(await pools[0].db.$count(every)).toBe(96 * 32);
  });

  test('one transaction writes 1,000 lists, number scopes and slugs in as many calls', async () => {
    await pools[0].db.transaction(async (tx) => {
      for (const row of inLists(1000, 10_000)) await createRow(tx, every, row);
      expect(await locksOf(tx)).toBeLessThan(400 + 256 + 1000);
    });
  });
});
