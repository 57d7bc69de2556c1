import { sql } from 'drizzle-orm';
import { check, integer, pgTable, text, timestamp, unique, uniqueIndex, varchar } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  ConcernError,
  ConfigError,
  ConflictError,
  createRow,
  createRows,
  hardDelete,
  ParamError,
  ScopeError,
  TargetError,
  updateRows,
  ValidationError,
} from '../../src/index.js';
import { snakeCaseTable, useDatabase } from '../support/database.js';

const teams = pgTable('teams', { id: integer('id').primaryKey() });
const members = snakeCaseTable(
  'members',
  {
    id: integer().primaryKey().generatedAlwaysAsIdentity(),
    teamId: integer().references(() => teams.id),
    fullName: text().notNull(),
    emailAddress: varchar({ length: 20 }).unique(),
    nickName: text(),
    shirtNumber: integer(),
  },
  (t) => [
    unique('shirts').on(t.teamId, t.shirtNumber),
    uniqueIndex('nicks').on(sql`lower(nick_name)`),
    check('positive', sql`shirt_number > 0`),
  ],
);
const wide = pgTable('wide', Object.fromEntries([...'abcdefghijk'].map((key) => [key, integer(key).notNull()])));

const t = useDatabase({ teams, members, wide }, { casing: 'snake_case' });
const first = { teamId: 1, fullName: 'secret', emailAddress: 'secret@example.com', nickName: 'secret', shirtNumber: 7 };

test.each([
  [{ emailAddress: first.emailAddress }, ConflictError, ['emailAddress']],
  [{ teamId: 1, shirtNumber: 7 }, ConflictError, ['teamId', 'shirtNumber']],
  [{ nickName: 'SECRET' }, ConflictError, ['nickName']],
  [{ fullName: null }, ValidationError, ['fullName']],
  [{ teamId: 2 }, ValidationError, ['teamId']],
  [{ shirtNumber: -1, nickName: '(secret)=(' }, ValidationError, ['positive']],
  [{ emailAddress: 'secret'.repeat(4) }, ValidationError, ['value']],
  [{ shirtNumber: 2 ** 40 }, ValidationError, ['value']],
  [{ nickName: 'secret\0' }, ValidationError, ['value']],
])('%j is a typed error that holds no SQL and no values', async (values, type, fields) => {
  await createRow(t.db, teams, { id: 1 });
  const [, second] = await createRows(t.db, members, [first, { fullName: 'other' }]);
  for (const call of [
    () => createRow(t.db, members, { fullName: 'secret', ...values }),
    () => updateRows(t.db, members, second, values),
  ]) {
    const error = await call().catch((caught) => caught);
    expect(error).toBeInstanceOf(type);
    expect(error.fields ?? error.details.map(({ field }) => field)).toEqual(fields);
    expect(error.message).not.toMatch(/secret|insert|update/i);
    expect(error.cause.code).toMatch(/^2[23]/);
  }
});

test('deleting a row that another refers to is a ValidationError', async () => {
  await createRow(t.db, teams, { id: 1 });
  await createRow(t.db, members, first);
  await expect(hardDelete(t.db, teams, allRows)).rejects.toThrow(ValidationError);
});

test.each([
  [{ fulName: 'a' }],
  [{ id: 1 }],
  [JSON.parse('{"__proto__":1}')],
  [{ constructor: 1 }],
  [null],
  ['a'],
  [[]],
])('the values %j are refused before any statement', async (values) => {
  await expect(createRow(t.db, members, values)).rejects.toThrow(ValidationError);
  await expect(updateRows(t.db, members, allRows, values)).rejects.toThrow(ValidationError);
  expect(t.statements).toEqual([]);
});

test('no changes and no rows send nothing', async () => {
  expect(await updateRows(t.db, members, allRows, { nickName: undefined })).toEqual([]);
  expect(await updateRows(t.db, members, allRows, {}, { returning: false })).toBe(0);
  expect(await createRows(t.db, members, [])).toEqual([]);
  expect(t.statements).toEqual([]);
});

test('20,000 rows of 11 columns go in one call, in order, and not at all where the last is bad', async () => {
  const rows = Array.from({ length: 20_000 }, (_, index) =>
    Object.fromEntries([...'abcdefghijk'].map((key) => [key, 20_000 - index])),
  );
  await expect(createRows(t.db, wide, [...rows, { ...rows[0], k: null }])).rejects.toMatchObject({
    details: [{ field: 'k' }],
  });
  expect(await t.db.$count(wide)).toBe(0);
  expect((await createRows(t.db, wide, rows)).map((row) => row.a).join()).toBe(rows.map((row) => row.a).join());
});

test('users can make each error, and each has its code', () => {
  const details = [{ field: 'a', message: 'is bad' }];
  const errors = [
    new ConfigError('x'),
    new TargetError('x'),
    new ScopeError('x'),
    new ValidationError(details),
    new ParamError('x', { details }),
    new ConflictError('x', { fields: ['a'] }),
  ];
  expect(errors.every((error) => error instanceof ConcernError && error.name === error.constructor.name)).toBe(true);
  expect(errors.map(({ code }) => code)).toEqual([
    'config_error',
    'target_error',
    'scope_error',
    'validation_error',
    'param_error',
    'conflict_error',
  ]);
  expect(errors.slice(3)).toMatchObject([
    { message: 'a is bad', details },
    { message: 'x', details },
    { fields: ['a'] },
  ]);
});

test.each([true, 5, {}])('%j for a column of Dates is a ValidationError', async (at) => {
  const events = pgTable('events', { at: timestamp('at') });
  const refusal = { name: 'ValidationError', details: [{ field: 'at', message: 'is not a valid Date' }] };
  await expect(createRow(t.db, events, { at })).rejects.toMatchObject(refusal);
  await expect(updateRows(t.db, events, allRows, { at })).rejects.toMatchObject(refusal);
});
