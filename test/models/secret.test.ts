import { createHash } from 'node:crypto';
import { eq, sql } from 'drizzle-orm';
import { char, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  ConflictError,
  concernIndexes,
  consumeSecret,
  createRow,
  createRows,
  findBySecret,
  idColumn,
  issueSecret,
  publicColumns,
  revokeSecret,
  secretColumn,
  softDelete,
  softDeleteColumns,
  TargetError,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const apiKeys = pgTable(
  'api_keys',
  {
    ...idColumn({ type: 'identity' }),
    owner: text('owner'),
    ...secretColumn({ prefix: 'sk_' }),
    ...softDeleteColumns(),
  },
  (t) => concernIndexes(t),
);
const users = pgTable(
  'users',
  {
    ...idColumn({ type: 'identity' }),
    ...secretColumn({ key: 'reset', expiresIn: { hours: 1 } }),
    ...secretColumn({
      key: 'invite',
      column: char('invite_digest', { length: 64 }),
      expiresIn: { days: 2 },
      expiresAt: { key: 'inviteEnds', column: timestamp() },
    }),
  },
  (t) => concernIndexes(t),
);
let onConsume = () => {};
withHooks(users, { afterConsumeSecret: (call) => onConsume(call) });

const t = useDatabase({ apiKeys, users });
const RESET = { key: 'reset' };
const INVITE = { key: 'invite' };
const issued = async (table, options?) => {
  const row = await createRow(t.db, table, {});
  return [await issueSecret(t.db, table, row, options), row];
};

describe('the stored form', () => {
  test('is the lower-case hex SHA-256 of the whole text, for good', async () => {
    const digest = 'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad';
    const row = await createRow(t.db, apiKeys, { secret: digest });
    expect(await findBySecret(t.db, apiKeys, 'abc')).toEqual(row);
    const secret = await issueSecret(t.db, apiKeys, row);
    expect(secret).toMatch(/^sk_[\dA-Za-z]{43}$/);
    expect(await t.query('select secret from api_keys')).toEqual([
      { secret: createHash('sha256').update(secret).digest('hex') },
    ]);
  });

  test('is refused as plain text or as a copy, in errors that do not quote it', async () => {
    await expect(createRow(t.db, apiKeys, { secret: 'hunter2' })).rejects.toThrow(
      new ValidationError([{ field: 'secret', message: 'must be a SHA-256 digest in lower-case hex' }]),
    );
    const secret = 'a'.repeat(64);
    const error = await createRows(t.db, apiKeys, [{ secret }, { secret }]).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ConflictError);
    expect(error.message).toBe('secret is already taken');
  });

  test('stays out of publicColumns, with its expiry', () => {
    expect(Object.keys(publicColumns(users))).toEqual(['id']);
    expect([users.resetExpiresAt.name, users.inviteEnds.name]).toEqual(['reset_expires_at', 'invite_ends']);
  });

  test.each([
    { prefix: 'a b' },
    { prefix: 1 },
    { expiresIn: 3600 },
    { expiresIn: 0 },
    { expiresIn: {} },
    { expiresIn: { hours: -1 } },
    { expiresAt: { name: 'ends' } },
    { column: integer() },
    { length: 8 },
  ])('refuses %j', (options) => {
    expect(() => secretColumn(options)).toThrow(ConfigError);
  });
});

describe('issueSecret', () => {
  test('replaces the old secret, in one statement', async () => {
    const [old, row] = await issued(apiKeys);
    expect(await t.record(() => issueSecret(t.db, apiKeys, row))).toHaveLength(1);
    expect(await findBySecret(t.db, apiKeys, old)).toBeUndefined();
  });

  test('takes exactly one row that is there and meets `where`', async () => {
    const [a, b, gone] = await createRows(t.db, apiKeys, [{}, {}, { deletedAt: new Date() }]);
    for (const target of [[a, b], [], allRows, eq(apiKeys.id, a.id), {}, undefined, { id: 99 }, gone])
      await expect(issueSecret(t.db, apiKeys, target)).rejects.toThrow(TargetError);
    await expect(issueSecret(t.db, apiKeys, a, { where: eq(apiKeys.owner, 'kit') })).rejects.toThrow(TargetError);
    expect(await t.query('select id from api_keys where secret is not null')).toEqual([]);
  });
});

describe.each([findBySecret, consumeSecret])('$name', (open) => {
  test('gives the row for its text and for nothing else, in one statement', async () => {
    const [secret, row] = await issued(apiKeys);
    await createRow(t.db, apiKeys, {});
    const [{ secret: digest }] = await t.query('select secret from api_keys where id = 1');
    const wrong = [undefined, null, '', 'sk_', digest, secret.slice(3), `${secret} `, `${secret}\0`, [secret], {}, 0];
    for (const value of wrong) expect(await open(t.db, apiKeys, value)).toBeUndefined();
    expect(await open(t.db, apiKeys, secret, { where: sql`false or id = 2` })).toBeUndefined();
    const statements = await t.record(async () => expect((await open(t.db, apiKeys, secret)).id).toBe(row.id));
    expect(statements).toHaveLength(1);
  });

  test('passes over a soft-deleted row unless told', async () => {
    const [secret, row] = await issued(apiKeys);
    await softDelete(t.db, apiKeys, row);
    expect(await open(t.db, apiKeys, secret)).toBeUndefined();
    expect(await open(t.db, apiKeys, secret, { withDeleted: true })).toMatchObject({ id: row.id });
  });

  test('keeps a table’s secrets apart, and refuses one that has expired', async () => {
    const [reset, row] = await issued(users, RESET);
    const invite = await issueSecret(t.db, users, row, INVITE);
    const [{ resetExpiresAt, inviteEnds }] = await t.db.select().from(users);
    expect([resetExpiresAt, inviteEnds].map((end) => Math.round((end - Date.now()) / 60_000))).toEqual([60, 2880]);
    await expect(open(t.db, users, reset)).rejects.toThrow(ConfigError);
    expect(await open(t.db, users, reset, INVITE)).toBeUndefined();
    await t.query(`update users set reset_expires_at = now() - interval '1 second'`);
    expect(await open(t.db, users, reset, RESET)).toBeUndefined();
    expect(await open(t.db, users, invite, INVITE)).toMatchObject({ id: row.id });
  });
});

describe('consumeSecret', () => {
  test('works once, and keeps the secret where its hook throws', async () => {
    const [secret, row] = await issued(users, RESET);
    onConsume = () => Promise.reject(new Error('no'));
    await expect(consumeSecret(t.db, users, secret, RESET)).rejects.toThrow('no');
    onConsume = () => {};
    expect(await consumeSecret(t.db, users, secret, RESET)).toEqual(row);
    expect(await consumeSecret(t.db, users, secret, RESET)).toBeUndefined();
  });
});

describe('revokeSecret', () => {
  test('clears one secret, and reports the rows that had it', async () => {
    const [reset, row] = await issued(users, RESET);
    const invite = await issueSecret(t.db, users, row, INVITE);
    await createRow(t.db, users, {});
    expect(await revokeSecret(t.db, users, allRows, RESET)).toMatchObject([{ reset: null, resetExpiresAt: null }]);
    expect(await findBySecret(t.db, users, reset, RESET)).toBeUndefined();
    expect(await findBySecret(t.db, users, invite, INVITE)).toBeDefined();
    await t.db.update(users).set(revokeSecret.values(users, INVITE));
    expect(await findBySecret(t.db, users, invite, INVITE)).toBeUndefined();
  });
});
