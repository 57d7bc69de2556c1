import { sql } from 'drizzle-orm';
import { check, integer, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  ConcernError,
  ConfigError,
  ConflictError,
  errorBody,
  errorResponse,
  ParamError,
  successBody,
  successResponse,
  TargetError,
  toErrorReply,
  toErrorResponse,
  ValidationError,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const read = async (response) => [response.status, await response.json()];
const BARE = [500, { success: false, error: { message: 'Internal server error' } }];

test('a success defaults to 200 and null, and leaves an empty meta out', async () => {
  expect(await read(successResponse())).toStrictEqual([200, { success: true, data: null }]);
  expect(successBody(0, { meta: {} })).toStrictEqual({ success: true, data: 0 });
  const response = successResponse([1], { status: 201, meta: { total: 0 }, headers: { 'X-Page': '1' } });
  expect(Object.fromEntries(response.headers)).toEqual({ 'content-type': 'application/json', 'x-page': '1' });
  expect(await read(response)).toEqual([201, { success: true, data: [1], meta: { total: 0 } }]);
});

test('a status that allows no body gets none', async () => {
  expect(await successResponse(null, { status: 204 }).text()).toBe('');
});

test('a failure defaults to 422, and leaves out the parts not given', async () => {
  expect(errorBody('No', { code: undefined })).toStrictEqual({ success: false, error: { message: 'No' } });
  expect(errorResponse('No').status).toBe(422);
  expect(await read(errorResponse('Gone', { status: 410, code: 'gone', details: { id: 1n } }))).toEqual([
    410,
    { success: false, error: { message: 'Gone', code: 'gone', details: { id: '1' } } },
  ]);
});

test('a bigint keeps its digits at any depth, and the data is not changed', async () => {
  const row = { id: 9007199254740993n, at: new Date(0), parts: [{ id: -1n }] };
  const data = { id: '9007199254740993', at: new Date(0), parts: [{ id: '-1' }] };
  expect(successBody(row, { meta: { last: 2n } })).toEqual({ success: true, data, meta: { last: '2' } });
  expect(await successResponse(row).text()).toBe(JSON.stringify({ success: true, data }));
  expect(row.id).toBe(9007199254740993n);
});

class QuotaError extends ConcernError {
  code = 'quota_error';
  status = 429;
}
const details = [{ field: 'a', message: 'is already taken' }];

test.each([
  [new ParamError(details), 400, { code: 'param_error', details }],
  [new ValidationError(details), 422, { code: 'validation_error', details }],
  [new ConflictError('Taken', { fields: ['a'] }), 409, { code: 'conflict_error', details }],
  [new ParamError('Unreadable'), 400, { code: 'param_error' }],
  [new QuotaError('Slow down'), 429, { code: 'quota_error' }],
])('answers %s', async (error, status, parts) => {
  const body = { success: false, error: { message: error.message, ...parts } };
  expect(await read(toErrorResponse(error))).toEqual([status, body]);
  expect(toErrorReply(error)).toEqual({ status, body });
});

test.each([
  [new ConfigError('private')],
  [new TargetError('private')],
  [Object.assign(new Error('private'), { status: 400 })],
  ['private'],
  [null],
])('tells nothing of %s', async (error) => {
  expect(await read(toErrorResponse(error))).toEqual(BARE);
});

describe('errors of ordinary queries', () => {
  const users = pgTable(
    'users',
    {
      id: integer().primaryKey(),
      email: text().notNull().unique(),
      code: varchar({ length: 2 }),
      boss: integer().references(() => users.id),
    },
    (columns) => [check('positive', sql`${columns.id} > 0`)],
  );
  const t = useDatabase({ users });

  test.each([
    [{ email: 'kit@example.com' }, 409, 'email'],
    [{ email: null }, 422, 'email'],
    [{ boss: 77 }, 422, 'boss'],
    [{ id: -77 }, 422, 'positive'],
    [{ code: 'kit' }, 422, 'value'],
  ])('%j', async (values, status, field) => {
    await t.db.insert(users).values({ id: 1, email: 'kit@example.com' });
    const insert = t.db.insert(users).values({ id: 2, email: 'kit2@example.com', ...values });
    const [given, body] = await read(await insert.catch(toErrorResponse));
    expect([given, body.error.details[0].field]).toEqual([status, field]);
    expect(JSON.stringify(body)).not.toMatch(/kit|77|insert/i);
  });

  test.each(['select 1 / 0', 'select from nowhere'])('%s is a bare 500', async (query) => {
    expect(await read(await t.db.execute(sql.raw(query)).catch(toErrorResponse))).toEqual(BARE);
  });
});
