import { eq, sql } from 'drizzle-orm';
import { check, integer, pgTable, text } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const JOBS = 192;

const columns = () => ({
  ...c.idColumn({ type: 'identity' }),
  code: text('code').notNull().unique(),
  title: text('title').notNull(),
  ...c.versionColumn(),
});
const boards = pgTable('boards', { id: integer('id').primaryKey(), ...c.counterColumn() });
const cards = pgTable(
  'cards',
  {
    ...columns(),
    boardId: integer('board_id').references(() => boards.id),
    ...c.slugColumn({ from: 'title' }),
    ...c.positionColumn({ scope: 'boardId' }),
    ...c.sequenceColumns(),
    ...c.softDeleteColumns(),
  },
  (t) => c.concernIndexes(t),
);
c.withCounter(cards, 'boardId', boards.count);
const plain = pgTable('plain', columns());
const slugged = pgTable('slugged', { ...columns(), ...c.slugColumn({ from: 'title' }) }, (t) => c.concernIndexes(t));

let announced = [];
function setHooks(on) {
  announced = [];
  const beforeCreate = ({ values }) => void announced.push(...values.map(({ code }) => code));
  c.withHooks(cards, on ? { beforeCreate, beforeUpdate() {}, afterUpdate() {} } : {}, { name: 'test' });
}

/** For each job, a function that gives numbers below its argument. */
function dice(seed) {
  const draws = fc.sample(fc.noBias(fc.array(fc.nat(), { minLength: 40, maxLength: 40 })), { seed, numRuns: JOBS });
  return draws.map((own) => (sides) => own.pop() % sides);
}

describeServer('writes in bulk on 16 connections', () => {
  const t = useServer({ boards, plain, slugged, cards });

  test.each(Object.entries({ plain, slugged, cards }))('one caller creates a row: %s', async (_, table) => {
    setHooks(true);
    const results = await race(48, (job) =>
      c.findOrCreateRow(t.db, table, { code: `${job >> 4}`, title: 'Go' }, { on: 'code' }),
    );
    expect(results.flatMap(({ row, created }) => (created ? row.code : [])).sort()).toEqual(['0', '1', '2']);
    expect(new Set(results.map(({ row }) => row.id)).size).toBe(3);
    expect(announced.sort()).toEqual(table === cards ? ['0', '1', '2'] : []);
  });

  test.each(Object.entries({ plain, slugged }))('overlapping upserts lose no write: %s', async (_, table) => {
    const rolls = dice(1);
    const results = await race(JOBS, async (job) => {
      const roll = rolls[job];
      const some = [...new Set(Array.from({ length: 6 }, () => (job >> 2) + roll(8)))];
      if (job % 4 === 3) {
        const rows = some.map((id) => ({ id, title: `${job}` }));
        return { created: [], updated: await c.updateEach(t.db, table, rows) };
      }
      const rows = some.map((code) => ({ code: `${code}`, title: `${job}` }));
      const result = await c.upsertRows(t.db, table, rows, { on: 'code' });
      expect(result.created.length + result.updated.length).toBe(rows.length);
      return result;
    });
    const [created, updated] = ['created', 'updated'].map((list) => results.flatMap((result) => result[list]));
    const stored = await t.db.select().from(table);
    expect(created).toHaveLength(stored.length);
    for (const { id, version } of stored) expect(version).toBe(1 + updated.filter((row) => row.id === id).length);
  });

  test('an ordinary create of the same key does not fail an upsert', async () => {
    await race(96, (job) => {
      const row = { code: `${job >> 2}`, title: `${job}` };
      if (job % 2) return c.upsertRows(t.db, slugged, [row], { on: 'code' });
      return c.createRow(t.db, slugged, row).catch((error) => expect(error).toBeInstanceOf(c.ConflictError));
    });
    expect(await t.db.$count(slugged)).toBe(24);
  });

  test.each([false, true])('mixed with creates, moves and deletes, all stays true (hooks: %s)', async (hooked) => {
    setHooks(hooked);
    await t.db.insert(boards).values([0, 1, 2].map((id) => ({ id })));
    const rolls = dice(2);
    const made = await race(JOBS, async (job) => {
      const roll = rolls[job];
      const card = (code) => ({ code, title: `Go ${roll(3)}`, boardId: roll(3) });
      const some = () => [...new Set(Array.from({ length: 5 }, () => roll(12 + (job >> 2))))];
      const upsert = async (options?) =>
        (
          await c.upsertRows(
            t.db,
            cards,
            some().map((code) => card(`${code}`)),
            { on: 'code', ...options },
          )
        ).created;
      const target = { id: 1 + roll(30) };
      const none = (call) => call.then(() => []);
      const calls = [
        upsert,
        upsert,
        () => upsert({ withDeleted: true }),
        () => upsert({ update: ['title'] }),
        () => c.createRows(t.db, cards, [card(`own ${job}`)]),
        () =>
          none(
            c.updateEach(
              t.db,
              cards,
              some().map((id) => ({ id, boardId: roll(3) })),
            ),
          ),
        () => none(c.moveToTop(t.db, cards, target)),
        () => none(c.softDelete(t.db, cards, target)),
      ];
      return calls[roll(calls.length)]();
    });

    const stored = await t.db.select().from(cards).orderBy(cards.sequence);
    const codes = (rows) => rows.map(({ code }) => code).sort();
    expect(codes(made.flat())).toEqual(codes(stored));
    expect(announced.sort()).toEqual(hooked ? codes(stored) : []);
    expect(stored.map(({ sequence }) => sequence)).toEqual(stored.map((_, index) => index + 1));
    for (const { id, count } of await t.db.select().from(boards)) {
      const rows = await t.db.select().from(cards).where(eq(cards.boardId, id)).orderBy(cards.position);
      const positions = rows.flatMap(({ deletedAt, position }) => (deletedAt ? [] : position));
      expect(positions).toEqual(Array.from({ length: count }, (_, index) => index + 1));
    }
  });
});

describeServer('a one-statement upsert that cannot write one of its rows', () => {
  const ranges = pgTable(
    'ranges',
    { code: text('code').primaryKey(), low: integer('low'), high: integer('high').default(9) },
    (t) => [check('ranges_order', sql`${t.low} <= ${t.high}`)],
  );
  const t = useServer({ ranges });
  const rows = ['a', 'b', 'c'].map((code) => ({ code, low: 5 }));
  const upsert = (db = t.db) => c.upsertRows(db, ranges, rows, { on: 'code' });
  const stored = async () => (await t.db.select().from(ranges).orderBy(ranges.code)).map(({ code, low }) => code + low);
  const overtaken = async (high) => {
    await t.db.insert(ranges).values({ code: 'c', low: 0 });
    return whileHeld(t, (tx) => tx.insert(ranges).values({ code: 'b', low: 0, high }), upsert);
  };

  /** Runs `run` while so many inserts of `b` come to nothing, as they do when another connection gets there first. */
  async function losing(times, run) {
    await t.query('create sequence tries');
    await t.query(`create function lose() returns trigger language plpgsql as
      $$ begin return case when nextval('tries') > ${times} then new end; end $$`);
    await t.query(
      `create trigger lose before insert on ranges for each row when (new.code = 'b') execute function lose()`,
    );
    try {
      await run();
    } finally {
      await t.query('drop function lose cascade');
      await t.query('drop sequence tries');
    }
  }

  test('finds the row that another connection has created', async () => {
    expect(await overtaken(7)).toMatchObject({ created: [{ code: 'a' }], updated: [{ high: 7 }, { code: 'c' }] });
    expect(await stored()).toEqual(['a5', 'b5', 'c5']);
  });

  test('writes nothing where the update of that row fails', async () => {
    await expect(overtaken(1)).rejects.toThrow(c.ValidationError);
    expect(await stored()).toEqual(['b0', 'c0']);
  });

  test('goes on in a transaction where it loses again and again', () =>
    losing(7, async () => {
      const sent = await t.record(async () => expect((await upsert()).created).toMatchObject(rows));
      expect(sent.filter((text) => /^begin/i.test(text))).toHaveLength(1);
    }));

  test('leaves nothing to commit where it gives up', () =>
    losing(1000, async () => {
      await expect(upsert()).rejects.toThrow(c.ConflictError);
      let error: unknown;
      // Some drivers report that the commit has rolled back.
      await t.db.transaction((tx) => upsert(tx).catch((thrown) => (error = thrown))).catch(() => {});
      expect([error instanceof c.ConflictError, await stored()]).toEqual([true, []]);
    }));
});
