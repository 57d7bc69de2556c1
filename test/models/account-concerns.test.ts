import { pgTable, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  addTags,
  allRows,
  ConfigError,
  concernIndexes,
  consumeSecret,
  createRow,
  createRows,
  defineFilters,
  defineList,
  defineSort,
  enable,
  enabledColumn,
  findBySecret,
  hardDelete,
  hidden,
  idColumn,
  issueSecret,
  lockAccess,
  lockoutColumns,
  recordFailedAttempt,
  revokeSecret,
  ScopeError,
  StaleRowError,
  scoped,
  secretColumn,
  stateColumn,
  TargetError,
  TransitionError,
  tagCounts,
  tagsColumn,
  tenantColumn,
  toErrorResponse,
  toggleEnabled,
  transition,
  updateRows,
  versionColumn,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const accounts = pgTable(
  'accounts',
  {
    ...idColumn({ type: 'identity' }),
    pin: hidden(text('pin')),
    ...tenantColumn(),
    ...stateColumn({ states: ['trial', 'paid'], transitions: { pay: { from: 'trial', to: 'paid' } } }),
    ...tagsColumn(),
    ...secretColumn({ expiresIn: { days: 1 } }),
    ...versionColumn(),
    ...enabledColumn(),
    ...lockoutColumns(),
  },
  (t) => concernIndexes(t),
);
const t = useDatabase({ accounts });
const as = (tenant) => scoped(t.db, { tenant });

test('a bulk insert gives every row the defaults, and cleans its tags', async () => {
  const values = Array.from({ length: 3000 }, (_, n) => (n % 2 ? { tags: ['A,"b"', ' a,"B"'] } : {}));
  const [plain, tagged] = (await createRows(as('a'), accounts, values)).slice(-2);
  expect(plain).toMatchObject({ state: 'trial', tags: [], version: 1, enabled: false, failedAttempts: 0 });
  expect(tagged.tags).toEqual(['a,"b"']);
});

describe('under tenants', () => {
  test.each([
    ['transition', (db, target) => transition(db, accounts, target, 'pay')],
    ['addTags', (db, target) => addTags(db, accounts, target, 'x')],
    ['enable', (db, target) => enable(db, accounts, target)],
    ['toggleEnabled', (db, target) => toggleEnabled(db, accounts, target)],
    ['recordFailedAttempt', (db, target) => recordFailedAttempt(db, accounts, target)],
    ['lockAccess', (db, target) => lockAccess(db, accounts, target)],
    ['revokeSecret', (db, target) => revokeSecret(db, accounts, target)],
  ])('%s reaches its own tenant alone', async (_, verb) => {
    const [ours, theirs] = await Promise.all(
      ['a', 'b'].map((tenant) => createRow(as(tenant), accounts, { secret: tenant.repeat(64) })),
    );
    expect(await verb(as('a'), theirs)).toEqual([]);
    expect(await verb(as('a'), allRows)).toMatchObject([{ id: ours.id, version: 2 }]);
    await expect(verb(as(undefined), allRows)).rejects.toThrow(ScopeError);
  });

  test('no error gives away the state or the version of another tenant’s row', async () => {
    const theirs = { ...(await createRow(as('b'), accounts, { state: 'paid' })), version: 9 };
    for (const target of [theirs, [theirs, theirs]]) {
      expect(await transition(as('a'), accounts, target, 'pay')).toEqual([]);
      expect(await hardDelete(as('a'), accounts, target)).toEqual([]);
    }
    await expect(updateRows(as('b'), accounts, theirs, { pin: '1' })).rejects.toThrow(StaleRowError);
    await as('b').update(accounts).set({ pin: '2' });
    expect(await t.db.select().from(accounts)).toMatchObject([{ version: 2 }]);
  });

  test('a secret works for its own tenant, and tells the tenant on the plain database', async () => {
    const row = await createRow(as('b'), accounts, {});
    await expect(issueSecret(as('a'), accounts, row)).rejects.toThrow(TargetError);
    const secret = await issueSecret(as('b'), accounts, row);
    expect(await findBySecret(as('a'), accounts, secret)).toBeUndefined();
    expect(await consumeSecret(as('a'), accounts, secret)).toBeUndefined();
    expect(await findBySecret(t.db, accounts, secret)).toMatchObject({ tenantId: 'b' });
    expect(await consumeSecret(as('b'), accounts, secret)).toMatchObject({ id: row.id });
  });

  test('tags are counted per tenant', async () => {
    for (const tenant of ['a', 'b']) await createRow(as(tenant), accounts, { tags: [tenant] });
    expect(await tagCounts(as('a'), accounts, { withDeleted: true })).toEqual([{ tag: 'a', count: 1 }]);
  });

  test('the tenant leads the index of states, and not those of tags and secrets', async () => {
    const rows = await t.query(`select indexdef from pg_indexes where tablename = 'accounts'`);
    expect(rows.map(({ indexdef }) => indexdef.split(' USING ')[1])).toEqual(
      expect.arrayContaining(['btree (tenant_id, state)', 'gin (tags)', 'btree (secret)']),
    );
  });
});

describe('over HTTP', () => {
  const HIDDEN = ['pin', 'secret', 'secretExpiresAt'];

  test('secret and hidden columns are not listed, filtered or sorted', async () => {
    const row = await createRow(as('a'), accounts, { pin: '1234' });
    const { rows } = await defineList(accounts, {})(t.db, '');
    expect(Object.keys(row).filter((key) => !(key in rows[0]))).toEqual(HIDDEN);
    for (const key of HIDDEN) {
      expect(() => defineFilters(accounts, { [key]: true })).toThrow(ConfigError);
      expect(() => defineSort(accounts, { fields: [key] })).toThrow(ConfigError);
    }
  });

  test.each([new TransitionError('No'), new StaleRowError('No')])('$name is a 409 with its code', async (error) => {
    const response = toErrorResponse(error);
    expect([response.status, (await response.json()).error.code]).toEqual([409, error.code]);
  });
});
