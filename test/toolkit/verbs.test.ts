import { allRows, ConfigError, createRow, idColumn, softDelete, softDeleteColumns, withHooks } from 'drizzle-concerns';
import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';
import { bump, rate, rating, unrate } from './rating.js';

const films = pgTable('films', { ...idColumn(), ...rating.columns(), ...softDeleteColumns() });
const meals = pgTable('meals', { ...idColumn(), ...rating.columns(), ...rating.columns({ key: 'service' }) });
const hooked = [];
withHooks(films, { afterRate: ({ rows }) => hooked.push(rows.length) });

const t = useDatabase({ films, meals });

test('the options come after the arguments, and the event names the hooks', async () => {
  const film = await createRow(t.db, films, {});
  expect(await rate(t.db, films, film, 4, 10)).toMatchObject([{ stars: 2 }]);
  await softDelete(t.db, films, film);
  expect(await rate(t.db, films, film, 6, 10, { returning: false })).toBe(0);
  expect(await rate(t.db, films, film, 6, 10, { withDeleted: true })).toMatchObject([{ stars: 3 }]);
  expect(hooked).toEqual([1, 1]);
  expect(rate.name).toBe('rate');
});

test('a verb gets its own options, or none, and `where` leaves rows out', async () => {
  const film = await createRow(t.db, films, { stars: 1 });
  expect(await bump(t.db, films, film, null)).toMatchObject([{ stars: 2 }]);
  expect(await bump(t.db, films, film, { by: 3 })).toMatchObject([{ stars: 5 }]);
  expect(await bump(t.db, films, film)).toEqual([]);
});

test('`key` picks a column for a keyed verb, and means nothing to any other', async () => {
  await createRow(t.db, meals, { stars: 1 });
  expect(await rate(t.db, meals, allRows, 1, 1, { key: 'service' })).toMatchObject([{ stars: 1, service: 5 }]);
  await expect(bump(t.db, meals, allRows)).rejects.toThrow('say which ratingColumn() is meant');
  await createRow(t.db, films, { stars: 1 });
  expect(await unrate(t.db, films, allRows, { key: 'service' })).toMatchObject([{ stars: null }]);
});

test('`.values` takes the same arguments, and may have a change of its own', async () => {
  await createRow(t.db, meals, { stars: 4 });
  const set = { ...rate.values(meals, 2, 5, { key: 'service' }), ...bump.values(meals, { key: 'stars', by: 3 }) };
  expect(await t.db.update(meals).set(set).returning()).toMatchObject([{ stars: 5, service: 2 }]);
});

test('a table without the concern rejects, and `.values` throws', async () => {
  const plain = pgTable('plain', { ...idColumn() });
  await expect(unrate(t.db, plain, allRows)).rejects.toThrow(ConfigError);
  expect(() => unrate.values(plain)).toThrow('plain has no ratingColumn()');
});
