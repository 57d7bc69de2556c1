import { sql } from 'drizzle-orm';
import { integer, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import { failureOf } from '../../src/drizzle/failure.js';
import {
  backfillSlugs,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  idColumn,
  nextSlug,
  resolveSlug,
  retryTransaction,
  slugColumn,
  slugHistoryTable,
  updateRows,
} from '../../src/index.js';
import { describeServer, race, raceSettled, runScript, useServer } from '../support/server.js';
import { mixedJob, posts } from './slug-jobs.js';

const history = slugHistoryTable();
const slugged = (name, options) =>
  pgTable(
    name,
    { ...idColumn({ type: 'identity' }), site: integer('site'), name: text('name'), ...slugColumn(options) },
    (t) => concernIndexes(t),
  );
const articles = slugged('articles', { history });
const legacy = slugged('legacy', { column: text() });
const arrivals = pgTable('arrivals', idColumn({ type: 'identity' }));
const sharded = pgTable(
  'sharded',
  {
    id: integer('id').generatedByDefaultAsIdentity(),
    site: integer('site').notNull(),
    name: text('name'),
    ...slugColumn({ scope: 'site' }),
  },
  (t) => [...concernIndexes(t), primaryKey({ columns: [t.site, t.id] })],
);

const rowsNamed = (names) => names.map((name) => ({ name }));
const numbered = (count, prefix) => Array.from({ length: count }, (_, index) => `${prefix}${index}`);

/** Gives a function that resolves once it has been called `count` times. */
function barrier(count) {
  let open = () => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return () => {
    if (--count === 0) open();
    return opened;
  };
}

describeServer('slug races', () => {
  const t = useServer({ posts, history, articles, legacy, arrivals });
  const tally = async (table) =>
    (await t.query(`select count(*)::int as rows, count(distinct slug)::int as slugs from ${table}`))[0];
  const inTransaction = (work) => t.db.transaction(work);
  /** Fails where it would wait for another transaction. */
  const impatiently = (work) =>
    inTransaction(async (tx) => {
      await tx.execute(sql`set local lock_timeout = '1s'`);
      return work(tx);
    });
  const untilOneWaits = () =>
    expect
      .poll(
        () => t.query(`select from pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'`),
        { timeout: 20_000 },
      )
      .toHaveLength(1);

  describe.each([
    ['in autocommit', (work) => work(t.db)],
    ["in callers' transactions", inTransaction],
  ])('%s', (_, run) => {
    test('400 creates of one title, with natural siblings, renames and batches', async () => {
      await race(400, (index) => run((db) => mixedJob(db, posts, index)));
      expect(await tally('posts')).toEqual({ rows: 480, slugs: 480 });
    });

    test('batches too large to lock get past a stream of single rows', async () => {
      let batches = 2;
      const made = await race(16, async (index) => {
        if (index < 2)
          return (await run((db) => createRows(db, posts, Array(500).fill({ name: 'Go' }))).finally(() => batches--))
            .length;
        let count = 0;
        for (; batches > 0; count++) await run((db) => createRow(db, posts, { name: 'Go' }));
        return count;
      });
      const rows = made.reduce((sum, count) => sum + count);
      expect(await tally('posts')).toEqual({ rows, slugs: rows });
    });

    test('no slug ever belongs to two rows while rows are created and renamed', async () => {
      const slugs = await race(64, () =>
        run(async (db) => {
          const row = await createRow(db, articles, { name: 'Go' });
          const [renamed] = await updateRows(db, articles, row, { name: 'Stop' });
          return [row.slug, renamed.slug];
        }),
      );
      expect(new Set(slugs.flat()).size).toBe(128);
      for (const [old, slug] of slugs)
        expect(await resolveSlug(t.db, articles, old)).toMatchObject({ row: { slug }, moved: true });
    });
  });

  test('four processes', async () => {
    await Promise.all([1, 2, 3, 4].map(() => runScript(new URL('./slug-worker.ts', import.meta.url), [t.url])));
    expect(await tally('posts')).toEqual({ rows: 480, slugs: 480 });
  });

  test('250 uncommitted siblings do not stop the next create, batch or rename', async () => {
    const other = await createRow(t.db, posts, { name: 'Other' });
    await inTransaction(async (holder) => {
      for (let count = 0; count < 125; count++) await createRow(holder, posts, { name: 'Go' });
      await createRows(holder, posts, Array(125).fill({ name: 'Go' }));
      const rows = await impatiently(async (tx) => [
        await createRow(tx, posts, { name: 'Go' }),
        ...(await createRows(tx, posts, rowsNamed(['Go', 'Go']))),
        ...(await updateRows(tx, posts, other, { name: 'Go' })),
      ]);
      expect(rows.map((row) => row.slug)).toEqual(['go-251', 'go-252', 'go-253', 'go-254']);
    });
  });

  test.each([
    ['single rows', (tx, name) => createRow(tx, posts, { name })],
    ['batches', (tx, name) => createRows(tx, posts, rowsNamed([name, name]))],
    ['rows with history', (tx, name) => createRow(tx, articles, { name })],
  ])('%s in opposite order do not deadlock', async (_, create) => {
    const halfway = Array.from({ length: 8 }, () => barrier(2));
    const outcomes = await raceSettled(16, (index) =>
      inTransaction(async (tx) => {
        const pair = index >> 1;
        await create(tx, `${'AB'[index % 2]}${pair}`).finally(halfway[pair]);
        await create(tx, `${'BA'[index % 2]}${pair}`);
      }),
    );
    expect(outcomes.filter(({ status }) => status === 'rejected')).toHaveLength(0);
  });

  test('large batches in opposite order take turns', async () => {
    const [first, second] = [rowsNamed(numbered(401, 'A')), rowsNamed(numbered(401, 'B'))];
    let rival: Promise<unknown>;
    await inTransaction(async (tx) => {
      await createRows(tx, posts, first);
      rival = createRows(t.db, posts, [...second, ...first]);
      await untilOneWaits();
      await createRows(tx, posts, second);
    });
    await rival;
    expect(await tally('posts')).toEqual({ rows: 1604, slugs: 1604 });
  });

  test('a transaction holds at most 400 locks, and a rival waits for its other slugs', async () => {
    let rival: Promise<unknown>;
    await inTransaction(async (tx) => {
      for (const name of numbered(450, 'T')) await createRow(tx, posts, { name });
      await createRows(tx, posts, rowsNamed(numbered(100, 'U')));
      expect(await tx.$count(sql`pg_locks`, sql`locktype = 'advisory' and pid = pg_backend_pid()`)).toBe(400);
      rival = createRow(t.db, posts, { name: 'T449' });
      await untilOneWaits();
    });
    expect((await rival).slug).toBe('t449-2');
  });

  test('a rename that runs into an uncommitted ordinary insert takes the next slug', async () => {
    const row = await createRow(t.db, posts, { name: 'Other' });
    let rival: Promise<unknown>;
    await inTransaction(async (tx) => {
      await tx.insert(posts).values({ slug: 'go' });
      rival = inTransaction((other) => updateRows(other, posts, row, { name: 'Go' }));
      await untilOneWaits();
    });
    expect(await rival).toMatchObject([{ slug: 'go-2' }]);
  });

  test('a given slug loses to an uncommitted entry of history', async () => {
    let rival: Promise<unknown>;
    await inTransaction(async (tx) => {
      await updateRows(tx, articles, await createRow(tx, articles, { name: 'Go' }), { name: 'Stop' });
      rival = createRow(t.db, articles, { slug: 'go' }).catch((error) => error);
      await untilOneWaits();
    });
    expect(await rival).toBeInstanceOf(ConflictError);
  });

  describe.each(['repeatable read', 'serializable'])('under %s', (isolationLevel) => {
    test.each([
      ['a create', posts, (tx) => createRow(tx, posts, { name: 'Go' })],
      ['a batch', posts, (tx) => createRows(tx, posts, rowsNamed(['Go', 'Other']))],
      ['a rename', posts, (tx) => updateRows(tx, posts, { id: 1 }, { name: 'Go' })],
      ['a slug that went into history', articles, (tx) => createRow(tx, articles, { name: 'Go' })],
    ])('%s that the snapshot misleads fails with 40001', async (_, table, write) => {
      await createRow(t.db, table, { name: 'First' });
      const late = async (tx) => {
        await tx.select().from(table);
        const row = await createRow(t.db, table, { name: 'Go' });
        if (table === articles) await updateRows(t.db, table, row, { name: 'Stop' });
        await write(tx);
      };
      expect(failureOf(await t.db.transaction(late, { isolationLevel }).catch((error) => error))?.code).toBe('40001');
    });

    test('retryTransaction gets every job through', async () => {
      await race(40, (index) =>
        retryTransaction(t.db, (tx) => mixedJob(tx, posts, index), { isolationLevel, attempts: 200, maxDelay: 200 }),
      );
      expect(await tally('posts')).toEqual({ rows: 48, slugs: 48 });
    });
  });

  test('nextSlug either succeeds or breaks the unique constraint', async () => {
    const outcomes = await raceSettled(160, () => t.db.insert(posts).values({ slug: nextSlug(posts, 'Go') }));
    const failures = outcomes.filter(({ status }) => status === 'rejected');
    for (const { reason } of failures) expect(failureOf(reason).code).toBe('23505');
    expect(failures.length).toBeLessThan(160);
    expect((await tally('posts')).slugs).toBe(160 - failures.length);
  });

  test('two backfills beside live writes fill each row once and overwrite nothing', async () => {
    await t.query(`insert into legacy (name) select 'Go' from generate_series(1, 300)`);
    await race(100, (index) => {
      if (index < 2) return backfillSlugs(t.db, legacy, { batchSize: 25 });
      if (index % 2) return createRow(t.db, legacy, { name: 'Go' });
      return updateRows(t.db, legacy, { id: index * 3 }, { slug: `own-${index}` });
    });
    expect(await tally('legacy')).toEqual({ rows: 349, slugs: 349 });
    expect(await tally(`legacy where slug like 'own-%'`)).toEqual({ rows: 49, slugs: 49 });
  });
});

describeServer('slugs on a table that is partitioned by their scope', () => {
  const partitions = [0, 1, 2].map(
    (part) => `create table sharded_${part} partition of sharded for values with (modulus 3, remainder ${part})`,
  );
  const before = `create table sharded (id serial, site int not null, name text, slug text not null, primary key (site, id)) partition by hash (site);
    create unique index sharded_slug_key on sharded (site, slug); ${partitions.join('; ')}`;
  const t = useServer({ sharded }, { migrate: false, before });

  test('400 jobs in three scopes', async () => {
    await race(400, (index) => t.db.transaction((tx) => mixedJob(tx, sharded, index, index % 3)));
    const counts = `select count(distinct (site, slug))::int as slugs, count(*) filter (where slug = 'go')::int as bare from sharded`;
    expect(await t.query(counts)).toEqual([{ slugs: 480, bare: 3 }]);
    await expect(createRow(t.db, sharded, { site: 1, slug: 'go' })).rejects.toMatchObject({ fields: ['site', 'slug'] });
  });
});
