import { sql } from 'drizzle-orm';
import { check, integer, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useServer } from '../support/server.js';

const teams = pgTable('teams', { id: integer('id').primaryKey() });
const members = pgTable(
  'members',
  {
    ...c.idColumn(),
    teamId: integer('team_id').references(() => teams.id, { onDelete: 'restrict' }),
    fullName: text('full_name').notNull(),
    email: varchar('email', { length: 20 }).unique(),
    age: integer('age'),
  },
  () => [check('adult', sql`age >= 18`)],
);
const seats = pgTable(
  'seats',
  { ...c.idColumn(), ...c.tokenColumn({ type: 'custom', alphabet: 'abcd', length: 1 }) },
  (t) => c.concernIndexes(t),
);
const t = useServer({ teams, members, seats });

beforeEach(async () => {
  await c.createRow(t.db, teams, { id: 1 });
  await c.createRow(t.db, members, { teamId: 1, fullName: 'Kit', email: 'kit@example.com' });
});

const CONSTRAINTS = [
  [{ email: 'kit@example.com' }, 409, 'email'],
  [{ fullName: null }, 422, 'fullName'],
  [{ teamId: 2 }, 422, 'teamId'],
  [{ age: 17 }, 422, 'adult'],
];
const UNFIT = [[{ email: 'x'.repeat(21) }], [{ age: 2 ** 40 }], [{ fullName: 'a\0' }]];

async function errorsOf(values) {
  const sam = await c.createRow(t.db, members, { fullName: 'Sam' });
  const errors = [
    await c.createRow(t.db, members, { fullName: 'Ann', ...values }).catch((error) => error),
    await c.createRows(t.db, members, Array(20).fill({ fullName: 'Ann', ...values })).catch((error) => error),
    await c.updateRows(t.db, members, sam, values).catch((error) => error),
  ];
  expect(await t.db.$count(members)).toBe(2);
  return errors;
}

test.each(CONSTRAINTS)('%j in a helper has the status %i and names %s', async (values, status, field) => {
  for (const error of await errorsOf(values)) {
    expect(error).toBeInstanceOf(status === 409 ? c.ConflictError : c.ValidationError);
    expect(error.fields ?? error.details.map((issue) => issue.field)).toEqual([field]);
  }
});

test.each(CONSTRAINTS)("%j in Drizzle's own insert is answered with %i", async (values, status) => {
  const insert = t.db.insert(members).values({ fullName: 'Ann', ...values });
  expect(c.toErrorReply(await insert.catch((error) => error)).status).toBe(status);
});

test.each(UNFIT)('%j, which its column cannot hold, is a ValidationError', async (values) => {
  for (const error of await errorsOf(values)) expect(error).toBeInstanceOf(c.ValidationError);
});

test('deleting a row that another refers to is a ValidationError', async () => {
  await expect(c.hardDelete(t.db, teams, { id: 1 })).rejects.toThrow(c.ValidationError);
});

test('a token that is taken is drawn again', async () => {
  for (const _ of 'abcd') await c.createRow(t.db, seats, {});
  expect((await t.db.select().from(seats)).map(({ token }) => token).sort()).toEqual([...'abcd']);
  await expect(c.createRow(t.db, seats, {})).rejects.toMatchObject({ name: 'ConflictError', fields: ['token'] });
});

test('a write counts its rows without returning them', async () => {
  await c.createRow(t.db, members, { fullName: 'Sam' });
  const options = { returning: false };
  t.statements.length = 0;
  expect(await c.createRows(t.db, teams, [{ id: 2 }, { id: 3 }, { id: 4 }], options)).toBe(3);
  expect(await c.updateRows(t.db, members, c.allRows, { age: 30 }, options)).toBe(2);
  expect(await c.hardDelete(t.db, teams, { id: 9 }, options)).toBe(0);
  expect(await c.hardDelete(t.db, members, c.allRows, options)).toBe(2);
  expect(t.statements.join()).not.toContain('returning');
});
