import { integer, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  ConflictError,
  concernIndexes,
  createRow,
  createRows,
  idColumn,
  regenerateToken,
  tokenColumn,
  updateRows,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const links = pgTable('links', { ...id(), ...tokenColumn() }, (t) => concernIndexes(t));
const kinds = pgTable(
  'kinds',
  {
    ...id(),
    ...tokenColumn({ key: 'short', length: 3 }),
    ...tokenColumn({ key: 'uuid', type: 'uuid' }),
    ...tokenColumn({ key: 'cuid', type: 'cuid2' }),
    ...tokenColumn({ key: 'pin', type: 'integer', unique: false }),
    ...tokenColumn({ key: 'card', type: 'integer', length: 15 }),
    ...tokenColumn({ key: 'faces', type: 'custom', alphabet: '😀😎ab', length: 30 }),
    ...tokenColumn({ key: 'digits', type: 'integer', column: varchar({ length: 6 }) }),
  },
  (t) => concernIndexes(t),
);
const seats = pgTable(
  'seats',
  {
    ...id(),
    email: text('email').unique(),
    ...tokenColumn({ type: 'integer', length: 1 }),
    ...tokenColumn({ key: 'wide' }),
  },
  (t) => concernIndexes(t),
);
const loose = pgTable('loose', { id: integer('id').primaryKey(), ...tokenColumn() });

const t = useDatabase({ links, kinds, seats, loose });
const blanks = (count) => Array.from({ length: count }, () => ({}));
const tokensOf = (rows) => rows.map((row) => row.token).sort();
const DIGITS = [1, 2, 3, 4, 5, 6, 7, 8, 9];

describe('values', () => {
  test('each type has its form, in a helper and in an ordinary insert', async () => {
    expect((await createRow(t.db, links, {})).token).toMatch(/^[\da-f]{32}$/);
    const rows = [await createRow(t.db, kinds, {}), ...(await t.db.insert(kinds).values({}).returning())];
    for (const row of rows) {
      expect(row.short).toMatch(/^[\da-f]{6}$/);
      expect(row.uuid).toMatch(/^[\da-f]{8}-[\da-f]{4}-4/);
      expect(row.cuid).toMatch(/^[a-z][\da-z]{23}$/);
      expect([typeof row.pin, String(row.pin).length, typeof row.card, String(row.card).length]).toEqual([
        'number',
        6,
        'number',
        15,
      ]);
      expect(row.faces).toMatch(/^[😀😎ab]{30}$/u);
      expect(row.digits).toMatch(/^[1-9]\d{5}$/);
    }
  });

  test('an alphabet that does not divide a byte is drawn evenly', () => {
    const alphabet = Array.from({ length: 171 }, (_, index) => String.fromCodePoint(0x4e00 + index)).join('');
    const { token } = pgTable('even', tokenColumn({ type: 'custom', alphabet, length: 1024 }));
    const drawn = [...Array.from({ length: 50 }, token.defaultFn).join('')];
    // A byte modulo 171 would give the first 85 characters two thirds of the draws.
    expect(drawn.filter((symbol) => alphabet.indexOf(symbol) < 85).length / drawn.length).toBeCloseTo(85 / 171, 1);
  });

  test('a caller’s value is kept, and a blank one replaced', async () => {
    const rows = await createRows(t.db, links, [{ token: 'mine' }, { token: '' }, { token: '  ' }, { token: null }]);
    expect(rows.map((row) => row.token.length)).toEqual([4, 32, 32, 32]);
    expect(await updateRows(t.db, links, rows[0], { token: '' })).toMatchObject([
      { token: expect.stringMatching(/^\w{32}$/) },
    ]);
  });

  test.each([
    { type: 'base64' },
    { length: 0 },
    { length: 1.5 },
    { length: 1025 },
    { length: '8' },
    { type: 'integer', length: 16 },
    { type: 'uuid', length: 4 },
    { type: 'custom' },
    { type: 'custom', alphabet: 'a' },
    { type: 'custom', alphabet: 'aab' },
    { type: 'custom', alphabet: 'a b' },
    { alphabet: 'ab' },
    { unique: 'yes' },
  ])('refuses %j', (options) => {
    expect(() => tokenColumn(options)).toThrow(ConfigError);
  });
});

describe('collisions', () => {
  test('single creates fill a small space inside one transaction, and then fail clearly', async () => {
    await t.db.transaction(async (tx) => {
      for (const _ of DIGITS) await createRow(tx, seats, {});
      await expect(createRow(tx, seats, {})).rejects.toMatchObject({ name: 'ConflictError', fields: ['token'] });
    });
    expect(tokensOf(await t.db.select().from(seats))).toEqual(DIGITS);
  });

  test('a batch fills it around the caller’s own values', async () => {
    await createRow(t.db, seats, { token: 4 });
    const rows = await createRows(t.db, seats, [...blanks(7), { token: 5 }]);
    expect(rows[7].token).toBe(5);
    expect(tokensOf(rows)).toEqual(DIGITS.filter((digit) => digit !== 4));
  });

  test('a caller’s taken value, or another unique column, is a ConflictError that leaves the transaction usable', async () => {
    await createRow(t.db, seats, { token: 4, email: 'a' });
    await t.db.transaction(async (tx) => {
      await expect(createRow(tx, seats, { token: 4 })).rejects.toMatchObject({ fields: ['token'] });
      await expect(createRows(tx, seats, [{}, { token: 4 }])).rejects.toThrow(ConflictError);
      await expect(createRows(tx, seats, [{}, { token: 7 }, { token: 7 }])).rejects.toThrow(ConflictError);
      await expect(createRow(tx, seats, { email: 'a' })).rejects.toMatchObject({ fields: ['email'] });
      expect(await tx.$count(seats)).toBe(1);
    });
  });

  test('a table without the unique constraint is refused', async () => {
    await expect(createRow(t.db, loose, { id: 1 })).rejects.toThrow(
      /loose: tokenColumn\(\) needs a unique constraint on \(token\)/,
    );
  });
});

describe('regenerateToken', () => {
  test('gives each row its own new value', async () => {
    const before = await createRows(t.db, links, blanks(5));
    const after = await regenerateToken(t.db, links, allRows);
    expect(new Set(tokensOf([...before, ...after])).size).toBe(10);
    expect(await t.record(() => regenerateToken(t.db, links, before[0]))).toHaveLength(1);
  });

  test('finds the one free value of a small space', async () => {
    const rows = await createRows(
      t.db,
      seats,
      DIGITS.slice(1).map((token) => ({ token })),
    );
    expect(await regenerateToken(t.db, seats, rows[0], { key: 'token' })).toEqual([{ ...rows[0], token: 1 }]);
  });

  test('needs a key where there are several', async () => {
    await expect(regenerateToken(t.db, seats, allRows)).rejects.toThrow(/Use one of these keys: token, wide/);
    await expect(regenerateToken(t.db, seats, allRows, { key: 'email' })).rejects.toThrow(ConfigError);
  });
});
