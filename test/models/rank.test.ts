import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, text, uniqueIndex, varchar } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  byPosition,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  moveHigher,
  moveTo,
  moveToTop,
  notDeleted,
  rankColumn,
  repairPositions,
  restore,
  softDelete,
  softDeleteColumns,
  updateRows,
  ValidationError,
} from '../../src/index.js';
import { isRank, keyBetween, saltedKeyBetween } from '../../src/models/position/rank-keys.js';
import { migration, useDatabase } from '../support/database.js';

const columns = (options = {}) => ({
  id: text('id').primaryKey(),
  lane: integer('lane').default(1),
  ...rankColumn({ scope: 'lane', ...options }),
  ...softDeleteColumns(),
});
const cards = pgTable('cards', columns(), (t) => [...concernIndexes(t), uniqueIndex('cards_key').on(t.lane, t.rank)]);
const adopted = pgTable('adopted', columns({ column: varchar({ length: 255 }) }), (t) => concernIndexes(t));

const [A, B, C, D] = [...'ABCD'].map((id) => ({ id }));

describe('in the database', () => {
  const t = useDatabase(
    { cards, adopted },
    { after: 'alter table adopted alter rank type varchar(255) collate "und-x-icu"' },
  );
  const rowsOf = (table) => t.db.select().from(table).where(notDeleted(table)).orderBy(byPosition(table));
  const shown = async (table) => (await rowsOf(table)).map(({ id }) => id).join('');

  test('the stored format stays as it is', async () => {
    expect((await createRows(t.db, cards, [A, B, C])).map(({ rank }) => rank)).toEqual(['a0', 'a1', 'a2']);
    expect(await moveHigher(t.db, cards, C)).toMatchObject([{ rank: 'a0V' }]);
    expect(await moveToTop(t.db, cards, B)).toMatchObject([{ rank: 'Zz' }]);
    const statements = (await migration({}, { cards, adopted })).join();
    expect(statements).toContain('"rank" text collate "C" NOT NULL');
    expect(statements).toMatch(/"adopted_rank_idx" ON "adopted" (USING btree )?\("lane","rank" collate "C"\)/);
    expect(await migration({ cards, adopted }, { cards, adopted })).toEqual([]);
  });

  test('a move writes one row in five statements, as does an append', async () => {
    await createRows(t.db, cards, [A, B, C]);
    const versions = () => t.query('select id, xmin::text from cards order by id');
    const before = await versions();
    expect(await t.record(() => moveToTop(t.db, cards, C))).toHaveLength(5);
    expect((await versions()).filter(({ xmin }, index) => xmin !== before[index].xmin)).toMatchObject([C]);
    expect(await t.record(() => createRow(t.db, cards, D))).toHaveLength(5);
    expect(await shown(cards)).toBe('CABD');
  });

  test('the order holds in a collation that would put "Zz" after "a0"', async () => {
    await createRows(t.db, adopted, [A, B, C]);
    await moveToTop(t.db, adopted, C);
    expect(await t.query('select id from adopted order by rank')).toEqual([A, B, C]);
    await createRow(t.db, adopted, D);
    await moveTo(t.db, adopted, B, { position: 2 });
    expect(await shown(adopted)).toBe('CBAD');
  });

  test('a soft-deleted row keeps its key and comes back to its place', async () => {
    await createRows(t.db, cards, [A, B, C, D]);
    expect(await t.record(() => softDelete(t.db, cards, B))).toHaveLength(1);
    await moveTo(t.db, cards, D, { after: A });
    await restore(t.db, cards, B);
    expect(await shown(cards)).toBe('ADBC');
  });

  test('a key that the caller gives is kept, a blank one is filled, and a bad one is refused', async () => {
    await createRows(t.db, cards, [
      { ...A, rank: '' },
      { ...B, rank: 'a5' },
    ]);
    expect(await shown(cards)).toBe('BA');
    await updateRows(t.db, cards, A, { rank: 'a4' });
    for (const rank of ['1', 'a', 'a10', 'a1 ', 'b1', 5]) {
      await expect(updateRows(t.db, cards, A, { rank })).rejects.toThrow(ValidationError);
    }
    expect(await shown(cards)).toBe('AB');
    expect(() => rankColumn({ column: integer() })).toThrow(ConfigError);
  });

  test('moves that keep halving one gap spread its neighbours out, and no others', async () => {
    const far = await createRows(
      t.db,
      cards,
      Array.from({ length: 60 }, (_, index) => ({ id: `${index + 10}` })),
    );
    const long = `a5${'V'.repeat(29)}`;
    await createRows(t.db, cards, [{ ...A, rank: `${long}1` }, { ...B, rank: `${long}2` }, C]);
    await moveTo(t.db, cards, C, { after: A });
    const rows = await rowsOf(cards);
    expect(rows.map(({ id }) => id)).toEqual(far.map(({ id }) => id).toSpliced(6, 0, 'A', 'C', 'B'));
    expect(Math.max(...rows.map(({ rank }) => rank.length))).toBeLessThanOrEqual(4);
    expect(rows.slice(-30)).toEqual(far.slice(-30));
  });

  test.each([
    ['missing', [null, null, null]],
    ['repeated', ['a1', 'a1', 'a1']],
    ['foreign', ['0|a', '0|b', '0|c']],
    ['cut short', ['a0', 'a10', 'b1']],
  ])('%s keys are repaired, by the job or by the write that meets them', async (_, ranks) => {
    const load = async () => {
      await t.db.delete(adopted).where(sql`true`);
      await t.db.insert(adopted).values([A, B, C].map((row, index) => ({ ...row, rank: ranks[index] })));
    };
    await load();
    expect([await repairPositions(t.db, adopted), await repairPositions(t.db, adopted)]).toEqual([3, 0]);
    expect(await rowsOf(adopted)).toMatchObject([{ ...A, rank: 'a0' }, B, C]);
    await load();
    await moveHigher(t.db, adopted, eq(adopted.id, 'C'));
    expect(await shown(adopted)).toBe('ACB');
    await load();
    await createRow(t.db, adopted, D);
    expect(await shown(adopted)).toBe('ABCD');
  });
});

describe('keys', () => {
  test.each([
    ['at the top', () => 0, 4],
    ['at the bottom', (keys) => keys.length, 4],
    ['right after one row', () => 1, 12],
    ['right before one row', (keys) => keys.length - 1, 12],
  ])('stay short after 10,000 inserts %s', (_, spot, longest) => {
    const keys = ['a0', 'a1'];
    for (let count = 0; count < 10_000; count++) {
      const index = spot(keys);
      keys.splice(index, 0, keyBetween(keys[index - 1] ?? null, keys[index] ?? null));
    }
    expect(keys).toEqual([...new Set(keys)].sort());
    expect(Math.max(...keys.map((key) => key.length))).toBeLessThanOrEqual(longest);
  });

  test('always fall inside their gap', () => {
    const inserts = fc.array(fc.tuple(fc.nat(3), fc.boolean()), { size: 'max', maxLength: 100 });
    const property = fc.property(inserts, (steps) => {
      const keys = [];
      for (const [near, salted] of steps) {
        const index = Math.min(near, keys.length);
        keys.splice(index, 0, (salted ? saltedKeyBetween : keyBetween)(keys[index - 1] ?? null, keys[index] ?? null));
      }
      expect(keys).toEqual([...new Set(keys)].filter(isRank).sort());
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });
});
