import { integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  createRow,
  createRows,
  idColumn,
  isLockedOut,
  lockAccess,
  lockoutColumns,
  recordFailedAttempt,
  resetFailedAttempts,
  unlockAccess,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { expectAgreement } from '../support/agreement.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const users = pgTable('users', { ...id(), ...lockoutColumns({ maxAttempts: 3, unlockIn: { months: 1, hours: 1 } }) });
const admins = pgTable('admins', { ...id(), ...lockoutColumns() });
const legacy = pgTable('legacy', {
  ...id(),
  ...lockoutColumns({
    maxAttempts: 1,
    unlockIn: { minutes: 15 },
    failedAttempts: { key: 'misses', column: integer() },
    lockedAt: { key: 'since', column: timestamp({ mode: 'string' }) },
  }),
});
const calls = [];
withHooks(admins, {
  afterLockAccess: () => calls.push('lock'),
  afterUnlockAccess: () => calls.push('unlock'),
  beforeRecordFailedAttempt: () => calls.push('fail'),
  afterResetFailedAttempts: () => calls.push('reset'),
});

const t = useDatabase({ users, admins, legacy });
const LONG_AGO = new Date('2020-01-31T12:00:00Z');
const RECENTLY = new Date(Date.now() - 3_600_000);
const now = expect.toSatisfy((date) => Math.abs(date - Date.now()) < 60_000);

test.each([
  { maxAttempts: 0 },
  { maxAttempts: 1.5 },
  { maxAttempts: '3' },
  { unlockIn: 900 },
  { unlockIn: { minutes: 0 } },
  { lockedAt: { column: text() } },
])('lockoutColumns refuses %j', (options) => {
  expect(() => lockoutColumns(options)).toThrow(ConfigError);
});

describe('isLockedOut', () => {
  test('holds until the instant at which `unlockIn` has passed, or for ever without it', async () => {
    const row = await createRow(t.db, users, { lockedAt: LONG_AGO });
    const end = Date.parse('2020-02-29T13:00:00Z');
    for (const [at, locked] of [
      [end - 1, true],
      [end, false],
    ]) {
      expect(await t.db.$count(users, isLockedOut(users, new Date(at)))).toBe(Number(locked));
      expect(isLockedOut(users, new Date(at)).matches(row)).toBe(locked);
    }
    await createRows(t.db, admins, [{ lockedAt: LONG_AGO }, {}]);
    expect(await t.db.$count(admins, isLockedOut(admins))).toBe(1);
    expect(() => isLockedOut(admins, 'now')).toThrow(ValidationError);
  });

  test.each([
    [users, (date) => ({ lockedAt: date })],
    [admins, (date) => ({ lockedAt: date })],
    [legacy, (date) => ({ since: date?.toISOString() })],
  ])('agrees with `.matches` and with its complement (%#)', async (table, rowOf) => {
    const dates = fc.integer({ min: -96, max: 3000 }).map((quarters) => new Date(+LONG_AGO + quarters * 900_000));
    await createRows(t.db, table, [null, RECENTLY, ...fc.sample(dates, { seed: 7, numRuns: 20 })].map(rowOf));
    const conditions = fc.option(dates, { nil: undefined }).map((at) => isLockedOut(table, at));
    await expectAgreement(t.db, table, conditions);
  });
});

describe('recordFailedAttempt', () => {
  test('locks at `maxAttempts`, in one statement each', async () => {
    const row = await createRow(t.db, users, {});
    const results = [];
    const statements = await t.record(async () => {
      for (let attempt = 0; attempt < 3; attempt++) results.push(...(await recordFailedAttempt(t.db, users, row)));
    });
    expect(statements).toHaveLength(3);
    expect(results.map((row) => [row.failedAttempts, row.lockedAt])).toEqual([
      [1, null],
      [2, null],
      [3, now],
    ]);
  });

  test('goes on counting under a lock without prolonging it, and starts again after one', async () => {
    await createRows(t.db, users, [
      { failedAttempts: 3, lockedAt: RECENTLY },
      { failedAttempts: 9, lockedAt: LONG_AGO },
    ]);
    await t.db.update(users).set(recordFailedAttempt.values(users));
    expect(await t.db.select().from(users).orderBy(users.id)).toMatchObject([
      { failedAttempts: 4, lockedAt: RECENTLY },
      { failedAttempts: 1, lockedAt: null },
    ]);
  });

  test('counts NULL as 0, and locks again at once where `maxAttempts` is 1', async () => {
    await createRows(t.db, legacy, [{}, { misses: 4, since: '2020-01-01 00:00:00' }]);
    expect(await recordFailedAttempt(t.db, legacy, allRows)).toMatchObject([{ misses: 1 }, { misses: 1 }]);
    expect(await t.db.$count(legacy, isLockedOut(legacy))).toBe(2);
  });
});

test.each([
  [
    resetFailedAttempts,
    3,
    [
      [0, null],
      [0, RECENTLY],
      [0, LONG_AGO],
      [0, null],
    ],
  ],
  [
    lockAccess,
    3,
    [
      [2, now],
      [3, RECENTLY],
      [3, now],
      [0, now],
    ],
  ],
  [
    unlockAccess,
    3,
    [
      [0, null],
      [0, null],
      [0, null],
      [0, null],
    ],
  ],
])('%o changes the rows that need it, also as `.values`', async (verb, changed, expected) => {
  const forms = [
    async () => expect(await verb(t.db, users, allRows, { returning: false })).toBe(changed),
    () => t.db.update(users).set(verb.values(users)),
  ];
  for (const run of forms) {
    await t.db.delete(users);
    await createRows(t.db, users, [
      { failedAttempts: 2 },
      { failedAttempts: 3, lockedAt: RECENTLY },
      { failedAttempts: 3, lockedAt: LONG_AGO },
      {},
    ]);
    await run();
    const rows = await t.db.select().from(users).orderBy(users.id);
    expect(rows.map((row) => [row.failedAttempts, row.lockedAt])).toEqual(expected);
  }
});

test('each verb fires its own hooks alone, and only for a change', async () => {
  const row = await createRow(t.db, admins, { failedAttempts: 4 });
  const verbs = [recordFailedAttempt, lockAccess, resetFailedAttempts, unlockAccess, unlockAccess, lockAccess];
  for (const verb of verbs) await verb(t.db, admins, row);
  expect(calls).toEqual(['fail', 'reset', 'unlock', 'lock']);
});
