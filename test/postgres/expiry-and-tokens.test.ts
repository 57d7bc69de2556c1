import { eq, sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  ConfigError,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  expiryColumns,
  extendExpiry,
  idColumn,
  regenerateToken,
  retryTransaction,
  tokenColumn,
} from '../../src/index.js';
import { allowDeadlocks, describeServer, race, raceSettled, useServer } from '../support/server.js';

const passes = pgTable('passes', {
  ...idColumn({ type: 'identity' }),
  uses: integer('uses').default(0),
  ...expiryColumns(),
});
const codes = pgTable(
  'codes',
  { ...idColumn({ type: 'identity' }), ...tokenColumn({ type: 'integer', length: 3 }) },
  (t) => concernIndexes(t),
);
const START = new Date('2100-01-01T00:00:00Z');

describeServer('expiry, tokens and retries', () => {
  const t = useServer({ passes, codes });
  const ways = [
    ['in autocommit', (work) => work(t.db)],
    ['in callers’ transactions', (work) => t.db.transaction(work)],
    [
      'under repeatable read',
      (work) => retryTransaction(t.db, work, { isolationLevel: 'repeatable read', attempts: 500, maxDelay: 50 }),
    ],
  ];

  test.each(ways)('200 extensions add up exactly %s', async (_, run) => {
    const pass = await createRow(t.db, passes, { expiresAt: START });
    await race(200, () => run((db) => extendExpiry(db, passes, pass, { hours: 1 })));
    expect(await t.db.select().from(passes)).toMatchObject([{ expiresAt: new Date(+START + 200 * 3_600_000) }]);
  });

  test.each(ways)('900 three-digit tokens fill their space or fail clearly %s', async (_, run) => {
    const outcomes = await raceSettled(900, () => run((db) => createRow(db, codes, {})));
    const failures = outcomes.flatMap(({ reason }) => reason ?? []);
    for (const failure of failures) expect(failure).toBeInstanceOf(ConflictError);
    expect(failures.length).toBeLessThan(3);
    expect(await t.query('select count(distinct token)::int from codes')).toEqual([{ count: 900 - failures.length }]);
  });

  test('a full space is a ConflictError', async () => {
    await createRows(
      t.db,
      codes,
      Array.from({ length: 900 }, (_, index) => ({ token: 100 + index })),
    );
    await expect(createRow(t.db, codes, {})).rejects.toMatchObject({ name: 'ConflictError', fields: ['token'] });
  });

  test('regenerating beside creates in a half-full space fails none', async () => {
    const rows = await createRows(t.db, codes, Array(400).fill({}));
    await race(200, (index) => (index % 2 ? regenerateToken(t.db, codes, rows[index]) : createRow(t.db, codes, {})));
    expect(await t.query('select count(distinct token)::int from codes')).toEqual([{ count: 500 }]);
  });

  test('retryTransaction reruns the loser of a deadlock', async () => {
    allowDeadlocks();
    const rows = await createRows(t.db, passes, [{}, {}]);
    const use = (tx, { id }) => tx.update(passes).set({ uses: sql`uses + 1` }).where(eq(passes.id, id));
    const holding = [];
    const held = rows.map(() => new Promise((resolve) => holding.push(resolve)));
    let runs = 0;
    const cross = (first) =>
      retryTransaction(t.db, async (tx) => {
        runs++;
        await use(tx, rows[first]);
        holding[first]();
        await Promise.all(held);
        await use(tx, rows[1 - first]);
      });
    await Promise.all([cross(0), cross(1)]);
    expect(runs).toBe(3);
    expect(await t.db.select().from(passes)).toMatchObject([{ uses: 2 }, { uses: 2 }]);
  });

  test('retryTransaction is bounded, and reruns nothing else', async () => {
    const runsUntil = async (code) => {
      let runs = 0;
      const raise = (tx) => ++runs && tx.execute(sql.raw(`do $$ begin raise sqlstate '${code}'; end $$`));
      await expect(retryTransaction(t.db, raise, { attempts: 3, baseDelay: 1 })).rejects.toMatchObject({
        cause: { code },
      });
      return runs;
    };
    expect([await runsUntil('40001'), await runsUntil('40P01'), await runsUntil('23505')]).toEqual([3, 3, 1]);
    await expect(retryTransaction(t.db, async () => 1, { attempts: 0 })).rejects.toThrow(ConfigError);
    await expect(t.db.transaction((tx) => retryTransaction(tx, async () => 1))).rejects.toThrow(ConfigError);
  });
});
