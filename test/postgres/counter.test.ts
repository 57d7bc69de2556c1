import { eq, sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import {
  allRows,
  counterColumn,
  createRow,
  createRows,
  hardDelete,
  idColumn,
  moveTo,
  positionColumn,
  recount,
  restore,
  retryTransaction,
  softDelete,
  softDeleteColumns,
  updateRows,
  withCounter,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const id = () => idColumn({ type: 'identity' });
const lanes = pgTable('lanes', {
  ...id(),
  ...counterColumn({ key: 'notes' }),
  ...counterColumn({ key: 'cards' }),
  ...softDeleteColumns({ cascade: () => [notes.laneId, cards.laneId] }),
});
const laneId = () => integer('lane_id').references(() => lanes.id);
const notes = pgTable('notes', { ...id(), laneId: laneId(), ...softDeleteColumns() });
const cards = pgTable('cards', {
  ...id(),
  laneId: laneId(),
  ...positionColumn({ scope: 'laneId' }),
  ...softDeleteColumns(),
});
withCounter(notes, 'laneId', lanes.notes);
withCounter(cards, 'laneId', lanes.cards);

// By name alone, a comment would lock its post before its user, and a post its user before itself.
const users = pgTable('users', {
  ...id(),
  code: integer('code').unique(),
  ...counterColumn({ key: 'posts' }),
  ...counterColumn({ key: 'comments' }),
});
const posts = pgTable('posts', {
  ...id(),
  userId: integer('user_id').references(() => users.id),
  ...counterColumn(),
  ...softDeleteColumns(),
});
const comments = pgTable('comments', { ...id(), userId: integer('user_id'), postId: integer('post_id') });
withCounter(posts, 'userId', users.posts);
withCounter(comments, 'postId', posts.count);
withCounter(comments, 'userId', users.comments);

describeServer('counters', () => {
  const t = useServer({ lanes, notes, cards, users, posts, comments });
  const wrong = () =>
    t.query(`select id from lanes where notes <> (select count(*) from notes where lane_id = lanes.id and deleted_at is null)
      or cards <> (select count(*) from cards where lane_id = lanes.id and deleted_at is null)`);
  const seed = async (table, parents = 2) => {
    await createRows(t.db, lanes, Array(parents).fill({}));
    return createRows(
      t.db,
      table,
      Array.from({ length: 24 }, (_, index) => ({ laneId: 1 + (index % parents) })),
    );
  };

  test('400 children cross between two parents without a deadlock', async () => {
    const rows = await seed(notes);
    await race(400, (index) =>
      updateRows(t.db, notes, rows[index % 24], { laneId: 1 + ((index + Math.floor(index / 24) + 1) % 2) }),
    );
    expect(await wrong()).toEqual([]);
  });

  test.each([
    ['notes', notes],
    ['cards, which are in lists', cards],
  ])('stay exact under every kind of write to %s', async (_, table) => {
    await seed(table, 3);
    const steps = [
      (db, _, lane) => createRow(db, table, { laneId: lane }),
      (db, _, lane) => createRows(db, table, [{ laneId: lane }, { laneId: 4 - lane }]),
      (db, id, lane) => updateRows(db, table, [{ id }, { id: 25 - id }], { laneId: lane }),
      (db, id) => softDelete(db, table, { id }),
      (db, id) => restore(db, table, { id }),
      (db, id) => hardDelete(db, table, { id: id + 20 }),
      (db, _, lane) => softDelete(db, lanes, { id: lane }),
      (db, _, lane) => restore(db, lanes, { id: lane }),
      ...(table === cards ? [(db, id) => moveTo(db, cards, { id }, { before: { id: 25 - id } })] : []),
    ];
    const job = fc.tuple(
      fc.constantFrom(...steps),
      fc.integer({ min: 1, max: 24 }),
      fc.integer({ min: 1, max: 3 }),
      fc.boolean(),
    );
    const jobs = fc.sample(fc.noBias(job), { seed: 7, numRuns: 300 });
    await race(jobs.length, (index) => {
      const [step, id, lane, inTransaction] = jobs[index];
      return inTransaction ? t.db.transaction((tx) => step(tx, id, lane)) : step(t.db, id, lane);
    });
    expect(await wrong()).toEqual([]);
  });

  test('a cascade does not wait for a child that has just arrived while it holds a later one', async () => {
    await createRow(t.db, lanes, {});
    await createRows(t.db, notes, [{}, { laneId: 1 }]);
    const lock = (tx, table, id, config?) =>
      tx.select().from(table).where(eq(table.id, id)).for('no key update', config);
    const waitsFor = async (tx) => {
      const [{ pid }] = await tx.select({ pid: sql`pg_backend_pid()` }).from(lanes);
      const blocked = `select from pg_stat_activity where ${pid} = any(pg_blocking_pids(pid))`;
      await vi.waitUntil(async () => (await t.query(blocked)).length, 60_000);
    };
    let deleting: Promise<unknown>;
    await t.db.transaction(async (other) => {
      await t.db.transaction(async (tx) => {
        await lock(tx, lanes, 1);
        deleting = softDelete(t.db, lanes, { id: 1 });
        await waitsFor(tx);
        await t.query('update notes set lane_id = 1 where id = 1');
        await tx.update(lanes).set({ notes: 2 });
        await lock(other, notes, 1);
      });
      await waitsFor(other);
      await lock(other, notes, 2, { noWait: true });
    });
    await deleting;
    expect(await t.query('select id from notes where deleted_at is null')).toEqual([]);
    expect(await wrong()).toEqual([]);
  });

  test('a cascade takes a new child that nobody holds without starting again', async () => {
    await seed(notes, 1);
    const sent = await t.record(() =>
      whileHeld(
        t,
        (tx) => createRow(tx, notes, { laneId: 1 }),
        () => softDelete(t.db, lanes, { id: 1 }),
      ),
    );
    expect(sent.filter((text) => text.startsWith('rollback'))).toEqual([]);
    expect(await t.query('select id from notes where deleted_at is null')).toEqual([]);
  });

  test('a child of a parent and a grandparent does not deadlock with that parent', async () => {
    await createRow(t.db, users, {});
    const post = await createRow(t.db, posts, { userId: 1 });
    const comment = () => createRow(t.db, comments, { userId: 1, postId: 1 });
    const jobs = [comment, () => softDelete(t.db, posts, post), comment, () => restore(t.db, posts, post)];
    await race(100, (index) => jobs[index % 4]());
    expect(await t.query('select comments, count from users, posts')).toEqual([{ comments: 50, count: 50 }]);
  });

  test('a new child does not deadlock with a change of its parent’s unique column', async () => {
    const user = await createRow(t.db, users, {});
    await whileHeld(
      t,
      (tx) => updateRows(tx, users, user, { code: null }),
      () => createRow(t.db, posts, { userId: 1 }),
      (tx) => updateRows(tx, users, user, { code: 1 }),
    );
    expect(await t.query('select code, posts from users')).toEqual([{ code: 1, posts: 1 }]);
  });

  test('a new child locks its parent before the other rows of its list', async () => {
    const rows = await seed(cards, 1);
    await whileHeld(
      t,
      (tx) => tx.select().from(lanes).for('no key update'),
      () => createRow(t.db, cards, { laneId: 1 }),
      (tx) => tx.select().from(cards).for('no key update'),
    );
    expect(await t.query('select cards from lanes')).toEqual([{ cards: rows.length + 1 }]);
  });

  test('stay exact under REPEATABLE READ, with retries', async () => {
    const rows = await seed(notes);
    const options = { isolationLevel: 'repeatable read', attempts: 100 };
    await race(24, (index) =>
      retryTransaction(t.db, (tx) => updateRows(tx, notes, rows[index], { laneId: 1 + (index % 3 ? 1 : 0) }), options),
    );
    expect(await wrong()).toEqual([]);
  });

  test('a cascade does not lock the parent that a child has gone to while it waited', async () => {
    await createRows(t.db, lanes, [{}, {}]);
    const note = await createRow(t.db, notes, { laneId: 2 });
    const free = await whileHeld(
      t,
      (tx) => updateRows(tx, notes, note, { laneId: 1 }),
      () =>
        t.db.transaction(async (tx) => {
          await softDelete(tx, lanes, { id: 2 });
          return t.query('select id::int from lanes for update skip locked');
        }),
    );
    expect(free).toEqual([{ id: 1 }]);
  });

  test('recount sees a child that commits while it waits', async () => {
    await seed(notes);
    await t.db.update(lanes).set({ notes: 0 });
    await whileHeld(
      t,
      (tx) => createRow(tx, notes, { laneId: 1 }),
      () => recount(t.db, lanes, allRows),
    );
    expect(await wrong()).toEqual([]);
  });
});
